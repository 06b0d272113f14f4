"""A bootstrap of any length stops when it is told to, and its steps do not grow with its length."""

import os
import signal
import time
import tracemalloc
from types import SimpleNamespace

import pytest
from estimates import configured, fit, simulated

import hpcgsm
from hpcgsm.estimators.estimator import Estimator
from hpcgsm.estimators.objective import Tiles
from hpcgsm.fitting import deadline, interruption
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

DATA = simulated("sm3", 4, 150)


def test_the_memory_of_a_bootstrap_does_not_depend_on_its_length(tmp_path, monkeypatch):
    def stopping(*arguments):
        found = original(*arguments)
        os.kill(os.getpid(), signal.SIGTERM)
        return found

    def peak(count):
        tracemalloc.start()
        try:
            with pytest.raises(hpcgsm.StoppedError):
                fit(tmp_path / str(count), "gaussian", "likelihood", *DATA, inference={"bootstrap": count})
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    original = Estimator.refit
    fit(tmp_path / "imports", "gaussian", "likelihood", *DATA)
    monkeypatch.setattr(Estimator, "refit", stopping)
    # A list of the replicates would take at least a pointer for each.
    assert peak(10**6) - peak(10) < 8 * 10**6
    assert hpcgsm.open_run(tmp_path / "1000000").status()["stage"] == "refit 1/1000000"


@pytest.mark.parametrize("cause", ["SIGTERM", "run.walltime"])
def test_a_long_refit_is_given_up_and_made_again(tmp_path, monkeypatch, capsys, cause):
    def run(name):
        sections = {"inference": {"bootstrap": 3}, "run": {"walltime": "10:00:00"}}
        return fit(tmp_path / name, "sm3", "likelihood", *DATA, **sections)

    def slow(*arguments):
        """Each evaluation takes a day by the clock that a refit watches."""
        days.append(None)
        if cause == "SIGTERM":
            os.kill(os.getpid(), signal.SIGTERM)
        return original(*arguments)

    whole, original, days = run("whole"), Tiles.__call__, []
    with monkeypatch.context() as patch:
        clock = SimpleNamespace(monotonic=lambda: time.monotonic() + 86_400 * len(days))
        patch.setattr(interruption if cause == "SIGTERM" else deadline, "time", clock)
        patch.setattr(Tiles, "__call__", slow)
        with pytest.raises(hpcgsm.StoppedError, match=cause):
            run("broken")
    assert len(days) == 1
    assert "cut short" in capsys.readouterr().err
    assert run("broken").posterior.equals(whole.posterior)


@pytest.mark.parametrize("offset", [-1e6, 1e6])
def test_a_rank_keeps_the_deadline_whatever_its_own_clock_says(offset):
    now = time.monotonic() + offset
    assert not interruption.watch(deadline.Deadline("01:00:00", now), now, 0)()
    assert interruption.watch(deadline.Deadline("01:00:00", now - 3600), now, 0)()


def test_a_bootstrap_of_one_block_is_warned_of():
    def warnings(length):
        inference = {"bootstrap": 5, "resampling": "block", "block_days": length}
        return build_problem(load_config(configured("sm3", "likelihood", *DATA, inference=inference))).warnings

    assert not warnings(75)
    assert "only one block" in warnings(76)[0]
