import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest
from problems import write_small_run
from processes import MPIEXEC, OPEN_MPI_PERMISSIONS, command, needs_mpi

from hpcgsm.cli import THREAD_VARIABLES, main


@pytest.fixture
def call(monkeypatch, capsys):
    """Run a command in this process, and give its exit status, output and errors."""
    for name in THREAD_VARIABLES:
        monkeypatch.setenv(name, "1")

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["hpcgsm", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return call


def test_help_imports_nothing_heavy():
    done = command("--help", program=("-X", "importtime", "-m", "hpcgsm"))
    assert all(name in done.stdout for name in ("example", "check", "fit", "status", "doctor"))
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "numba", "mpi4py", "h5py"}


def test_check_counts_the_data_and_writes_nothing(call, tmp_path):
    config = write_small_run(tmp_path)
    values = pd.read_csv(tmp_path / "values.csv", index_col=0)
    status, output, _ = call("check", config, "--json", "--set", "data.threshold=0.8")
    facts = json.loads(output)
    assert (status, facts["sites"], facts["days"]) == (0, 6, 60)
    assert facts["missing"] == values.isna().sum().sum()
    assert facts["exceedances"] == (values > values.quantile(0.8)).sum().sum()
    assert len(facts["data_digest"]) == 64
    assert all(word in call("check", config)[1] for word in ("missing", "exceedances", "vertices", "memory", "time"))
    assert not (tmp_path / "run").exists()


def test_check_says_when_it_cannot_know_the_time(call, tmp_path):
    config = write_small_run(tmp_path)
    assert "for 16 iterations" in call("check", config)[1]
    config.write_text(config.read_text().replace("warmup = 6\ndraws = 10\n", ""))
    assert "cannot be known" in call("check", config)[1]
    facts = json.loads(call("check", config, "--json")[1])
    in_warmup, after = facts["seconds_per_warmup_iteration"], facts["seconds_per_iteration"]
    assert facts["least_seconds"] == pytest.approx(facts["seconds_to_start"] + 56 * in_warmup + 100 * after)
    assert facts["most_seconds"] == pytest.approx(facts["seconds_to_start"] + 1000 * in_warmup + 5000 * after)


def test_fit_logs_plain_lines_and_status_follows_it(call, tmp_path):
    status, output, errors = call("fit", write_small_run(tmp_path))
    assert status == 0
    assert "warm-up 1/6" in output
    assert "\x1b" not in output
    assert all(word in output for word in ("tau", "gamma", "ess_bulk", "rhat"))
    assert "warning: The chains have not converged" in errors
    found = json.loads(call("status", tmp_path / "run", "--json")[1])
    assert (found["state"], found["iterations_done"]) == ("finished", 16)
    assert min(found["warmup_cpu_seconds"], found["sampling_cpu_seconds"]) > 0
    assert "R-hat" in call("status", tmp_path / "run")[1]


@pytest.mark.parametrize(
    "launcher", [[], pytest.param([MPIEXEC, "-n", "2"], marks=needs_mpi)], ids=["alone", "mpiexec"]
)
def test_fit_draws_a_bar_on_a_terminal(tmp_path, launcher):
    screen, terminal = pty.openpty()
    arguments = [*launcher, sys.executable, "-m", "hpcgsm", "fit", write_small_run(tmp_path)]
    variables = os.environ | OPEN_MPI_PERMISSIONS | {"TERM": "xterm", "PYTHONUTF8": "1"}
    process = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, stdout=terminal, env=variables)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # how Linux says that the terminal has closed
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert process.wait() == 0
    assert "━" in shown.decode()
    assert b"draw 10/10" in shown


def test_exit_statuses(call, tmp_path):
    config = write_small_run(tmp_path)
    assert call("fit", config, "--set", "run.walltime=0:00:01")[0] == 75
    assert call("fit", config, "--set", "run.directory=sites.csv/run")[0] == 2
    assert call("check", tmp_path / "absent.toml")[0] == 2
    assert call("status", tmp_path) == (2, "", f"error: {tmp_path} is not a run directory: it has no run.json.\n")
    (tmp_path / "run" / "status.json").unlink()
    assert call("status", tmp_path / "run")[0] == 1


def test_doctor_names_what_is_in_use():
    rows = dict(line.split("  ", 1) for line in command("doctor", HPCGSM_CHOLESKY="scipy").stdout.splitlines())
    assert {"MPI", "BLAS", "vector instructions"} <= rows.keys()
    assert "SuperLU" in rows["Cholesky"]
    assert rows["threads"].strip() == "1 a rank"


def test_example_replaces_nothing(call, tmp_path):
    assert call("example", tmp_path)[0] == call("example", tmp_path)[0] == 0
    (tmp_path / "run.toml").write_text("mine")
    assert call("example", tmp_path)[0] == 2
    assert (tmp_path / "run.toml").read_text() == "mine"
