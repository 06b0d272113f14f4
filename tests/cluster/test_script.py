"""What `submit` writes, run by bash against stand-ins for SLURM's commands."""

import json
import os
import signal
import subprocess
import sys

import pytest
from problems import ROOT, contents, write_small_run
from processes import LIBRARIES, command, wait_until

import hpcgsm
from hpcgsm.fitting.submit import write_script
from hpcgsm.problem.configuration import load_config
from hpcgsm.slurm.grid import grid_override, toml_value

AWKWARD = "a b'c\"d $(touch made) `touch made`; & | > * ~ ! % # é"

STAND_IN = f"""#!{sys.executable} -S
import json, os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
with open(os.environ["CALLS"], "a") as file:
    print(json.dumps([os.path.basename(sys.argv[0]), *sys.argv[1:]]), file=file)
if sys.argv[0].endswith("sbatch"):
    with open(os.environ["CALLS"] + ".json", "w") as file:
        json.dump(dict(os.environ), file)
if sys.argv[0].endswith("srun"):
    if "UNTIL_STOPPED" in os.environ and not signal.sigtimedwait([signal.SIGUSR1], 20):
        sys.exit(1)
    if "SAVES" in os.environ:
        os.makedirs(os.environ["SAVES"])
    sys.exit(int(os.environ.get("STATUS", 0)))
"""


@pytest.fixture
def config(tmp_path):
    return write_small_run(tmp_path)


@pytest.fixture
def play(tmp_path):
    """Gives a script's exit status, and the commands that it called."""
    (tmp_path / "bin").mkdir()
    for name in ("srun", "sbatch", "scontrol", "module"):
        (tmp_path / "bin" / name).write_text(STAND_IN)
        (tmp_path / "bin" / name).chmod(0o755)

    def play(*arguments, meanwhile=None, **variables):
        """`meanwhile` is given the script's process id, once that has called something."""
        variables |= {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", "CALLS": f"{tmp_path}/calls", "SLURM_JOB_ID": "7"}
        with subprocess.Popen(["bash", *arguments], env=variables, cwd=tmp_path, start_new_session=True) as shell:
            if meanwhile:
                wait_until((tmp_path / "calls").exists)
                meanwhile(shell.pid)
        return shell.returncode, [json.loads(line) for line in (tmp_path / "calls").read_text().splitlines()]

    return play


def test_flags_override_the_configuration_and_a_dry_run_only_writes(config):
    config.write_text(config.read_text() + '[slurm]\npartition = "long"\nnodes = 3\n[slurm.options]\nqos = "low"\n')
    flags = ["--nodes=2", "--tasks=8", "--account=rain", "--time=1-00:00:00", "--module=gcc", "--mpi=pmix"]
    assert command("submit", config, *flags, "--dry-run", PATH="").returncode == 0
    (script,) = contents(config.parent / "run").values()
    for wanted in ("nodes=2", "ntasks=8", "partition=long", "account=rain", "time=1-00:00:00", "qos=low"):
        assert f"\n#SBATCH --{wanted}\n" in script.decode()
    assert b"module load gcc" in script
    assert b"srun --mpi=pmix" in script
    refused = command("submit", config, PATH="")
    assert (refused.returncode, refused.stderr.count("There is no sbatch")) == (1, 1)


@pytest.mark.parametrize(
    ("settings", "wanted", "warning"),
    [
        ("", "ntasks=2", ""),
        ("nodes = 2\noptions = {ntasks-per-node = 4}", "nodes=2 ntasks-per-node=4", ""),
        ("options = {tasks-per-node = 4}", "ntasks-per-node=4", ""),
        ("tasks = 6\noptions = {ntasks-per-node = 4}", "ntasks=6 ntasks-per-node=4", ""),
        ("options = {gpus = 2, ntasks-per-gpu = 4}", "gpus=2 ntasks-per-gpu=4", ""),
        ("options = {nodes = 3}", "nodes=3 ntasks=3", ""),
        ('options = {nodes = "2-4"}', "nodes=2-4 ntasks-per-node=1", ""),
        ('options = {nodelist = "a,b"}', "nodelist=a,b ntasks-per-node=1", ""),
        ("options = {ntasks-per-socket = 4}", "ntasks-per-socket=4 ntasks=2", ""),
        ("nodes = 3\noptions = {ntasks-per-socket = 4}", "nodes=3 ntasks-per-socket=4 ntasks=3", "adds no ranks"),
        ("tasks = 8\noptions = {ntasks = 8}", "ntasks=8", ""),
        ("tasks = 8\noptions = {ntasks = 4}", "ntasks=8", "ntasks = 4 in slurm.options is left out"),
        ('memory = "2G"\noptions = {mem = "9G"}', "mem-per-cpu=2G ntasks=2", "mem = 9G in slurm.options is left out"),
        ('tasks = 2\nmemory = "2G"\noptions = {cpus-per-task = 3}', "ntasks=2 cpus-per-task=3 mem-per-cpu=683M", ""),
    ],
)
def test_the_job_has_the_size_that_was_asked_for(config, capsys, monkeypatch, settings, wanted, warning):
    """Left to itself, so small a fit takes one rank for each of its two chains."""
    monkeypatch.setenv("PATH", "")
    config.write_text(f"{config.read_text()}[slurm]\n{settings}\n")
    lines = write_script(config, [], False)[0].read_text().splitlines()
    found = {line.removeprefix("#SBATCH --") for line in lines if line.startswith("#SBATCH")}
    others = ("job-name", "output", "open-mode", "requeue")
    assert {option for option in found if not option.startswith(others)} == set(wanted.split())
    told = [line for line in capsys.readouterr().err.splitlines() if "slurm.options" in line]
    assert [warning in line for line in told] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("settings", "wanted"),
    [
        ([], {"ntasks": 2, "mem-per-cpu": "512M"}),
        (["slurm.partition=lone"], {"ntasks": 1, "mem-per-cpu": "512M"}),
        (["slurm.partition=bare"], {"ntasks": 2, "mem-per-cpu": None}),
        (["slurm.options={cpus-per-task = 8}"], {"ntasks": 1, "mem-per-cpu": "64M"}),
        (["slurm.options={mem = 900}"], {"ntasks": 2, "mem-per-cpu": None}),
    ],
)
def test_the_default_size_is_one_that_the_partition_has(config, monkeypatch, tmp_path, settings, wanted):
    (tmp_path / "sinfo").write_text("#!/bin/sh\nprintf 'lone 1 900\\nwide* 4 8000\\nwide* 4 9000\\nbare 8 1\\n'\n")
    (tmp_path / "sinfo").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    options = write_script(config, settings, False).options
    assert {name: options.get(name) for name in wanted} == wanted


@pytest.mark.usefixtures("play")
def test_no_variable_undoes_what_was_asked_for(config, tmp_path):
    kept = {"SBATCH_ACCOUNT": "rain", "SLURM_CONF": "site.conf", "PMIX_MCA_gds": "hash"}
    dropped = ["SBATCH_EXCLUSIVE", "SBATCH_ARRAY_INX", "SBATCH_REQUEUE"]
    dropped += ["SLURM_MEM_PER_NODE", "SLURM_ARRAY_JOB_ID", "SLURM_RESTART_COUNT"]
    variables = kept | dict.fromkeys(dropped, "1") | {"PATH": f"{tmp_path}/bin", "CALLS": f"{tmp_path}/calls"}
    options = "--set=slurm.options={exclusive = false, no-requeue = true, time = 5}"
    assert command("submit", config, "--time=9", options, **variables).returncode == 0
    arguments, given = (json.loads((tmp_path / name).read_text()) for name in ("calls", "calls.json"))
    assert [word for word in arguments if word.startswith("--time") or word.endswith("-requeue")] == [
        "--no-requeue",
        "--time=9",
    ]
    assert {name: given.get(name) for name in [*kept, *dropped]} == kept | dict.fromkeys(dropped)


@pytest.mark.skipif(len(LIBRARIES) < 2, reason="it takes two MPI libraries")
@pytest.mark.parametrize(
    ("setting", "mpi", "wanted"),
    [
        ("slurm.tasks=1", "mpich", "--mpi=none"),
        ("slurm.tasks=2", "openmpi", "--mpi=pmix"),
        ("slurm.options={ntasks = 2}", "mpich", "--mpi=pmi2"),
        ("slurm.options={ntasks = 2, cpus-per-task = 3}", "mpich", "--cpus-per-task=3"),
    ],
)
def test_srun_suits_the_job_and_the_library_that_it_finds(config, play, setting, mpi, wanted):
    _, (srun,) = play(write_script(config, [setting], False)[0], **LIBRARIES[mpi].variables)
    assert {wanted, "--export=ALL"} <= set(srun)


@pytest.mark.parametrize("name", [None, "one-node", "many-nodes", "array"])
@pytest.mark.parametrize(("send", "kind"), [(os.kill, signal.SIGUSR1), (os.killpg, signal.SIGTERM)])
def test_a_signal_to_the_script_stops_the_fit_and_only_sigusr1_requeues_it(config, play, name, send, kind):
    """These are what scancel sends with --batch and with --full."""
    script = ROOT / "jobs" / f"{name}.sbatch" if name else write_script(config, [], False)[0]
    saved = config.parent / "run" / "checkpoints" / "new"
    variables = {"UNTIL_STOPPED": "1", "SAVES": str(saved), "STATUS": "75", "SLURM_ARRAY_TASK_ID": "0"}
    status, calls = play(script, config, meanwhile=lambda shell: send(shell, kind), **variables)
    assert (status, saved.exists()) == (75, True)
    assert sum(call[:2] == ["scontrol", "requeue"] for call in calls) == (kind == signal.SIGUSR1)
    assert "--export=ALL" in calls[0]


def test_awkward_text_stays_text(tmp_path, play):
    (tmp_path / AWKWARD).mkdir()
    config, text = write_small_run(tmp_path / AWKWARD), AWKWARD + "\\\ntouch made"
    settings = {"modules": [text], "mpi": text, "account": AWKWARD, "partition": AWKWARD}
    script = write_script(config, [f"slurm.{key}={toml_value(own)}" for key, own in settings.items()], False)[0]
    status, (module, srun) = play(script)
    assert (status, module, srun[1], srun[-1]) == (0, ["module", "load", text], f"--mpi={text}", str(config))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(("status", "saves", "requeues"), [(0, 1, 0), (1, 1, 0), (137, 1, 0), (75, 1, 1), (75, 0, 0)])
def test_only_a_job_that_stopped_with_new_work_is_requeued(config, play, status, saves, requeues):
    variables = {"SAVES": f"{config.parent}/run/checkpoints/new"} if saves else {}
    found, calls = play(write_script(config, [], False)[0], STATUS=str(status), **variables)
    assert (found, calls[1:]) == (status, [["scontrol", "requeue", "7"]] * requeues)


def test_each_cell_of_a_grid_has_its_settings_and_its_directory(config, play):
    config.write_text(config.read_text() + '[slurm.grid]\nmodel.knots = [2, 3]\n"model.radius" = [1.5, "estimate"]\n')
    script, fits, *_ = write_script(config, ["inference.seed=4"], False)
    assert fits == 4
    assert "#SBATCH --array=0-3" in script.read_text()
    _, (srun,) = play(script, SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="1")
    cell = load_config(config, [word.removeprefix("--set=") for word in srun if word.startswith("--set=")])
    assert (cell.model.knots, cell.model.radius, cell.inference.seed) == (2, "estimate", 4)
    assert cell.run.directory == f"{config.parent}/run/knots=2_radius=estimate"


@pytest.mark.parametrize("text", ["model.name=hot,sm1", "model.name=[hot, sm1]", 'model.name=["hot", "sm1"]'])
def test_a_grid_flag_needs_no_quotes(config, text):
    assert load_config(config, [grid_override(text)]).slurm.grid == {"model.name": ["hot", "sm1"]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (['slurm.account="a\\n#SBATCH --exclusive"'], "line break"),
        (["slurm.time=soon"], "as sbatch takes it"),
        (["slurm.nodes=3", "slurm.tasks=2"], "at least 3"),
        (['slurm.options={"a b" = 1}'], "not the long name"),
        (["slurm.tasks=2", "slurm.options={nodes = 3}"], "at least 3"),
        (["slurm.tasks=9", "slurm.nodes=2", "slurm.options={ntasks-per-node = 4}"], "to get 8 ranks"),
        (["slurm.options={ntasks-per-node = 0}"], "whole number"),
        (["slurm.options={cpus-per-task = true}"], "whole number"),
        (["slurm.memory=lots", "slurm.options={cpus-per-task = 2}"], "with a unit"),
        (['slurm.options={array = "0-3"}'], "same run directory"),
        (["slurm.grid.model.knot=[2]"], "Did you mean 'knots'"),
        (["slurm.grid.model.knots=[2, 99]"], "With model.knots=99"),
        (["slurm.grid.model.knots=[2, 2]"], "repeated"),
        (["slurm.grid.model.knots=[]"], "at least 1 item"),
        (["slurm.grid.run.directory=['a']"], "cannot vary"),
    ],
)
def test_a_job_that_could_not_run_is_refused_at_once(config, settings, message):
    with pytest.raises(hpcgsm.InputError, match=message):
        write_script(config, settings, False)
    assert not (config.parent / "run").exists()


@pytest.mark.parametrize(("name", "job"), [("one-node", "7"), ("many-nodes", "7"), ("array", "6_5")])
def test_the_templates_requeue_a_stopped_fit(config, play, name, job):
    variables = {"STATUS": "75", "SLURM_ARRAY_JOB_ID": "6", "SLURM_ARRAY_TASK_ID": "5"}
    _, (srun, scontrol) = play(ROOT / "jobs" / f"{name}.sbatch", config, **variables)
    load_config(config, [word.removeprefix("--set=") for word in srun if word.startswith("--set=")])
    assert scontrol == ["scontrol", "requeue", job]
