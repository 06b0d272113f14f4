"""Rank 0's part of a fit. No other rank reads the configuration or the data, or touches the run directory."""

from pathlib import Path

from hpcgsm.config.load import load_config
from hpcgsm.errors import InputError
from hpcgsm.fitting.description import describe_config, describe_software, identity
from hpcgsm.fitting.fit import Request
from hpcgsm.fitting.memory import memory_need, shortage
from hpcgsm.fitting.progress import make_reporter
from hpcgsm.fitting.sampling import Sampling
from hpcgsm.fitting.supervisor import Supervisor
from hpcgsm.parallel.machine import machine
from hpcgsm.parallel.team import Team
from hpcgsm.problem import build_problem
from hpcgsm.slurm.job import is_requeued
from hpcgsm.store.dataset import write_dataset
from hpcgsm.store.directory import require_same_run, set_aside, tidy
from hpcgsm.store.lock import Lock
from hpcgsm.store.manifest import write_manifest
from hpcgsm.store.results import write_setup


def _supervisor_of(method: str) -> type[Supervisor]:
    if method == "mcmc":
        return Sampling
    from hpcgsm.fitting.estimation import Estimation  # SciPy's optimisers are slow to import

    return Estimation


def fit_as_leader(request: Request, team: Team) -> Path:
    problem = build_problem(load_config(request.source, request.overrides))
    if lacking := shortage(memory_need(problem), team.call(machine)):
        raise InputError(lacking)
    directory, wanted = Path(problem.config.run.directory), identity(problem)
    restart = request.restart and not is_requeued()
    if not restart:
        require_same_run(directory, wanted)  # before the lock, which would add a file to a directory that is not ours
    with Lock(directory) as lock, make_reporter(request.quiet) as reporter:
        if restart and (place := set_aside(directory)):
            reporter.warn(f"The earlier run is kept in {place}")
        require_same_run(directory, wanted)
        supervisor = _supervisor_of(problem.config.inference.method)(team, problem, lock, reporter, request.started)
        tidy(directory)
        write_setup(directory, supervisor.setup)
        write_dataset(directory, problem.dataset)
        with supervisor.keeping_status():
            write_manifest(directory, describe_config(problem), wanted, describe_software())
            supervisor.run()
    return directory
