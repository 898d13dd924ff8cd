"""The W&B workspace of a sweep: the paper's questions, each as a median and a band over seeds."""

from typing import Any

import wandb_workspaces.reports.v2 as panels
import wandb_workspaces.workspaces as views

_EPOCHS = "trainer/epochs"
_OVER_SEEDS: dict[str, Any] = {"groupby_aggfunc": "median", "groupby_rangefunc": "minmax"}
_MOST_LINES = 50


def make_workspace(entity: str, project: str, name: str = "lbmlearn") -> views.Workspace:
    """Grouped by architecture, and within that by the runs that differ in the seed alone."""
    return views.Workspace(
        entity=entity,
        project=project,
        name=name,
        sections=[
            views.Section(name=title, panels=charts, is_open=True)
            for title, charts in _sections().items()
        ],
        settings=views.WorkspaceSettings(x_axis=_EPOCHS, max_runs=_MOST_LINES),
        runset_settings=views.RunsetSettings(
            filters=[views.Metric("JobType") != "report"],
            groupby=[views.Config("architecture"), views.Metric("Group")],
            pinned_columns=["summary:verdict", "summary:test/msre", "summary:linear/valid_speed"],
        ),
    )


def _sections() -> dict[str, list[Any]]:
    return {
        "Training": [
            _history("Training loss", "train/loss"),
            _history("Validation error", "validation/msre"),
            _history("Learning rate", "train/lr", log_y=False),
            _bars("Training time in seconds", "training_seconds"),
        ],
        "One collision": [
            _bars("Error on the test pairs", "test/msre"),
            _curve("Error against speed", "static_extrapolation", "speed", "msre", log_y=True),
            _history("Loss of momentum along x", "static/epsilon1_x"),
            _history("Equivariance error", "static/epsilon2"),
        ],
        "Taylor-Green vortex": [
            _curve("Mean speed", "taylor_green_decay", "step", "learned", "teacher", log_y=True),
            _history("Error of the decay rate", "taylor_green/decay_rate_error"),
            _history("Error of the last field", "taylor_green/field_error"),
            panels.MediaBrowser(title="Last field", media_keys=["taylor_green/speed"]),
        ],
        "Lid-driven cavity": [
            _curve("u on x = 1/2", "cavity_centrelines", "position", "u_learned", "u_teacher"),
            _curve("v on y = 1/2", "cavity_centrelines", "position", "v_learned", "v_teacher"),
            _history("Error on the centrelines", "cavity/centreline_error"),
            panels.MediaBrowser(title="Last field", media_keys=["cavity/speed"]),
        ],
        "Verdict": [
            _bars("Share of the seeds that pass", "passed", groupby_aggfunc="mean"),
            _bars("Speed up to which it holds", "linear/valid_speed"),
            _bars("Error of the viscosity at rest", "linear/viscosity_error"),
            panels.ScatterPlot(
                title="Does a small static error give a good flow?",
                x=panels.SummaryMetric("test/msre"),
                y=panels.SummaryMetric("taylor_green/field_error"),
                log_x=True,
                log_y=True,
            ),
        ],
    }


def _history(title: str, key: str, log_y: bool = True) -> panels.LinePlot:
    return panels.LinePlot(
        title=title, x=_EPOCHS, y=[key], title_x="epochs", log_y=log_y, **_OVER_SEEDS
    )


def _curve(title: str, name: str, x: str, *columns: str, log_y: bool = False) -> panels.LinePlot:
    keys: list[Any] = [f"{name}/{column}" for column in columns]
    return panels.LinePlot(
        title=title, x=f"{name}/{x}", y=keys, title_x=x, log_y=log_y, **_OVER_SEEDS
    )


def _bars(title: str, key: str, **options: Any) -> panels.BarPlot:
    return panels.BarPlot(title=title, metrics=[key], **_OVER_SEEDS | options)
