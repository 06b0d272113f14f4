import numpy as np
import pandas as pd
import pytest
from known import described, layout
from problems import LAWS
from scipy import stats
from seasons import config_of, dates_of
from storms import DAYS, fit_rain, rain

import hpcgsm
from hpcgsm.data.blocks import cut_blocks
from hpcgsm.data.timeline import Timeline
from hpcgsm.estimators.lagged import Ranked, lagged_statistics
from hpcgsm.model.persistence import NAMES


def statistics_of(values):
    dates = list(values.index.strftime("%Y-%m-%d"))
    blocks = cut_blocks(dates, len(dates))
    found = lagged_statistics(Ranked.of(values.to_numpy(), 0.9), Timeline.of_record(dates, len(dates), None), blocks)
    return found.statistics, np.linalg.norm(blocks.centred(found.influence), axis=0)


def errors(run, truth):
    rows = run.summary.loc[list(truth)]
    return ((rows["estimate"] - pd.Series(truth)) / rows["robust_sd"]).abs().max()


def test_lagged_chances_are_the_bivariate_normals_and_their_errors_are_their_scatter():
    records = [rain(np.random.default_rng(seed))[0] for seed in range(150)]
    gaps = np.random.default_rng(0).random(records[0].shape) < 0.2
    found, sd = np.transpose([statistics_of(own.mask(gaps).drop(own.index[::11])) for own in records], (1, 0, 2))
    for column, lag in enumerate((1, 2, 3, 5)):
        truth = stats.multivariate_normal(cov=[[1, 0.6**lag], [0.6**lag, 1]]).cdf([stats.norm.ppf(0.1)] * 2) / 0.1
        assert found[:, column].mean() == pytest.approx(truth, abs=4 * found[:, column].std() / np.sqrt(150))
    np.testing.assert_allclose(found.std(axis=0) / np.sqrt(np.mean(sd**2, axis=0)), 1, atol=4 / np.sqrt(2 * 150))


@pytest.mark.parametrize("truth", [0.0, 0.6])
def test_an_autoregression_is_recovered_through_gaps(tmp_path, rng, truth):
    values, table, _ = rain(rng, truth)
    run = fit_rain(tmp_path, values.mask(rng.random(values.shape) < 0.1).drop(values.index[::5]), table)
    assert errors(run, dict(zip(NAMES, (truth, truth, 1, 0), strict=True))) < 4
    assert run.summary.loc["persistence", "robust_sd"] < 0.05
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "summary.csv", index_col=0), hpcgsm.open_run(tmp_path).summary)


@pytest.mark.parametrize("name", ["shot", "stable", "lsm2"])
def test_each_kind_of_law_recovers_its_own_persistence(tmp_path, name):
    truth, sites = dict(zip(NAMES, (0.7, 0.25, 1.5, 0.1), strict=True)), layout(8)
    config = described(name, sites, "uniform", **truth)
    config["model"]["persistence"] = True
    days = hpcgsm.simulate(config, years=30, days_per_year=DAYS, quiet=True).to_pandas().set_axis(dates_of(30, DAYS))
    fixed = {key: own for key, own in config["fixed"].items() if key not in (*truth, "ratio")}
    sections = {"model": config["model"], "field": config["field"], "margins": {"kind": "ranks"}, "fixed": fixed}
    run = hpcgsm.fit(config_of(days, sites, tmp_path, inference={"warmup": 20, "draws": 10}, **sections), quiet=True)
    assert errors(run, truth) < 4
    assert run.summary.loc["persistence", "robust_sd"] < 0.05


def test_persistence_is_added_to_a_finished_fit_and_leaves_its_draws(tmp_path, rng):
    values, table, _ = rain(rng, years=10)
    plain = fit_rain(tmp_path, values, table, model={})
    draws, summary = plain.posterior, plain.summary
    run = fit_rain(tmp_path, values, table, fixed={"persistence_power": 1.0})
    assert run.posterior.equals(draws)
    assert list(run.summary.index.difference(summary.index)) == ["persistence", "persistence_local", "persistence_slow"]
    pd.testing.assert_frame_equal(run.summary.loc[summary.index], summary)
    assert "persistence" not in " ".join(run.warnings)
    assert "persistence" not in fit_rain(tmp_path, values, table, model={}).summary.index


def test_an_estimator_and_an_unfinished_run_have_persistence_too(tmp_path, rng):
    values, table, _ = rain(rng, sites=4)
    sections = {"model": {"persistence": True}, "inference": {"method": "censored"}, "fixed": {"smoothness": 0.5}}
    run = hpcgsm.fit(config_of(values, table, tmp_path, **sections), quiet=True)
    assert errors(run, {"persistence": 0.6}) < 4
    (tmp_path / "robust.h5").unlink()
    wet = hpcgsm.simulate(tmp_path, years=100, quiet=True).values > 0
    assert np.mean(wet[1:][wet[:-1]]) == pytest.approx(
        np.mean((values.to_numpy()[1:] > 0)[values.to_numpy()[:-1] > 0]), abs=0.04
    )


@pytest.mark.parametrize("name", LAWS)
def test_persistence_leaves_every_laws_day_as_it_is(name):
    config = described(name, layout(4), "uniform")
    independent = hpcgsm.simulate(config, 6000, quiet=True).values
    config["model"]["persistence"], config["fixed"] = (
        True,
        config["fixed"] | {"persistence": 0.7, "persistence_local": 0.2},
    )
    found = hpcgsm.simulate(config, years=300, days_per_year=300, quiet=True).values
    assert stats.spearmanr(found[1:, 0], found[:-1, 0])[0] > 0.15
    for summary in (np.min, np.max):  # days 15 apart are as good as independent
        assert stats.ks_2samp(summary(found[::15], axis=1), summary(independent, axis=1)).pvalue > 1e-4
