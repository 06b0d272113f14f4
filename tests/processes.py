"""Starts the program as a user would, alone or under an MPI launcher."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

IN_CI = bool(os.environ.get("CI"))
MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
OPEN_MPI_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}

# A program whose arguments are a rank and a call of MPI. On that rank the third such call is given a rank that does
# not exist, so the library itself refuses it, while the others are in the middle of the exchange.
FAILED_CALL = """
import sys
from hpcgsm.parallel.team import lead
from hpcgsm.parallel.world import world

class Faulty:
    def __init__(self, communicator):
        self.communicator, self.calls = communicator, 0

    def __getattr__(self, name):
        def call(*arguments, **options):
            self.calls += name == sys.argv[2]
            if name == sys.argv[2] and self.calls == 3:
                options = {next(iter(options), "root"): 99}
            return getattr(self.communicator, name)(*arguments, **options)
        return call

if world().rank == int(sys.argv[1]):
    world()._communicator = Faulty(world()._communicator)
lead(lambda team: [team.call_each(bytes, [(10**6,)] * team.size) for _ in range(3)])
"""


class Library(NamedTuple):
    mpiexec: str
    variables: dict[str, str]


def _libraries():
    """Those that scripts/setup-cluster-tests installs, or else whichever is on the path."""
    homes = {name: Path(sys.prefix) / "mpi" / name for name in ("mpich", "openmpi")}
    if not (IN_CI or all(home.exists() for home in homes.values())):
        return {"default": Library(MPIEXEC, {})}
    return {
        name: Library(str(home / "bin" / "mpiexec"), {"MPI4PY_LIBMPI": str(home / "lib")})
        for name, home in homes.items()
    }


def _can_unshare():
    tools = all(map(shutil.which, ("unshare", "nsenter", "ip", "mount")))
    return tools and subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode == 0


LIBRARIES = _libraries()
needs_mpi = pytest.mark.skipif(not (IN_CI or MPIEXEC), reason="there is no mpiexec")
needs_root = pytest.mark.skipif(not (IN_CI or _can_unshare()), reason="it takes root, to make namespaces")


def _lives(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def end(process):
    """Kill a process and all that it started."""
    if process.poll() is not None:
        return
    family = psutil.Process(process.pid).children(recursive=True)
    for member in [*family, process]:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()
    wait_until(lambda: not any(map(_lives, family)))


@contextmanager
def started(*arguments, ranks=None, mpi=None, program=("-m", "hpcgsm"), before=(), **variables):
    """`before` are words that go before all the others, such as a command that enters a namespace."""
    library = LIBRARIES[mpi or next(iter(LIBRARIES))]
    launcher = [library.mpiexec, "-n", ranks] if ranks else []
    with subprocess.Popen(
        list(map(str, [*before, *launcher, sys.executable, *program, *arguments])),
        env=os.environ | OPEN_MPI_PERMISSIONS | library.variables | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            end(process)


def command(*arguments, **options):
    with started(*arguments, **options) as process:
        stdout, stderr = process.communicate(timeout=600)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def wait_until(condition, seconds=300, pause=0.05):
    """Gives what the condition did."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return found


class Namespace:
    """Lasts as long as a process that does nothing. A network namespace has only its own loopback."""

    def __init__(self, *kinds):
        options = [f"--{kind}" for kind in kinds]
        self._keeper = subprocess.Popen(
            ["unshare", *options, "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self._keeper.stdout.readline()
        self.pid = self._keeper.pid
        self.enter = ["nsenter", f"--target={self.pid}", *options]
        if "net" in kinds:
            self.run("ip", "link", "set", "lo", "up")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._keeper.communicate()

    def run(self, *arguments, **variables):
        words = list(map(str, [*self.enter, *arguments]))
        done = subprocess.run(words, env=os.environ | variables, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()
