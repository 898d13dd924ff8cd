"""A command's last weights and metrics are the right ones, whatever stopped it."""

from pathlib import Path

import pytest
import torch

import lbmlearn
from support import QUIET, jobs, read_json, weights

SMALL = (*QUIET, "data.size=160", "network.width=8")
CONSTANT = "optimizer.schedule=constant"
PLATEAU = (
    "scheduler={_target_:torch.optim.lr_scheduler.ReduceLROnPlateau,patience:0,threshold:0.999}"
)


def trained(folder):
    return weights(lbmlearn.load(folder))


@pytest.mark.parametrize(
    "path",
    [["data.size=120000"], ["optimizer=adamw"], [f"++{PLATEAU}", "keep=best"]],
    ids=["manual", "automatic", "plateau"],
)
@pytest.mark.parametrize(
    ("limit", "lifted"),
    [("max_steps=4", "max_steps=-1"), ("max_time={microseconds:1}", "max_time=null")],
)
def test_a_cut_epoch_is_finished(path, limit, lifted, cli):
    command = ("train", *SMALL, *path, "trainer.max_epochs=3")
    cli(*command, "out=whole")
    cli(*command, f"+trainer.{limit}", "out=cut")
    assert not torch.equal(trained("cut"), trained("whole"))
    cli(*command, f"+trainer.{lifted}", "resume=cut", "out=rest")
    cli(*command, "out=cut")
    assert torch.equal(trained("rest"), trained("whole"))
    assert torch.equal(trained("cut"), trained("whole"))


@pytest.mark.parametrize("cause", ["+trainer.max_steps=7", "+trainer.check_val_every_n_epoch=2"])
def test_the_validation_error_is_that_of_the_saved_weights(cause, cli):
    cli("train", *SMALL, "optimizer=adamw", "trainer.max_epochs=3", cause, "out=run")
    data = lbmlearn.PairDataModule(size=1, validation_size=50)
    error = data.splits.validation.error(lbmlearn.load("run"))
    assert read_json("run/metrics.json")["validation/msre"] == error


def test_a_resumed_run_has_the_patience_that_was_typed(cli):
    stopping = ("callbacks=early_stopping", "callbacks.early_stopping.min_delta=1e9")
    options = (*SMALL, CONSTANT, *stopping, "trainer.max_epochs=6")
    assert (
        "Stopped in epoch 2"
        in cli("train", *options, "callbacks.early_stopping.patience=1", "out=a").out
    )
    assert "Epoch 6/6" in cli("train", "resume=a", "callbacks.early_stopping.patience=30").out


def test_a_search_keeps_and_stops_in_its_own_direction(cli):
    search = ("-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=1", "optimizer.lr=choice(0.01)")
    watchers = ("keep=best", "callbacks=early_stopping", "callbacks.early_stopping.patience=1")
    rising = "+callbacks.epoch._target_=training.user_code.LogEpoch"
    options = (*SMALL, *watchers, rising, "objective=mine/epoch", "trainer.max_epochs=4")
    cli("train", *search, "hydra.sweeper.direction=maximize", *options, "out=search")
    (trial,) = jobs("search")
    assert read_json(trial / "metrics.json")["kept_epoch"] == 4
    assert (
        "hydra.sweeper.direction"
        in cli("train", *search, "direction=maximize", *options, status=2).err
    )


def test_a_warm_start_names_each_change_that_was_not_asked_for(cli):
    cli("train", *SMALL, "network.activation=tanh", "conservation=projection", "out=a")
    assert "network.activation=tanh" in cli("train", *SMALL, "init=a", status=2).err
    same = ("init=a", "network.activation=tanh")
    assert "conservation=projection" in cli("train", *SMALL, *same, status=2).err
    cli("train", *SMALL, *same, "conservation=algebraic")


def test_a_run_from_a_gpu_goes_on_on_the_cpu(cli):
    cli("train", *SMALL, CONSTANT, "out=run")
    config, checkpoint = Path("run/config.json"), Path("run/checkpoints/last.ckpt")
    config.write_text(config.read_text().replace('"cpu"', '"cuda"'))
    state = torch.load(checkpoint)
    state["lbmlearn"]["identity"]["trainer.device"] = "cuda"
    torch.save(state, checkpoint)
    for out in ("other", "run"):
        said = cli(
            "train", "resume=run", "trainer.device=cpu", "trainer.max_epochs=3", f"out={out}"
        ).out
        assert "Epoch 3/3" in said
        assert "Epoch 2/3" not in said
