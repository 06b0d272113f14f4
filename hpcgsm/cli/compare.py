from pathlib import Path
from typing import Annotated

import typer

from hpcgsm.cli.options import Seed, tell

LEGEND = """\
score: the log-probability of hidden sites' values given each day's others, with the latents integrated out. Higher is
  better. A difference counts once it is twice its standard error.
dic: twice the mean deviance less the deviance at the posterior means, for each observation. It is given the random
  scales and the smooth field, as in the SHOT paper. Lower is better, but trust the score where they disagree.
passes: how often the record passes the sites' levels of a short period, usually a year, and how often it should.
  A flagged site disagrees with its own record beyond chance. Take return levels only from a calibrated fit."""


def compare(
    runs: Annotated[list[Path], typer.Argument(help="Run directories, or a folder of them.", show_default=False)],
    days: Annotated[int, typer.Option(help="The most to use.")] = 3000,
    output: Annotated[
        Path | None, typer.Option(help="A .csv or .nc table, or an .html page with the fits overlaid.")
    ] = None,
    seed: Seed = 1,
) -> None:
    """Rank fits to the same data by a held-out score, with DIC or AIC beside it."""
    from hpcgsm.reporting.compare import compare

    table = compare(*runs, days=days, output=output, seed=seed).dropna(axis=1, how="all")
    text = table.to_string(index=False, na_rep="-", float_format="{:.1f}".format, formatters={"dic": "{:.4f}".format})
    tell(f"{text}\n\n{LEGEND}")
