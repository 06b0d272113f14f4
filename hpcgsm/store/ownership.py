"""Tells the files that hpcgsm wrote from a user's own, by what they hold.

A name proves nothing, since a run directory can be any folder. A list of written files would not cover older runs.
"""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import h5py

from hpcgsm.store import names
from hpcgsm.store.hdf5 import HDF5_ERRORS
from hpcgsm.store.seals import has_seal

Recogniser = Callable[[Path], bool]

START_BYTES = 4096
HDF5 = b"\x89HDF\r\n\x1a\n"
CREATOR = "hpcgsm"
"""What a page or a figure gives as the program that made it."""


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)


def starting_with(pattern: str) -> Recogniser:
    return lambda path: re.match(pattern.encode(), _start(path), re.DOTALL) is not None


def hdf5_with(*wanted: str) -> Recogniser:
    """Each name is that of a variable, a group or an attribute at the top of the file."""

    def recognise(path: Path) -> bool:
        with (
            suppress(*HDF5_ERRORS),
            path.open("rb") as source,
            h5py.File(source, "r") as file,
        ):
            return {*wanted} <= {*file, *file.attrs}
        return False

    return recognise


def table_with(*columns: str) -> Recogniser:
    """A CSV file with these among its headers, or NetCDF with them among its variables."""

    def recognise(path: Path) -> bool:
        headers = _start(path).partition(b"\n")[0].decode(errors="replace").strip().split(",")
        return {*columns} <= {*headers} or hdf5_with("row", *columns)(path)

    return recognise


is_page = starting_with(
    r"<!DOCTYPE html>\n<html lang=\"en\"><head>.*<title>(Spatial extremes: |The data, before any fit)"
)


def is_figure(path: Path) -> bool:
    """The first release did not sign its figures. They count as ours beside a page that it wrote."""
    content = path.read_bytes()
    if f"/Creator ({CREATOR})".encode() in content:
        return True
    pages = [path.parents[1] / names.REPORT, path.parent / "explore.html"]
    has_page = any(page.is_file() and is_page(page) and b'"generator"' not in _start(page) for page in pages)
    return has_page and b"/Creator (Matplotlib" in content and b"/MediaBox [ 0 0 720 " in content


def _sealed_or(recognise: Recogniser) -> Recogniser:
    return lambda path: has_seal(path) or recognise(path)


def _is_manifest(path: Path) -> bool:
    """Any two of its keys will do, so that a damaged one can still be set aside."""
    content = path.read_bytes()
    return sum(key in content for key in (b'"format_version"', b'"earlier_versions"', b'"site ids or their order"')) > 1


def is_wreckage(path: Path) -> bool:
    """Whether it is what damage leaves of a file: nothing but zeros, or HDF5 or JSON that cannot be parsed."""
    start = _start(path)
    if path.suffix == ".json" and start.startswith(b"{"):
        try:
            json.loads(path.read_bytes())
        except ValueError:
            return True
    return not start.strip(b"\0") or (start.startswith(HDF5) and not hdf5_with()(path))


is_numbered = hdf5_with("format_version")
is_levels = table_with("period", "estimate", "mc_error", "flag")
is_shares = table_with("region", "share", "mc_error", "flag")
is_batch_script = starting_with(r"#![^\n]*\n# Written by hpcgsm submit\.")
is_grid_of_simulation = starting_with(r"site,(lon,lat|x,y),threshold\r?\ng1,")

RECOGNISERS: dict[str, Recogniser] = {
    names.MANIFEST: _is_manifest,
    names.STATUS: starting_with(r'\{\s*"state": .*"warmup_cpu_seconds"'),
    names.DATA: _sealed_or(hdf5_with("values", "sites", "column", "source")),
    names.SETUP: _sealed_or(hdf5_with("site", "threshold", "centre", "spread")),
    names.ESTIMATE: starting_with(r'\{\s*"criteria": .*"uncertainty"'),
    names.ROBUST: hdf5_with("format_version", "evidence"),
    names.POSTERIOR: hdf5_with("format_version", "posterior", "constant_data"),
    names.SUMMARY: starting_with(r"parameter,estimate,sd,lower,upper,ess_bulk,ess_tail,rhat\b"),
    names.PROFILE: starting_with(r"parameter,value,log_likelihood,converged\b"),
    names.REPORT: is_page,
    names.RETURN_LEVELS: is_levels,
    "return_levels_regions.csv": is_levels,
    "return_levels_shares.csv": is_shares,
    names.PREDICTIONS: table_with("day", "site", "median", "lower", "upper", "threshold", "flag"),
    names.ATTRIBUTION: table_with("site", "quantity", "estimate", "factual", "counterfactual"),
    names.SIMULATED: hdf5_with("values", "day", "site", "threshold"),
    names.EVENTS: hdf5_with("footprint", "event_id", "rule"),
    names.HAZARD: hdf5_with("intensity", "event_id", "rule"),
}
"""By the name of a file in a run directory."""


def is_ours(path: Path, recognise: Recogniser | None = None) -> bool:
    """hpcgsm writes no links, so a link is the user's wherever it leads."""
    return path.is_file() and not path.is_symlink() and (recognise or RECOGNISERS[path.name])(path)


def holds_a_run(directory: Path) -> bool:
    return (directory / names.MANIFEST).is_file() and _is_manifest(directory / names.MANIFEST)
