"""The optimiser on surfaces with a known top, and the estimators on data with a known truth."""

import numpy as np
import pytest
from estimates import FIELD, SCALED, SINGLE, estimate, estimator_of, fit, objective_of, simulated
from problems import LAWS
from scipy import optimize, stats

from hpcgsm.config.priors import Uniform
from hpcgsm.estimators import search
from hpcgsm.estimators.bootstrap import resampled_days, simulated_sample
from hpcgsm.estimators.space import Space
from hpcgsm.estimators.two_step import TwoStep
from hpcgsm.model.parameters import Parameter

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
DRAWS = np.random.default_rng(0).normal(3, 2, 500)


def normal_space(highest_mean=10.0):
    return Space(
        [
            Parameter("mean", Uniform(lower=-10, upper=highest_mean), lower=-np.inf),
            Parameter("sd", Uniform(lower=0, upper=50)),
        ]
    )


def normal_terms(values):
    return stats.norm(values["mean"], values["sd"]).logpdf(DRAWS)


def test_a_normal_sample_gives_its_closed_forms():
    found = search.maximise(normal_terms, normal_space(), {"mean": -5.0, "sd": 0.1})
    assert found.converged
    np.testing.assert_allclose([found.values["mean"], found.values["sd"]], [DRAWS.mean(), DRAWS.std()], atol=1e-3)
    expected = np.diag([DRAWS.var(), 0.5]) / len(DRAWS)
    np.testing.assert_allclose(search.covariance(normal_terms, normal_space(), found.values), expected, atol=1e-5)


def test_a_limit_is_reached_exactly():
    found = search.maximise(normal_terms, normal_space(2.0), {"mean": 0.0, "sd": 1.0})
    assert (found.converged, found.values["mean"]) == (True, 2.0)
    assert found.values["sd"] == pytest.approx(np.sqrt(np.mean((DRAWS - 2) ** 2)), abs=1e-3)


def test_a_search_that_is_cut_short_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "ITERATIONS", 1)
    monkeypatch.setattr(search, "RESTARTS", 1)
    run = fit(tmp_path, "sm3", "likelihood", *simulated("sm3", 10, 300))
    assert not run.converged
    assert "did not converge" in run.warnings[0]


CASES = [("likelihood", name, "identity") for name in SINGLE] + [("censored", name, "uniform") for name in SCALED]


@pytest.mark.parametrize(("method", "name", "margins"), CASES)
def test_the_truth_is_within_the_likelihoods_own_bounds(method, name, margins):
    """Twice the gain over the truth is chi-squared, and is negative only if the search has failed."""
    x, places = simulated(name, 6, 500, gaps=0.05)
    data = {"threshold": 0.8 if method == "censored" else "none"}
    if margins == "uniform":
        x = estimator_of(name, "likelihood", x, places).model.mixture.table(LAWS[name], 40.0).cdf(x, 0.0)
    estimator = estimator_of(name, method, x, places, margins, data=data)
    objective = objective_of(estimator)
    found = estimator.estimate(objective)
    gain = found.log_likelihood - objective(FIELD | LAWS[name]).sum()
    assert found.converged
    assert 0 < 2 * gain < stats.chi2(estimator.model.dimension).isf(1e-3 / len(CASES))


def test_standard_errors_cover_as_they_should(tmp_path):
    scores = []
    for seed in range(60):
        estimator = estimator_of("sm3", "likelihood", *simulated("sm3", 6, 300, seed))
        objective, space = objective_of(estimator), estimator.space
        found = estimator.estimate(objective).values
        miss = space.position(found) - space.position(FIELD | LAWS["sm3"])
        scores.append(miss @ np.linalg.solve(estimator.covariance(objective, found), miss))
    assert stats.kstest(scores, stats.chi2(3).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "margins"), [(name, "identity") for name in SINGLE] + [(name, "ranks") for name in ("lm1", "sm3", "lsm1")]
)
def test_two_steps_find_the_truth_within_their_bootstraps_error(tmp_path, name, margins):
    law = {"fixed": {"beta": 0.7}, "model": {"estimate": []}} if name == "hot" else {}
    data = simulated(name, 15, 1000, gaps=0.03)
    run = fit(tmp_path, name, "two-step", *data, margins, inference={"bootstrap": 12}, **law)
    truth = [(FIELD | LAWS[name])[parameter] for parameter in run.summary.index]
    assert run.converged
    assert (abs(run.summary["estimate"] - truth) < stats.t(11).isf(1e-3 / 100) * run.summary["sd"]).all()
    assert (run.summary["sd"] < np.abs(truth)).all()


def test_second_step_minimises_the_papers_statistic():
    x, places = simulated("sm3", 10, 400)
    estimator = estimator_of("sm3", "two-step", x, places)
    found = estimator.estimate(objective_of(estimator)).values
    sd = np.sqrt(estimator.model.field.correlation(found).mean())

    def statistic(df):
        return stats.cramervonmises(x.mean(axis=1), stats.t(df, scale=sd).cdf).statistic

    best = optimize.minimize_scalar(statistic, bounds=(1, 50), options={"xatol": 1e-6})
    assert found["df"] == pytest.approx(best.x, rel=2e-3)
    residuals = TwoStep(estimator.model, estimator.sample, None).residuals(found)
    assert residuals @ residuals + 1 / (12 * 400) == pytest.approx(statistic(found["df"]), rel=1e-8)


@pytest.mark.parametrize("name", ["sm3", "lsm1"])
def test_two_steps_survive_zeros_and_ties_in_any_order_of_sites(name):
    x, places = simulated(name, 8, 400, gaps=0.05)
    x[::5, 0], x[::7, 1], x[3], x[4] = 0, x[::7, 0], 0, np.nan
    first, second = estimate(name, "two-step", x, places), estimate(name, "two-step", x[:, ::-1], places[::-1])
    assert first.converged
    assert first.values == pytest.approx(second.values, rel=1e-4)


def test_anisotropy_and_a_nugget_are_found(tmp_path, rng):
    truth = {"range": 0.6, "ratio": 0.9, "angle": -1.2, "aspect": 3.0, "smoothness": 1.0}
    places, sections = rng.random((15, 2)), {"field": {"anisotropic": True}, "model": {"estimate": ["ratio"]}}
    field = estimator_of("gaussian", "likelihood", rng.random((9, 15)), places, **sections).model.field
    summary = fit(tmp_path, "gaussian", "likelihood", field.simulate(truth, 500, rng), places, **sections).summary
    assert (abs(summary["estimate"] - [truth[name] for name in summary.index]) < 4 * summary["sd"]).all()


@pytest.mark.parametrize("at_zero", [-1.0, 1.0])
def test_the_higher_of_betas_two_modes_is_found(at_zero):
    """The mode inside is too narrow for the grid of first guesses to prefer it."""

    def objective(values):
        beta, rest = values["beta"], np.log([values["gamma"], values["range"], values["smoothness"]])
        height = np.logaddexp(at_zero - 4 * beta, -((beta - 1.9) ** 2) / 0.02) - rest @ rest
        return np.array([height])

    found = estimator_of("hot", "likelihood", *simulated("hot", 6, 50)).estimate(objective)
    assert found.values["beta"] == pytest.approx(0 if at_zero > 0 else 1.9, abs=0.02)


def test_beta_on_its_boundary_is_reported_and_tested(tmp_path):
    heavier = simulated("sm3", 6, 800, law={"df": 1.5})
    heavier[0][:8] *= 1e4
    light = fit(tmp_path / "light", "hot", "likelihood", *simulated("hot", 6, 800, law={"beta": 2.0, "gamma": 0.5}))
    assert light.criteria["beta_zero_p_value"] < 1e-3
    gain = light.criteria["log_likelihood"] - light.criteria["beta_zero_log_likelihood"]
    assert light.criteria["beta_zero_p_value"] == pytest.approx(stats.chi2(1).sf(2 * gain) / 2)
    run = fit(tmp_path / "heavy", "hot", "likelihood", *heavier)
    assert run.summary.loc["beta", "estimate"] == 0
    assert np.isnan(run.summary.loc["beta", "sd"])
    assert run.criteria["beta_zero_p_value"] == 1
    assert "beta stopped on its limit" in run.warnings[0]


def test_blocks_are_whole_and_outages_are_kept(rng):
    missing = rng.random((700, 4)) < 0.05
    missing[:210, 0] = missing[490:, 2] = True
    days = resampled_days(missing, 7, rng)
    assert (np.diff(days.reshape(-1, 7)) == 1).all()
    assert len(np.unique(days)) < 600
    assert missing[days][:210, 0].all()
    assert missing[days][490:, 2].all()
    assert missing[days][210:, 0].mean() < 0.1


@pytest.mark.parametrize("margins", ["ranks", "gpd"])
def test_a_simulated_sample_has_the_datas_gaps_and_share_censored(margins, rng):
    estimator = estimator_of("sm3", "censored", *simulated("sm3", 5, 4000, gaps=0.1), margins, data={"threshold": 0.8})
    values = {**estimator.model.fixed, **FIELD, **LAWS["sm3"]}
    sample = simulated_sample(estimator.model, estimator.observed, 0.8, values, rng)
    np.testing.assert_array_equal(sample.present, estimator.sample.present)
    assert sample.censored.sum() / sample.present.sum() == pytest.approx(0.8, abs=4 * 0.4 / np.sqrt(3600))
