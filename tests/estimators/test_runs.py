"""The estimators as a user meets them: files, refusals, ranks and resuming."""

import json
import os
import signal

import numpy as np
import pandas as pd
import pytest
from estimates import estimator_of, fit, simulated
from problems import small_data
from processes import command, needs_mpi, started, wait_until

import hpcgsm
from hpcgsm.estimators.estimator import Estimator
from hpcgsm.estimators.objective import Tiles
from hpcgsm.store.checkpoints import list_checkpoints

DATA = simulated("sm3", 5, 300, gaps=0.05)
TOML = """
data = { values = "values.csv", sites = "sites.csv" }
model.name = "student"
inference.bootstrap = 4
"""


def write_run(directory):
    directory.mkdir(exist_ok=True)
    values, sites = small_data(4, 520)
    values.to_csv(directory / "values.csv")
    sites.to_csv(directory / "sites.csv")
    (directory / "run.toml").write_text(TOML)
    return directory / "run.toml"


def results(directory):
    return [(directory / name).read_text() for name in ("summary.csv", "estimate.json")]


def test_files_of_a_likelihood_fit(tmp_path):
    run = fit(tmp_path, "sm3", "likelihood", *DATA, inference={"profile": ["df"]})
    summary, profile = pd.read_csv(tmp_path / "summary.csv", index_col=0), pd.read_csv(tmp_path / "profile.csv")
    assert list(summary.columns[:7]) == ["estimate", "sd", "lower", "upper", "ess_bulk", "ess_tail", "rhat"]
    assert summary.iloc[:, [0, 1, 2, 3, 7, 8, 9]].notna().all(axis=None)
    assert summary.iloc[:, 4:7].isna().all(axis=None)
    assert run.criteria["aic"] == 2 * (3 - run.criteria["log_likelihood"])
    assert (run.converged, run.warnings, run.status()["state"]) == (True, [], "finished")
    # The grid is in standard errors, over which the profile is nearly a parabola.
    fall = run.criteria["log_likelihood"] - profile["log_likelihood"]
    np.testing.assert_allclose(fall, np.linspace(-3, 3, 9) ** 2 / 2, rtol=0.2, atol=1e-3)
    np.testing.assert_allclose(run.posterior["df"].std(), summary.loc["df", "sd"], rtol=4 / np.sqrt(2 * 400))


@pytest.mark.parametrize(("method", "resampling"), [("two-step", "fast"), ("censored", None), ("likelihood", "block")])
def test_a_bootstrap_gives_the_intervals_and_can_be_extended(tmp_path, method, resampling):
    def draws(directory, count):
        run = fit(directory, "sm3", method, *DATA, "ranks", inference={"bootstrap": count, "resampling": resampling})
        assert run.summary.loc["range", "sd"] == pytest.approx(float(run.posterior["range"].std(ddof=1)))
        return run.posterior["range"].values[0]

    few, more = draws(tmp_path, 2), draws(tmp_path, 4)
    np.testing.assert_array_equal(few, more[:2])
    assert len(np.unique(more)) == 4


@pytest.mark.parametrize(("owner", "name", "call"), [(Tiles, "by_tile", 9), (Estimator, "refit", 2)])
def test_a_stopped_fit_resumes_to_the_same_result(tmp_path, monkeypatch, owner, name, call):
    def run(directory):
        return fit(directory, "sm3", "censored", *DATA, "ranks", inference={"bootstrap": 3})

    def counted(*arguments):
        calls.append(None)
        found = original(*arguments)
        if len(calls) == stop_at:
            os.kill(os.getpid(), signal.SIGTERM)
        return found

    original, calls, stop_at = getattr(owner, name), [], 0
    monkeypatch.setattr(owner, name, counted)
    run(tmp_path / "whole")
    whole, calls, stop_at = len(calls), [], call
    with pytest.raises(hpcgsm.StoppedError):
        run(tmp_path / "broken")
    assert hpcgsm.open_run(tmp_path / "broken").summary.empty == (owner is Tiles)
    assert not (tmp_path / "broken" / "posterior.nc").exists()
    run(tmp_path / "broken")
    assert len(calls) == whole, "nothing is done twice"
    assert results(tmp_path / "whole") == results(tmp_path / "broken")


@needs_mpi
@pytest.mark.parametrize("method", ["two-step", "likelihood", "censored"])
def test_any_number_of_ranks_and_a_kill_give_the_same_result(tmp_path, method):
    settings = f"--set=inference.method={method}", "--set=run.checkpoint_seconds=0"
    alone, shared = write_run(tmp_path / "alone"), write_run(tmp_path / "shared")
    done = command("fit", alone, *settings)
    assert done.returncode == 0, done.stderr
    assert "evaluation" in done.stdout
    with started("fit", shared, *settings, ranks=2):
        wait_until(lambda: list_checkpoints(shared.parent / "run"), pause=0.005)
    assert command("fit", shared, *settings, ranks=3).returncode == 0
    assert results(alone.parent / "run") == results(shared.parent / "run")


def test_check_and_status(tmp_path):
    config, setting = write_run(tmp_path), "inference.method=censored"
    assert json.loads(command("check", config, "--set", setting, "--json").stdout)["method"] == "censored"
    assert "AIC" in command("fit", config, "--set", setting, "--set", "inference.bootstrap=2").stdout
    assert "refit 2/2" in command("status", tmp_path / "run").stdout


@pytest.mark.parametrize(
    ("name", "method", "sections", "message"),
    [
        ("shot", "likelihood", {}, "one scale a day"),
        ("lm1", "censored", {}, "has a location"),
        ("sm3", "two-step", {"margins": "linear"}, "no linear margins"),
        ("sm3", "two-step", {"data": {"threshold": 0.9}}, "uses every value"),
        ("sm3", "likelihood", {"inference": {"resampling": "fast"}}, "is two-step's"),
        ("sm3", "likelihood", {"inference": {"profile": ["dof"]}}, "Did you mean 'df'"),
        ("sm3", "likelihood", {"inference": {"profile": {"df": [-1]}}}, "must lie in"),
        ("sm3", "two-step", {"inference": {"profile": ["df"]}}, "no likelihood to profile"),
        ("sm3", "mcmc", {"inference": {"bootstrap": 10}}, "for the likelihood estimators"),
    ],
)
def test_what_makes_no_sense_is_refused(name, method, sections, message):
    with pytest.raises(hpcgsm.InputError, match=message):
        estimator_of(name, method, *DATA, **sections)


def test_data_that_a_method_cannot_take_are_refused():
    with pytest.raises(hpcgsm.InputError, match=r'at most 32 sites.*"mcmc"'):
        estimator_of("sm3", "censored", *simulated("sm3", 33, 100))
    with pytest.raises(hpcgsm.InputError, match="needs a nugget"):
        estimator_of("sm3", "likelihood", DATA[0], DATA[1][[0, 0, 1, 2, 3]])
