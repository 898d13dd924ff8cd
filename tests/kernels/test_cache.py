"""Numba's cache, which the nodes of a cluster share."""

import os
import shutil
import subprocess
import sys

import pytest

from lbmlearn.kernels import jit

LANES = """
import sys
from lbmlearn.kernels import processor
if sys.argv[1] == "wide":
    processor.REGISTER_LANES *= 2
if sys.argv[1] == "other":
    processor.FEATURES += ",+other"
if sys.argv[1] == "full":
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
from lbmlearn.kernels.jit import kernel
WIDTH = processor.REGISTER_LANES
@kernel()
def width():
    return WIDTH
assert width() == WIDTH
print(sum(width.stats.cache_hits.values()))
"""


@pytest.fixture
def cache_hits(tmp_path):
    """Runs a kernel that depends on the lanes, on a kind of node."""
    (tmp_path / "job.py").write_text(LANES)
    shared = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_CPU_NAME": "generic"}
    return lambda node: int(
        subprocess.check_output([sys.executable, "job.py", node], cwd=tmp_path, env=shared)
    )


def test_each_kind_of_processor_has_files_of_its_own(cache_hits, tmp_path):
    assert [cache_hits(node) for node in ("usual", "wide", "other", "usual")] == [0, 0, 0, 1]
    assert len(list(tmp_path.rglob("*.nbi"))) == 3


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cut_off_file_is_made_anew(suffix, cache_hits, tmp_path):
    cache_hits("usual")
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:60])
    assert [cache_hits("usual") for _ in range(2)] == [0, 1]


def test_a_full_disk_leaves_the_kernel_uncached(cache_hits):
    assert [cache_hits(node) for node in ("full", "usual")] == [0, 0]


def test_numbas_cache_follows_a_change_in_another_file(tmp_path):
    shutil.copy(jit.__file__, tmp_path)
    header = "from jit import kernel\n{}\n@kernel()\ndef {}():\n    return {}\n".format
    (tmp_path / "outer.py").write_text(header("from inner import inner", "outer", "inner()"))
    for value in ("1", "22"):
        (tmp_path / "inner.py").write_text(header("", "inner", value))
        command = [sys.executable, "-c", "import outer; print(outer.outer())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value
