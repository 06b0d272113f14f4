"""A real slurmctld, and a slurmd for each node. Each node has its own network, host name and shared memory."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from problems import ROOT
from processes import IN_CI, LIBRARIES, Namespace, end, wait_until

needs_slurm = pytest.mark.skipif(not (IN_CI or shutil.which("slurmd")), reason="there is no SLURM")

NETWORK = "10.77.0.{}"  # only inside the namespaces, which have no route out
SETTINGS = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmUser=root
AuthInfo=socket={state}/munge.socket
StateSaveLocation={state}/controller
SlurmdSpoolDir={state}/%n
TmpFS={state}/%n
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/%n.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=20
{nodes}
PartitionName=short Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""

# Python imports this as it starts. It makes a fit take as long as a test needs, at no cost in CPU time.
SLOW_ITERATIONS = """
import os, time
if os.environ.get("SLURM_STEP_ID") and int(os.environ.get("SLURM_RESTART_COUNT", 0)) < {turns}:
    from hpcgsm.mcmc.chain import Chain
    advance = Chain.advance
    Chain.advance = lambda self, iteration, warmup: time.sleep({seconds}) or advance(self, iteration, warmup)
"""


class Cluster:
    def __init__(self, network, state):
        self._network = network
        self.variables = {"SLURM_CONF": str(state / "slurm.conf"), **next(iter(LIBRARIES.values())).variables}

    def run(self, *arguments, **variables):
        return self._network.run(*arguments, **self.variables | variables)

    def submit(self, config, *arguments, turns=0, seconds=0, name="submit", **variables):
        """The job's iterations are slow for its first turns in the queue."""
        (config.parent / "sitecustomize.py").write_text(SLOW_ITERATIONS.format(turns=turns, seconds=seconds))
        path = os.pathsep.join([str(config.parent), str(ROOT)])
        said = self.run(sys.executable, "-m", "hpcgsm", name, config, *arguments, PYTHONPATH=path, **variables)
        return said.partition("Submitted job ")[2].partition(",")[0]

    def wait(self, job):
        """Each task's state and number of restarts, at the end. SLURM would hold a requeued one for two minutes."""

        hurried = set()

        def has_ended():
            columns = "--Format=JobArrayID,RestartCnt,State,Reason"
            waiting = self.run("squeue", "--noheader", "--array", f"--jobs={job}", columns).splitlines()
            for name, turn, *state in map(str.split, waiting):
                if state == ["PENDING", "BeginTime"] and (name, turn) not in hurried:
                    hurried.add((name, turn))
                    # A job that starts in the second in which it ended finds its credential revoked.
                    self.run("scontrol", "update", f"JobId={name}", "StartTime=now+3")
            return not waiting

        wait_until(has_ended, seconds=900, pause=1)
        records = self.run("scontrol", "--oneliner", "show", "job", job).splitlines()
        fields = [dict(word.partition("=")[::2] for word in record.split()) for record in records]
        return [(own["JobState"], int(own["Restarts"])) for own in fields]


def _wire(nodes, state):
    """Joins the nodes by a bridge in the first."""
    addresses = {name: NETWORK.format(number) for number, name in enumerate(nodes, start=1)}
    (state / "hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{a} {name}\n" for name, a in addresses.items()))
    first = next(iter(nodes.values()))
    first.run("ip", "link", "add", "cable", "type", "bridge")
    for name, node in nodes.items():
        if node is not first:
            first.run("ip", "link", "add", name, "type", "veth", "peer", "name", "cable", "netns", node.pid)
            first.run("ip", "link", "set", name, "master", "cable", "up")
        node.run("ip", "address", "add", f"{addresses[name]}/24", "dev", "cable")
        node.run("ip", "link", "set", "cable", "up")
        node.run("hostname", name)
        node.run("mount", "--bind", state / "hosts", "/etc/hosts")
        # Every test's first job has the same number, after which MPICH names its shared memory.
        node.run("mount", "--types=tmpfs", "tmpfs", "/dev/shm")
    return addresses


@contextmanager
def running_cluster(count=1):
    """The first node is also the controller."""
    with ExitStack() as stack:
        state = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # a socket's path must be short
        nodes = {f"node{own}": stack.enter_context(Namespace("net", "mount", "uts")) for own in range(count)}
        addresses = _wire(nodes, state)
        listed = "\n".join(f"NodeName={name} NodeAddr={own} CPUs=8 RealMemory=16000" for name, own in addresses.items())
        settings = SETTINGS.format(host="node0", address=addresses["node0"], nodes=listed, state=state)
        (state / "slurm.conf").write_text(settings)
        cluster = Cluster(nodes["node0"], state)
        if count > 1:  # PyPI's MPICH often fails to start across the nodes of SLURM 22.05
            cluster.variables |= LIBRARIES["openmpi"].variables | {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "tcp,self"}

        def start(name, *arguments):
            log = stack.enter_context((state / f"{name}-{arguments[0]}.out").open("w"))
            words, variables = [*nodes[name].enter, *arguments], os.environ | cluster.variables
            stack.callback(end, subprocess.Popen(words, env=variables, stdout=log, stderr=log))

        cluster.run("mungekey", "--create", f"--keyfile={state}/munge.key")
        files = (f"--{kind}-file={state}/munge.{kind}" for kind in ("key", "pid", "seed"))
        start("node0", "munged", "--foreground", "--force", f"--socket={state}/munge.socket", *files)
        wait_until((state / "munge.socket").exists, seconds=60)
        (state / "controller").mkdir()
        start("node0", "slurmctld", "-D")
        for name in nodes:
            (state / name).mkdir()
            start(name, "slurmd", "-D")
        wait_until(lambda: cluster.run("sinfo", "--noheader", "--format=%T") == "idle", seconds=60, pause=0.5)
        try:
            yield cluster
        finally:
            cluster.run("scancel", "--partition=short", "--signal=KILL", "--full")


def log_of(run):
    return "".join(path.read_text() for path in sorted(run.glob("slurm-*.out")))
