import logging

import numpy as np
import pytest

from dumps import load


@pytest.fixture
def load_pairs(tmp_path):
    def write_and_load(pre, post, **options):
        np.savez(tmp_path / "pairs.npz", f_pre=pre, f_post=post)
        return load(tmp_path / "pairs.npz", **options)

    return write_and_load


@pytest.fixture
def logged(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("lbmlearn"), "propagate", True)
    caplog.set_level(logging.INFO, "lbmlearn")
    return caplog
