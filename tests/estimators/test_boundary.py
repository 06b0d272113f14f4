"""The test of beta = 0, and what is said of the noise of ranks."""

import os
import re
import signal

import numpy as np
import pytest
from estimates import FIELD, estimate, estimator_of, fit, simulated

import hpcgsm
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.base.formatting import criteria_lines
from hpcgsm.estimators import bootstrap, boundary
from hpcgsm.estimators.estimator import BETA_ZERO, NULL_FREE, NULL_HELD, Estimator, Refit
from hpcgsm.estimators.search import Optimum
from hpcgsm.reporting.verdict import asymptotics

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
LIGHT = simulated("hot", 6, 500, law={"beta": 2.0, "gamma": 0.5})


def test_ranks_have_a_p_value_only_from_the_null_bootstrap(tmp_path):
    run = fit(tmp_path, "hot", "likelihood", *LIGHT, "ranks")
    assert "beta_zero_p_value" not in run.criteria
    assert "inference.null_bootstrap" in criteria_lines(run.criteria)
    assert "It is uncertain: the data cannot tell. Only beta = 0" in hpcgsm.report(run, quiet=True).read_text("utf-8")
    run = fit(tmp_path, "hot", "likelihood", *LIGHT, "ranks", inference={"null_bootstrap": 3})
    assert run.criteria["beta_zero_p_value"] == 1 / 4
    assert re.match("It is uncertain.*p = 0.25", asymptotics(Fitted.of(run), run.criteria))
    assert re.match("No: .*p = 0.05", asymptotics(Fitted.of(run), run.criteria | {"beta_zero_p_value": 1 / 20}))


def test_intervals_that_leave_out_the_noise_of_ranks_say_so(tmp_path):
    data = simulated("sm3", 5, 200)
    assert "ranks' noise" in fit(tmp_path, "sm3", "likelihood", *data, "ranks").warnings[0]
    assert not fit(tmp_path, "sm3", "likelihood", *data, "ranks", inference={"bootstrap": 2}).warnings


def test_a_null_replicate_is_fitted_as_the_data_are(monkeypatch):
    estimator, drawn, original = estimator_of("hot", "likelihood", *LIGHT, "ranks"), [], bootstrap._ranked
    monkeypatch.setattr(bootstrap, "_ranked", lambda x, quantile: drawn.append(x) or original(x, quantile))
    free, held, _ = (
        estimator.refit(refit, FIELD | {"beta": 0.0, "gamma": 1.0})
        for refit in (Refit(NULL_FREE, 0), Refit(NULL_HELD, 0), Refit(NULL_HELD, 1))
    )
    assert np.array_equal(drawn[0], drawn[1])
    assert not np.array_equal(drawn[0], drawn[2])
    assert free == estimate("hot", "likelihood", drawn[0], LIGHT[1], "ranks")
    at_zero = estimate("hot", "likelihood", drawn[0], LIGHT[1], "ranks", model={"estimate": []})
    assert held.values == pytest.approx(at_zero.values, rel=1e-2)


def test_the_p_value_counts_larger_gains_and_failures():
    estimator = estimator_of("hot", "likelihood", *LIGHT, "ranks", inference={"null_bootstrap": 4})
    optimum, refits = Optimum({"beta": 1.0}, 12.0, True), {BETA_ZERO: Optimum({}, 10.0, True)}
    pairs = list(boundary.null_pairs(estimator, optimum))
    for (free, held), gain, converged in zip(pairs, [0, 1, 1, 3], [True, True, False, True], strict=True):
        assert boundary.p_value(estimator, optimum, refits) is None
        refits |= {free: Optimum({}, gain - 5.0, converged), held: Optimum({}, -5.0, True)}
    assert boundary.p_value(estimator, optimum, refits) == 3 / 5
    assert list(boundary.null_pairs(estimator, Optimum({"beta": 0.0}, 10.0, True))) == []


def test_a_stopped_null_bootstrap_resumes_from_the_fit_at_zero(tmp_path, monkeypatch):
    def run(name):
        return fit(tmp_path / name, "hot", "likelihood", *LIGHT, "ranks", inference={"null_bootstrap": 1})

    def noted(self, refit, values):
        calls.append((refit, dict(values)))
        found = original(self, refit, values)
        if len(calls) == stop_at:
            os.kill(os.getpid(), signal.SIGTERM)
        return found

    original, calls, stop_at = Estimator.refit, [], 0
    monkeypatch.setattr(Estimator, "refit", noted)
    whole = run("whole")
    unbroken, calls, stop_at = calls, [], 2
    with pytest.raises(hpcgsm.StoppedError):
        run("broken")
    assert run("broken").criteria == whole.criteria
    assert calls == unbroken
    assert [values["beta"] for _, values in calls[1:]] == [0, 0]


@pytest.mark.parametrize(("name", "method"), [("sm3", "likelihood"), ("hot", "two-step"), ("hot", "mcmc")])
def test_a_null_bootstrap_with_nothing_to_test_is_refused(name, method):
    with pytest.raises(hpcgsm.InputError, match=r"inference\.null_bootstrap"):
        estimator_of(name, method, *LIGHT, inference={"null_bootstrap": 5})
