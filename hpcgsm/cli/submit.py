from typing import Annotated

import typer

from hpcgsm.base.formatting import count
from hpcgsm.cli.options import Config, Overrides, Restart


def submit(
    config: Config,
    overrides: Overrides = None,
    nodes: Annotated[int | None, typer.Option(help="The number of nodes.")] = None,
    tasks: Annotated[
        int | None, typer.Option(help="Ranks on all nodes together. By default, as check advises.")
    ] = None,
    partition: Annotated[str | None, typer.Option(help="The partition.")] = None,
    account: Annotated[str | None, typer.Option(help="The account to charge.")] = None,
    time: Annotated[str | None, typer.Option(help="The limit of each turn in the queue, as HH:MM:SS.")] = None,
    module: Annotated[list[str] | None, typer.Option(help="A module to load. Repeatable.")] = None,
    mpi: Annotated[str | None, typer.Option(help="The kind for srun --mpi, such as pmi2 or pmix.")] = None,
    grid: Annotated[
        list[str] | None,
        typer.Option(metavar="SECTION.KEY=[VALUES]", help="Fit each value, in a job array. Repeatable."),
    ] = None,
    restart: Restart = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Write the script, and do not submit it.")] = False,
) -> None:
    """Write a SLURM script that requeues itself until the fit has finished, and submit it.

    The flags override the section [slurm].
    """
    from hpcgsm.fitting.submit import submit_script, write_script
    from hpcgsm.slurm.grid import grid_override, toml_value

    flags = {"nodes": nodes, "tasks": tasks, "partition": partition, "account": account, "time": time, "mpi": mpi}
    given = {key: value for key, value in (flags | {"modules": module}).items() if value is not None}
    settings = [*(overrides or ()), *(f"slurm.{key}={toml_value(value)}" for key, value in given.items())]
    job = write_script(config, [*settings, *map(grid_override, grid or ())], restart)
    ranks = job.options.get("ntasks")
    print(f"Wrote {job.script}" + (f", which asks for {count(int(ranks), 'rank')}" if ranks else ""))
    if not dry_run:
        number = submit_script(job)
        print(f"Submitted job {number}, of {count(job.fits, 'fit')}. Its log will be in {job.script.parent}")
