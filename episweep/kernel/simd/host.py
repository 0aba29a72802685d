"""The CPU that kernels are compiled for."""

from llvmlite import binding
from numba.core import config
from numba.core.codegen import get_host_cpu_features

CPU = config.CPU_NAME or binding.get_host_cpu_name()
FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

_ENABLED = FEATURES.split(",")
REGISTER = 8 if "+avx512f" in _ENABLED else 4 if "+avx" in _ENABLED else 2

# Lanes in a block, and blocks stepped in turn. Two registers hide each other's latency; more spill.
WIDTH, BLOCKS = 2 * REGISTER, 6
