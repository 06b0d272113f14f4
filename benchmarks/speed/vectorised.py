"""Asks GCC which of the loops that are marked for vectors it has vectorised, and how wide.

It exits with status 1 if one is not.
"""

import re
import subprocess
import sys
import sysconfig
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import pybind11

ROOT = Path(__file__).parents[2]
NATIVE = ROOT / "native"
LOOP_LINES = 14  # GCC names a line of the loop's head or body


def widths() -> dict[tuple[str, int], int]:
    """The widest vectors, in bytes, by path from native/ and line."""
    flags = re.findall(r'"(-[Ofm][\w=-]+)"', (ROOT / "setup.py").read_text())
    includes = f"-I{NATIVE}", f"-I{pybind11.get_include()}", f"-I{sysconfig.get_path('include')}"
    found: dict[tuple[str, int], int] = {}
    with TemporaryDirectory() as folder:
        for source in NATIVE.glob("*/*.cpp"):
            program = ["g++", "-std=c++17", *flags, *includes, "-fopt-info-vec-optimized", "-c", source]
            report = subprocess.run(
                [*program, "-o", f"{folder}/a.o"], capture_output=True, text=True, check=True
            ).stderr
            for name, line, size in re.findall(
                r"(\w+/\w+\.\wpp):(\d+):\d+: optimized: loop vectorized using (\d+)", report
            ):
                found[name, int(line)] = max(found.get((name, int(line)), 0), int(size))
    return found


def main() -> int:
    found, widest = widths(), {}
    for path in sorted(NATIVE.glob("*/*.?pp")):
        name = path.relative_to(NATIVE).as_posix()
        marks = [n for n, line in enumerate(path.read_text().splitlines(), 1) if line.startswith("#pragma omp simd")]
        for mark, following in zip(marks, [*marks[1:], 10**6], strict=False):
            lines = range(mark, min(following, mark + LOOP_LINES))
            widest[f"{name}:{mark}"] = max(found.get((name, line), 0) for line in lines)
    print(f"{len(widest)} marked loops, by their widest vectors in bytes: {dict(Counter(widest.values()))}")
    scalar = [place for place, size in widest.items() if not size]
    print(f"not vectorised: {', '.join(scalar) or 'none'}")
    return int(bool(scalar))


if __name__ == "__main__":
    sys.exit(main())
