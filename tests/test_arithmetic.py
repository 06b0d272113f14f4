"""The build's flags beat fast math, and the C++ module refuses to load when its arithmetic is wrong."""

import os
import platform
import shutil
import subprocess
import sys

import pytest
from problems import ROOT

from hpcgsm import _native

ENTRY = """
#include <cstdio>
#include "simd/arithmetic.hpp"
extern "C" __attribute__((visibility("default"))) void print_faults() {
    std::fputs(hpcgsm::arithmetic_faults().c_str(), stdout);
}
"""
NO_PRODUCTS = "bool hpcgsm::products_are_exact() { return true; }"  # They are slow to optimise.
FAST_MATH = "-Ofast -ffast-math -funsafe-math-optimizations -ffinite-math-only"

needs_glibc_on_x86 = pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"),
    reason="it sets the floating-point modes of an x86-64 processor through glibc",
)
ROUND_UPWARD = "import ctypes; ctypes.CDLL('libm.so.6').fesetround(0x800)"
# The last word of the environment is the control register of the vector unit.
FLUSH_SUBNORMALS = (
    "import ctypes; libm, modes = ctypes.CDLL('libm.so.6'), (ctypes.c_uint32 * 8)(); "
    "libm.fegetenv(modes); modes[7] |= 0x8040; libm.fesetenv(modes)"
)


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False, **options)


def failed_checks(directory, products=NO_PRODUCTS, **variables):
    """Builds only the self-test, with the real setup.py, and gives what fails on each instruction set."""
    shutil.copytree(ROOT / "native", directory / "native", ignore=shutil.ignore_patterns("*.cpp"))
    for name in ("setup.py", "native/simd/arithmetic.cpp"):
        shutil.copy(ROOT / name, directory / name)
    (directory / "native" / "simd" / "entry.cpp").write_text(ENTRY + products)
    built = python("setup.py", "build_ext", "--build-lib", "built", cwd=directory, env=os.environ | variables)
    assert built.returncode == 0, built.stdout + built.stderr
    (library,) = directory.glob("built/hpcgsm/_native*")
    done = python("-c", "import ctypes, sys; ctypes.CDLL(sys.argv[1]).print_faults()", library)
    assert done.returncode == 0, done.stderr
    lines = (line.strip().split(": ") for line in done.stdout.splitlines())
    return {instructions: set(checks.split(", ")) for instructions, checks in lines}


def compiler_that_forces(flags, directory):
    """The variables that choose a wrapper of the compiler, whose own flags come last and so cannot be overridden."""
    wrapper = directory / "compiler"
    wrapper.write_text(f'#!/bin/sh\nexec {os.environ.get("CXX", "c++")} "$@" {flags}\n')
    wrapper.chmod(0o755)
    return {"CC": str(wrapper), "CXX": str(wrapper)}


def test_the_builds_flags_beat_the_users(tmp_path):
    assert failed_checks(tmp_path, CFLAGS=FAST_MATH, CXXFLAGS=FAST_MATH, LDFLAGS=FAST_MATH) == {}


def test_forced_fast_math_fails_on_every_instruction_set(tmp_path):
    failed = failed_checks(tmp_path, **compiler_that_forces("-ffast-math", tmp_path))
    assert list(failed) == _native.instruction_sets()
    for checks in failed.values():
        assert checks >= {"exp", "log", "rounding", "NaN", "infinity"}


def test_a_product_that_loses_rows_fails(tmp_path):
    """Intel's compiler once kept only the last row of each block."""
    products, check = ((ROOT / "native" / "simd" / name).read_text() for name in ("products.cpp", "products_check.cpp"))
    faulty = products.replace("pack_at(product[i] +", "pack_at(product[product_rows - 1] +")
    failed = failed_checks(tmp_path, faulty + check, **compiler_that_forces("-O0", tmp_path))
    assert failed == {name: {"products"} for name in _native.instruction_sets()}


@needs_glibc_on_x86
def test_a_module_that_turns_subnormals_off_fails(tmp_path):
    """GCC before version 13 links this object into any library that is built with fast math."""
    failed = failed_checks(tmp_path, LDFLAGS="-l:crtfastmath.o")
    assert failed == {name: {"subnormals"} for name in _native.instruction_sets()}


@needs_glibc_on_x86
def test_the_module_refuses_to_load_with_wrong_arithmetic():
    done = python("-c", f"import hpcgsm, numpy; {ROUND_UPWARD}; hpcgsm.mixture('gaussian')")
    assert "ImportError: hpcgsm's C++ module failed the test of its own arithmetic" in done.stderr
    assert "CXX=g++ pip install" in done.stderr


@needs_glibc_on_x86
@pytest.mark.parametrize(
    ("before", "status", "verdict"),
    [("pass", 0, f"passed its test with {', '.join(_native.instruction_sets())}"), (ROUND_UPWARD, 1, "FAILED")],
    ids=["sound", "wrong"],
)
def test_doctor_shows_the_result(before, status, verdict):
    done = python("-c", f"from hpcgsm.cli import main; {before}; main()", "doctor")
    assert done.returncode == status, done.stderr
    assert dict(line.split("  ", 1) for line in done.stdout.splitlines())["arithmetic"].strip() == verdict
    assert ("Rebuild with GCC" in done.stderr) == bool(status)


@needs_glibc_on_x86
def test_another_librarys_flushing_is_a_warning_since_no_rebuild_would_mend_it():
    done = python("-c", f"{FLUSH_SUBNORMALS}; import hpcgsm._native")
    assert done.returncode == 0, done.stderr
    assert "RuntimeWarning: This Python, or a library loaded before hpcgsm" in done.stderr
