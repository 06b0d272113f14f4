from hpcgsm.cli.options import Pdf, RunDirectory, tell


def report(run: RunDirectory, pdf: Pdf = False) -> None:
    """Write report.html in the run directory: a verdict, diagnostics and maps. The run need not have finished."""
    from hpcgsm.reporting.report import report

    tell(f"Wrote {report(run, pdf=pdf)}")
