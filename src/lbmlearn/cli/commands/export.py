"""`lbmlearn export`."""

import logging

from lbmlearn import runs
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.export import Export
from lbmlearn.export import dynamics
from lbmlearn.export.formats import FORMATS, export
from lbmlearn.files import atomic, write_json
from lbmlearn.lbm.orders import Storage
from lbmlearn.operators.validity import kind_warnings
from lbmlearn.runs.operators import load

log = logging.getLogger(__name__)


def run(settings: Export, job: Job) -> None:
    operator = load(settings.operator, settings.tau)
    storage = Storage.choose(operator.lattice, settings.solver, settings.order, settings.shifted)
    result = export(operator, settings.format, storage, settings.dtype, settings.prefix)
    files = {result.file_name: result.content}
    if settings.format == "c":
        files |= dynamics.write(result.routine, settings.prefix, settings.solver)
    folder = job.begin()
    for name, content in files.items():
        with atomic(folder / name) as scratch:
            scratch.write_bytes(content)
    write_json(folder / runs.METRICS, {"checked": result.error is not None, "error": result.error})
    log.info(
        "Wrote %s for tau=%g, in the order %s, for %s in %s",
        " and ".join(files),
        operator.tau,
        settings.solver or settings.order,
        "f - w" if storage.shifted else "f",
        settings.dtype,
    )
    for warning in kind_warnings(operator):
        log.warning("%s", warning)
    if result.error is None:
        log.warning("it could not be checked, which needs %s", FORMATS[settings.format].NEEDS)
    else:
        log.info("Checked: its output is within %.1e of the module's.", result.error)
