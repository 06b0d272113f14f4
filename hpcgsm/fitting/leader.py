"""Rank 0's part of a fit. No other rank reads the configuration or the data, or touches the run directory."""

import os
from contextlib import suppress
from pathlib import Path

from hpcgsm.base.errors import InputError
from hpcgsm.fitting.description import describe_config, identity
from hpcgsm.fitting.memory import memory_need, shortage
from hpcgsm.fitting.progress import make_reporter
from hpcgsm.fitting.request import Request
from hpcgsm.fitting.sampling import Sampling
from hpcgsm.fitting.software import describe_processor, describe_software, rounding_warnings
from hpcgsm.fitting.supervisor import Supervisor
from hpcgsm.parallel.machine import machine
from hpcgsm.parallel.team import Team
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config
from hpcgsm.problem.sampler import sampler_options
from hpcgsm.slurm.job import is_requeued
from hpcgsm.store.dataset import write_dataset
from hpcgsm.store.destinations import inputs_of
from hpcgsm.store.directory import require_room, require_same_run, set_aside, tidy
from hpcgsm.store.faults import require_sound_margins
from hpcgsm.store.lock import Lock
from hpcgsm.store.manifest import read_manifest, write_manifest
from hpcgsm.store.ownership import holds_a_run
from hpcgsm.store.problem import with_stored_algebra
from hpcgsm.store.results import write_setup


def _supervisor_of(method: str) -> type[Supervisor]:
    if method == "mcmc":
        return Sampling
    from hpcgsm.fitting.estimation import Estimation  # SciPy's optimisers are slow to import

    return Estimation


def _has_restarted(directory: Path, job: str | None) -> bool:
    """Whether an earlier turn of this job has already set the old run aside, and begun the one that is there now."""
    with suppress(InputError):
        return is_requeued() and read_manifest(directory).started_by_job == job
    return False


def fit_as_leader(request: Request, team: Team) -> Path:
    config, job = load_config(request.source, request.overrides), os.environ.get("SLURM_JOB_ID")
    directory = Path(config.run.directory)
    restart = request.restart and not _has_restarted(directory, job)
    if not request.quiet:
        print("Reading the data and setting up the model.", flush=True)
    problem = build_problem(config if restart else with_stored_algebra(config, directory))
    if lacking := shortage(memory_need(problem, sampler_options(problem, request.constants)), team.call(machine)):
        raise InputError(lacking)
    wanted, inputs, software = identity(problem), inputs_of(problem.config), describe_software()
    # These come before the lock, which would add a file to a directory that is not ours.
    require_room(directory, inputs)
    if not restart:
        require_same_run(directory, wanted)
    with Lock(directory) as lock, make_reporter(request.quiet) as reporter:
        if restart and (place := set_aside(directory, inputs)):
            reporter.warn(f"The earlier run is kept in {place}")
        require_same_run(directory, wanted)
        require_sound_margins(directory)
        supervisor = _supervisor_of(problem.config.inference.method)(team, problem, lock, reporter, request)
        before = read_manifest(directory).versions if holds_a_run(directory) else {}
        for warning in rounding_warnings(before, software, team.call(describe_processor)):
            reporter.warn(warning)
        tidy(directory)
        write_setup(directory, supervisor.setup)
        write_dataset(directory, problem.dataset)
        with supervisor.keeping_status():
            write_manifest(directory, describe_config(problem), wanted, software, job, supervisor.recorded_options)
            supervisor.run()
    return directory
