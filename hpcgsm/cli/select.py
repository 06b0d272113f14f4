from typing import Annotated

import typer

from hpcgsm.base.formatting import count
from hpcgsm.cli.options import Config, Overrides, Restart, tell


def select(
    config: Config,
    overrides: Overrides = None,
    restart: Restart = False,
    submit: Annotated[
        bool, typer.Option("--submit", help="Fit the candidates as a SLURM array. Run select again to judge them.")
    ] = False,
) -> None:
    """Fit a few models, judge them on held-out years, and write selected.toml beside the configuration."""
    from hpcgsm.recommend.select import select, submit_candidates

    if submit:
        job, number = submit_candidates(config, overrides or (), restart)
        print(f"Submitted job {number}, of {count(job.fits, 'fit')}. When it has ended, run this without --submit.")
        return
    table = select(config, set=overrides or (), restart=restart)
    text = table.to_string(index=False, float_format="{:.1f}".format)
    tell(f"\n{text}\n\n{table.attrs['conclusion']}\nWrote {table.attrs['output']}")
