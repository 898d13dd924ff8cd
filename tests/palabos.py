"""Debian's Palabos, which is built for MPI."""

import os
import shutil
from pathlib import Path

import pytest

HEADERS = Path("/usr/include/palabos")
COMPILE = ["mpicxx", "-std=c++11", "-DPLB_MPI_PARALLEL", "-isystem", str(HEADERS)]
ONE_PROCESS = os.environ | {
    "OMPI_MCA_ess_singleton_isolated": "1",  # Open MPI starts no daemon,
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",  # and opens no network
}

needs_palabos = pytest.mark.skipif(
    not (HEADERS.is_dir() and shutil.which("mpicxx")),
    reason="Palabos is not installed: Debian has it as libplb-dev, with libopenmpi-dev",
)
