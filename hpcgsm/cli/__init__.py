"""The command line. Each command imports what it needs when it runs, so that `--help` answers at once."""

import os
import sys
import traceback
from typing import Annotated

import typer

from hpcgsm import __version__
from hpcgsm.base.errors import HpcgsmError, StoppedError, describe
from hpcgsm.cli import (
    attribute,
    check,
    compare,
    doctor,
    events,
    example,
    explore,
    fit,
    init,
    predict,
    report,
    return_levels,
    select,
    simulate,
    status,
    submit,
)

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    example.example,
    init.init,
    check.check,
    explore.explore,
    fit.fit,
    submit.submit,
    status.status,
    report.report,
    return_levels.return_levels,
    attribute.attribute,
    predict.predict,
    simulate.simulate,
    events.events,
    compare.compare,
    select.select,
    doctor.doctor,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hpcgsm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Fit Gaussian location-scale mixture models of spatial extremes.

    Exit status: 0 finished, 2 bad input or configuration, 75 stopped early and resumable, 1 anything else.
    """


def _report(error: Exception) -> None:
    """Every rank of a fit ends with the same error, and rank 0 tells it."""
    from hpcgsm.parallel.world import is_follower

    if is_follower():
        return
    if os.environ.get("HPCGSM_TRACEBACK"):
        traceback.print_exception(error)
    prefix = "" if isinstance(error, StoppedError) else "error: "
    hint = "" if isinstance(error, HpcgsmError | OSError) else " (set HPCGSM_TRACEBACK=1 to see where)"
    print(f"{prefix}{describe(error)}{hint}", file=sys.stderr, flush=True)


def main() -> None:
    for name in THREAD_VARIABLES:  # before BLAS loads and starts a thread on every core
        os.environ[name] = "1"
    try:
        app(prog_name="hpcgsm")
    except Exception as error:
        _report(error)
        sys.exit(error.exit_status if isinstance(error, HpcgsmError) else 1)
