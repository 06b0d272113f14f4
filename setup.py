"""Builds the C++ module. Everything else is declared in setup.cfg."""

import platform
from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import setup

# These let loops vectorise and change no result. Never add -ffast-math: NaN must reach the accept step.
FLAGS = ["-O3", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
if platform.machine() == "x86_64":
    FLAGS.append("-mprefer-vector-width=512")

ParallelCompile().install()
setup(
    ext_modules=[
        Pybind11Extension(
            "hpcgsm._native",
            sorted(glob("native/*.cpp")),
            depends=sorted(glob("native/*.hpp")),
            cxx_std=17,
            extra_compile_args=FLAGS,
        )
    ]
)
