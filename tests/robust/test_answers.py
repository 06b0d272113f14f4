"""Robust intervals in the answers."""

import h5py
import numpy as np
import pandas as pd
import pytest
from problems import fit_small
from scipy import stats
from seasons import FIRST, config_of, dates_of, seasons

import hpcgsm
from hpcgsm.data.blocks import cut_blocks
from hpcgsm.robust.intervals import robust_reach
from hpcgsm.robust.replicates import Replicates
from hpcgsm.store.robust import read_evidence
from hpcgsm.store.seals import DamagedError


def test_the_stated_deviation_of_a_level_is_its_scatter_between_records(tmp_path):
    """Days follow one another closely, and the first period's level lies just above the threshold."""
    errors = {"robust": [], "model": []}
    for number in range(25):
        values, sites, law = seasons(
            np.random.default_rng(number), sites=6, years=30, days=50, persistence=0.8, reach=0.1
        )
        run = hpcgsm.fit(config_of(values, sites, tmp_path / str(number), fixed={"range": 0.1}), quiet=True)
        truth = law.isf(1 / (50 * np.array([[0.25], [10]])))
        for kind, own in errors.items():
            table = hpcgsm.return_levels(run, [0.25, 10], intervals=kind, draws=60, quiet=True).sites
            assert (table["intervals"] == kind).all()
            own.append([(table["estimate"] - truth.T.ravel()) / truth.T.ravel(), table["sd"] / truth.T.ravel()])
    ratios = {
        kind: np.sqrt(np.divide(*np.square(own).reshape(25, 2, 6, 2).mean(axis=(0, 2)))) for kind, own in errors.items()
    }
    # The 150 errors share one shape a record, and count as about 75.
    np.testing.assert_allclose(np.log(ratios["robust"]), 0, atol=3 / np.sqrt(2 * 75))
    assert ratios["model"][0] > 3, "the model's own intervals leave out the threshold's error"


@pytest.mark.parametrize("years", [1, 2])
def test_sites_with_short_records_are_covered_too(years, rng, tmp_path):
    values, sites, law = seasons(rng, sites=100, years=12, days=200, reach=1e-6)
    for column in range(10, 100):
        values.iloc[~np.isin(np.arange(len(values)) // 200, (column + np.arange(years)) % 12), column] = np.nan
    run = hpcgsm.fit(config_of(values, sites, tmp_path, fixed={"range": 1e-3}, inference={"draws": 2}), quiet=True)
    table = hpcgsm.return_levels(run, [0.1, 10], quiet=True).sites
    truth = law.isf(1 / (200 * np.array([[0.1], [10]]))).T.ravel()
    covered = ((table["lower"] < truth) & (truth < table["upper"])).to_numpy().reshape(100, 2)[10:].sum(axis=0)
    assert covered.min() >= stats.binom.ppf(0.001, 90, 0.95)


def test_an_interval_has_students_quantile_and_leans_towards_a_lone_block():
    blocks, count = cut_blocks([], 600), 4000
    replicates = Replicates(None, blocks, True, np.zeros(1), np.zeros((12, 1)), {})
    influence = np.transpose([np.tile([1, -1], 6), [11, *[-1] * 11], [-11, *[1] * 11]])
    draws = replicates.block_weights(count) @ (influence / np.linalg.norm(influence, axis=0))
    np.testing.assert_allclose(draws.std(axis=0, ddof=1), 1)
    student, further = stats.t.ppf(0.975, 11), 0.1 * (2 * 1.96**2 + 1)
    expected = np.array([[-student], [student]]) + further * np.array([[0, 0.5, -1], [0, 1, -0.5]])
    error = np.sqrt(0.025 * 0.975 / count) / stats.norm.pdf(1.96) / 1.96
    np.testing.assert_allclose(robust_reach(replicates, draws), expected, rtol=4 * error)


@pytest.fixture(scope="module")
def persistent(tmp_path_factory):
    values, sites, _ = seasons(np.random.default_rng(1), sites=4, years=30, days=40, persistence=0.9)
    config = config_of(
        values, sites.assign(basin="all"), tmp_path_factory.mktemp("persistent"), inference={"warmup": 40, "draws": 40}
    )
    return hpcgsm.fit(config, quiet=True)


def test_regions_and_predictions_widen_too(persistent):
    found = {}
    for kind in ("robust", "model"):
        levels = hpcgsm.return_levels(persistent, [1], regions="basin", draws=40, intervals=kind, quiet=True)
        assert {*levels.regions["intervals"], *levels.shares["intervals"]} == {kind}
        far = hpcgsm.predict(persistent, scenario={"s0": 12}, intervals=kind, samples=100, quiet=True)
        found[kind] = levels.regions["sd"][0], far["upper"][1:]
    assert found["robust"][0] > 1.5 * found["model"][0]
    assert (found["robust"][1] != found["model"][1]).any()


def test_the_summary_keeps_the_models_columns_and_gains_three(persistent):
    table = pd.read_csv(persistent.directory / "summary.csv", index_col="parameter")
    pd.testing.assert_frame_equal(table, persistent.summary)
    assert list(table)[-4:] == ["rhat", "robust_sd", "robust_lower", "robust_upper"]
    assert table.loc["range", "sd"] == pytest.approx(float(persistent.posterior["range"].std(ddof=1)))
    assert ((table["robust_lower"] < table["estimate"]) & (table["estimate"] < table["robust_upper"])).all()


def test_another_kind_of_interval_is_refused(persistent):
    with pytest.raises(hpcgsm.InputError, match='"robust" or "model"'):
        hpcgsm.return_levels(persistent, intervals="wide")


def test_a_run_with_too_few_draws_says_so_and_gains_them_with_more(tmp_path, capsys):
    run = fit_small(tmp_path, inference={"draws": 1})
    assert run.summary["robust_sd"].isna().all()
    assert (hpcgsm.return_levels(run, draws=4, quiet=True).sites["intervals"] == "model").all()
    assert "cannot give robust intervals" in capsys.readouterr().err
    assert (hpcgsm.return_levels(fit_small(tmp_path), draws=4, quiet=True).sites["intervals"] == "robust").all()


def test_damage_to_the_scores_is_found(tmp_path):
    path = fit_small(tmp_path).directory / "robust.h5"
    content = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        content[file["evidence/scores.by_block"].id.get_chunk_info(0).byte_offset + 20] ^= 1
    path.write_bytes(content)
    with pytest.raises(DamagedError, match=r"robust\.h5"):
        hpcgsm.return_levels(tmp_path, quiet=True)
    assert fit_small(tmp_path).summary["robust_sd"].notna().all(), "the checkpoint has them too"


def test_other_dates_start_the_scores_afresh_or_stop_a_fit_whose_margins_rest_on_them(rng, tmp_path):
    values, sites, _ = seasons(rng, sites=3, years=12, days=20)
    moved, reml = values.set_axis(dates_of(24, 10)), FIRST | {"smoothing": "reml"}
    hpcgsm.fit(config_of(values, sites, tmp_path / "reml", margins=reml), quiet=True)
    run = hpcgsm.fit(config_of(moved, sites, tmp_path / "reml", margins=reml, inference={"draws": 5}), quiet=True)
    assert read_evidence(run.directory).sums.by_block.shape[:2] == (2, 24)
    assert list(read_evidence(run.directory).sums.draws) == [2, 2]
    hpcgsm.fit(config_of(values, sites, tmp_path / "blocks"), quiet=True)
    with pytest.raises(hpcgsm.InputError, match="blocks of days have changed"):
        hpcgsm.fit(config_of(moved, sites, tmp_path / "blocks"), quiet=True)
