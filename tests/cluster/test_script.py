"""What `submit` writes, run by bash against stand-ins for SLURM's commands."""

import json
import os
import subprocess
import sys

import pytest
from problems import ROOT, contents, write_small_run
from processes import command

import hpcgsm
from hpcgsm.config.load import load_config
from hpcgsm.slurm.grid import grid_override, toml_value
from hpcgsm.slurm.submit import write_script

AWKWARD = "a b'c\"d $(touch made) `touch made`; & | > * ~ ! % # é"

STAND_IN = f"""#!{sys.executable} -S
import json, os, sys
with open(os.environ["CALLS"], "a") as file:
    print(json.dumps([os.path.basename(sys.argv[0]), *sys.argv[1:]]), file=file)
if sys.argv[0].endswith("srun"):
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
    for name in ("srun", "scontrol", "module"):
        (tmp_path / "bin" / name).write_text(STAND_IN)
        (tmp_path / "bin" / name).chmod(0o755)

    def play(*arguments, **variables):
        variables |= {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", "CALLS": f"{tmp_path}/calls", "SLURM_JOB_ID": "7"}
        done = subprocess.run(["bash", *arguments], env=variables, cwd=tmp_path, capture_output=True)
        return done.returncode, [json.loads(line) for line in (tmp_path / "calls").read_text().splitlines()]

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


def test_awkward_text_stays_text(tmp_path, play):
    (tmp_path / AWKWARD).mkdir()
    config, text = write_small_run(tmp_path / AWKWARD), AWKWARD + "\\\ntouch made"
    settings = {"modules": [text], "mpi": text, "account": AWKWARD, "partition": AWKWARD}
    script, _ = write_script(config, [f"slurm.{key}={toml_value(own)}" for key, own in settings.items()], False)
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
    script, fits = write_script(config, ["inference.seed=4"], False)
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
