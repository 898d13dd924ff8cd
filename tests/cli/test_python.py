"""The commands, called from Python."""

import logging
import os
import random
import runpy
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import hydra
import numpy as np
import pytest
import pytorch_lightning
import torch
from hydra.core.global_hydra import GlobalHydra

import lbmlearn
from support import QUIET, ROOT, read_json, weights

pytestmark = pytest.mark.usefixtures("cli")


def global_state():
    loggers = map(logging.getLogger, ("", "lbmlearn", pytorch_lightning.__name__))
    return {
        "process": (dict(os.environ), Path.cwd(), list(sys.argv), list(sys.path)),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "loggers": [(log.level, log.propagate, list(log.handlers)) for log in loggers],
        "warnings": list(warnings.filters),
        "random": (random.getstate(), np.random.get_state()[1].tolist()),
        "torch": (
            *(torch.get_rng_state().tolist(), torch.get_num_threads(), torch.get_default_dtype()),
            *(torch.is_grad_enabled(), torch.are_deterministic_algorithms_enabled()),
        ),
        "hydra": GlobalHydra.instance().hydra,
    }


def test_calls_repeat_and_leave_the_process_as_it_was(tmp_path):
    with ThreadPoolExecutor() as pool:  # where no signal handler can be set
        first = pool.submit(lbmlearn.train, *QUIET).result()
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):  # the caller's own app
        before = global_state()
        second = lbmlearn.train(*QUIET, "threads=3", "+trainer.deterministic=true")
        with pytest.raises(lbmlearn.RunError, match="train/loss"):
            lbmlearn.train(*QUIET, "threads=3", "optimizer.lr=1e200")
        assert global_state() == before
    assert first.folder != second.folder
    assert first.metrics == read_json(first.folder / "metrics.json")
    torch.testing.assert_close(weights(first.operator), weights(second.operator))


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("tau=0.4", "greater than 0.5"),
        ("taw=1", "taw is not an option"),
        ("study=soft", "this is a sweep"),
        ("-m", "not an override"),
        (["tau=1"], "not an override"),
    ],
)
def test_bad_input_raises_the_packages_error(override, words):
    with pytest.raises(lbmlearn.InputError, match=words):
        lbmlearn.train(override)
    assert not list(Path().iterdir())


def test_the_example_trains_evaluates_and_plots():
    made = runpy.run_path(str(ROOT / "examples" / "from_python.py"))
    assert made["fast"].metrics["test/msre"] < 1e-15
    assert made["fast"].operator.tau == made["trained"].operator.tau == 0.8
    assert made["ux"][-1].mean() > 0.025 / 2  # the top row follows the lid
    assert Path("cavity.png").stat().st_size > 10_000
