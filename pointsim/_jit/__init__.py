"""Compiling kernels to machine code. No other package imports numba or llvmlite."""

from pointsim._jit.toolchain import check_version

check_version()
