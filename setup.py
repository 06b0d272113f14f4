"""Builds the C++ module. Everything else is declared in setup.cfg."""

import platform
from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import setup

# Fast math breaks the kernels' exp and log, and hides NaN from the accept step. It is the default of Intel's icpx.
# These flags follow the user's own on the command line, so they win, and -O3 cancels -Ofast. The linker needs them
# too, or it adds code that turns subnormal numbers off for the whole process.
EXACT_MATH = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations"]
# The rest let loops vectorise and change no result. They must come after -fno-fast-math, which would undo them.
FLAGS = [*EXACT_MATH, "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
if platform.machine() == "x86_64":
    FLAGS.append("-mprefer-vector-width=512")

ParallelCompile().install()
setup(
    ext_modules=[
        Pybind11Extension(
            "hpcgsm._native",
            sorted(glob("native/*/*.cpp")),
            depends=sorted(glob("native/*/*.hpp")),
            include_dirs=["native"],
            cxx_std=17,
            extra_compile_args=FLAGS,
            extra_link_args=EXACT_MATH,
        )
    ],
    # Otherwise a module left in build/ would be installed again after a change of compiler or flags.
    options={"build_ext": {"force": True}},
)
