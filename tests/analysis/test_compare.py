import numpy as np
import pytest
from known import correlation, described, known_run, layout, simulated
from problems import fit_small
from scipy import stats

import hpcgsm
from hpcgsm.analysis import scores
from hpcgsm.analysis.fitted import Fitted

SITES = layout(24)
KNOTS = {"knots": 6}


@pytest.mark.parametrize("truth", ["shot", "gaussian"])
def test_shot_wins_on_its_own_data_and_not_on_gaussian_data(tmp_path, truth):
    config = described(truth, SITES, "linear", tau=1.0, mu=0.0)
    values = simulated(config | {"model": {"name": truth, **KNOTS}}, 900)
    for name in ("gaussian", "hot", "shot"):
        settings = {
            "data": {"values": values, "sites": SITES, "threshold": 0.85},
            "model": {"name": name, **KNOTS},
            "field": {"kind": "matern"},
            "inference": {"chains": 1, "draws": 30},
            "run": {"directory": tmp_path / name},
        }
        hpcgsm.fit(settings, quiet=True)
    table = hpcgsm.compare(tmp_path, quiet=True).set_index("model")
    is_worse = table["difference"] < -2 * table["difference_se"]
    if truth == "shot":
        assert list(is_worse[["shot", "hot", "gaussian"]]) == [False, True, True]
        assert table["dic"].idxmax() == "gaussian"  # that of hot is within its Monte Carlo error of shot's
    else:
        assert not is_worse["gaussian"]


@pytest.fixture(scope="module")
def gaussian(tmp_path_factory):
    config = described("gaussian", SITES[:6])
    values = simulated(config, 600)
    return values.to_numpy(), Fitted.of(known_run(tmp_path_factory.mktemp("gaussian"), config, values))


def test_the_held_out_score_of_a_gaussian_is_its_closed_form(gaussian):
    (values, fitted), matrix = gaussian, correlation(SITES[:6])
    scorer = scores.Scorer(fitted, 1)
    hidden = scorer.hidden(0)
    slopes = np.linalg.solve(matrix[np.ix_(~hidden, ~hidden)], matrix[np.ix_(~hidden, hidden)])
    law = stats.norm(values[:, ~hidden] @ slopes, np.sqrt(1 - np.diag(matrix[np.ix_(hidden, ~hidden)] @ slopes)))
    edges = np.vstack([scores.bin_edges(fitted.problem.censored.observed), np.full(6, np.inf)])[:, hidden]
    bins = (values[:, None, hidden] > edges).sum(axis=1)
    chances = law.cdf(np.take_along_axis(edges, bins, 0)) - law.cdf(np.take_along_axis(edges, bins - 1, 0))
    np.testing.assert_allclose(scorer.held_out(0, np.arange(600)), np.log(chances).sum(axis=1), atol=1e-3)
    assert sum(map(scorer.hidden, range(scores.FOLDS))).tolist() == [1] * 6


def test_the_effective_parameters_of_a_gaussian_are_the_trace_of_its_smoother(gaussian):
    mean, at_means = scores.Scorer(gaussian[1], 1).deviances(np.arange(600))
    trace = np.trace(np.eye(6) - 0.1 * np.linalg.inv(correlation(SITES[:6])))
    assert stats.ttest_1samp(mean - at_means, trace).pvalue > 1e-3


def test_other_data_or_thresholds_are_refused_and_other_methods_are_not(unbroken, tmp_path):
    with pytest.raises(hpcgsm.InputError, match="different thresholds"):
        hpcgsm.compare(unbroken, fit_small(tmp_path / "a", data={"threshold": 0.6}))
    with pytest.raises(hpcgsm.InputError, match="different data"):
        hpcgsm.compare(unbroken, fit_small(tmp_path / "b", days=61))
    censored = fit_small(tmp_path / "c", model={"name": "sm3"}, inference={"method": "censored"})
    table = hpcgsm.compare(unbroken, censored, output=tmp_path / "table.csv", quiet=True).set_index("model")
    assert np.isfinite(table[["score", "score_se"]]).all(axis=None)
    assert table.loc["sm3", "aic"] == censored.criteria["aic"]
