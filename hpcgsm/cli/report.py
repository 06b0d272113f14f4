from pathlib import Path
from typing import Annotated

import typer

from hpcgsm.cli.options import Pdf, RunDirectory, tell


def report(
    run: RunDirectory,
    output: Annotated[Path | None, typer.Option(help="The .html file to write.")] = None,
    pdf: Pdf = False,
) -> None:
    """Write report.html in the run directory: a page for a client, maps and diagnostics. The fit may still be going."""
    from hpcgsm.reporting.report import report

    tell(f"Wrote {report(run, output=output, pdf=pdf)}")
