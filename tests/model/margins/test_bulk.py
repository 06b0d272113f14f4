import numpy as np
import pandas as pd
import pytest
from scipy import stats
from seasons import config_of, dates_of, seasons
from storms import is_binomial, rain

import hpcgsm


@pytest.mark.parametrize("standardize", ["none", "median-iqr"])
def test_simulated_rain_has_the_records_dry_days_and_light_rain(tmp_path, rng, standardize):
    values, table, _ = rain(rng, persistence=0)
    run = hpcgsm.fit(config_of(values, table, tmp_path, data={"standardize": standardize}), quiet=True)
    found = hpcgsm.simulate(run, 100_000, quiet=True).to_pandas()
    assert found.min(axis=None) == 0
    for site, own in values.items():
        for level in (0, *own.quantile([0.7, 0.8])):
            assert is_binomial((found[site] <= level).sum(), len(found), (own <= level).mean())


def test_no_amount_is_negative_far_from_the_sites_or_in_a_prediction(tmp_path, rng, capsys):
    values, table, _ = rain(rng, persistence=0)
    table["elev"] = values.quantile(0.9).to_numpy()
    run = hpcgsm.fit(
        config_of(values, table, tmp_path, margins={"kind": "gpd", "joint": False, "covariates": ["elev"]}), quiet=True
    )
    beyond = table.assign(elev=-50.0, x=table["x"] + 0.1)
    assert hpcgsm.simulate(run, 500, sites=beyond, quiet=True).min() == 0
    assert hpcgsm.predict(run, "1981-04-03", sites=beyond, samples=100, quiet=True)["lower"].min() == 0
    assert "values are negative" not in capsys.readouterr().err


def test_other_margins_warn_of_negative_amounts_but_not_of_frost(tmp_path, rng, capsys):
    values, table, _ = rain(rng, persistence=0, years=5)
    for name, own, warns in (("rain", values, True), ("heat", seasons(rng, 6, 5)[0] - 3, False)):
        run = hpcgsm.fit(config_of(own, table, tmp_path / name, margins={"kind": "linear"}), quiet=True)
        assert hpcgsm.simulate(run, 500, quiet=True).min() < 0
        assert ("values are negative" in capsys.readouterr().err) == warns
        hpcgsm.predict(run, "1981-04", samples=100, quiet=True)
        assert ("values are negative" in capsys.readouterr().err) == warns


def test_dry_days_follow_the_season(tmp_path, rng):
    values, table, law = seasons(rng, 4, 12, 365)
    dates = dates_of(12, 365, "01-01")
    wet = 0.45 + 0.3 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365)
    values = pd.DataFrame(stats.expon.isf(np.minimum(law.sf(values) / wet[:, None], 1)), dates, values.columns)
    run = hpcgsm.fit(
        config_of(values, table, tmp_path, margins={"kind": "gpd", "joint": False, "season": 1}), quiet=True
    )
    found = hpcgsm.simulate(run, years=300, quiet=True)
    simulated = (found == 0).groupby("month").mean().to_pandas()
    observed = (values == 0).groupby(dates.month).mean()
    # The chance of passing the threshold is the same in every month, which the record's own is only up to its noise.
    np.testing.assert_allclose(simulated, observed, atol=4 * np.sqrt(0.1 * 0.9 / 360 + 0.25 / 9000))
    assert np.ptp(observed.mean(axis=1)) > 0.5
