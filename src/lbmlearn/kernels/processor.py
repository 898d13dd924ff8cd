"""The processor that this process runs on."""

from llvmlite import binding

_FEATURES = binding.get_host_cpu_features()

NAME: str = binding.get_host_cpu_name()
FEATURES: str = _FEATURES.flatten()
REGISTER_LANES = 8 if _FEATURES.get("avx512f") else 4
"""The float64 values in one vector register."""
