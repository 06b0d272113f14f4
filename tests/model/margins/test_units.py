"""A change of units changes no answer, or is warned of."""

import numpy as np
import pandas as pd
import pytest
from problems import fit_small

import hpcgsm
from hpcgsm.model.margins.units import MOST_PRIOR_SHIFT, warnings_after_fit

WARNING = "default priors of linear margins"


def spread_out(values):
    return values + np.linspace(-2, 2, values.shape[1])


def fit_in_units(directory, factor, **sections):
    sections = {"model": {"name": "sm3"}, "inference": {"warmup": 40, "draws": 40}} | sections
    return fit_small(directory, days=200, transform=lambda values: factor * spread_out(values), **sections)


@pytest.mark.parametrize(("factor", "is_warned"), [(1e-3, True), (0.015, True), (0.1, True), (1, False), (1e4, True)])
def test_linear_margins_warn_when_their_priors_bite(tmp_path, capsys, factor, is_warned):
    run = fit_in_units(tmp_path, factor)
    assert (WARNING in " ".join(run.warnings)) == is_warned
    capsys.readouterr()
    hpcgsm.return_levels(run, draws=2, quiet=True)
    assert (WARNING in capsys.readouterr().err) == is_warned


def test_the_warning_begins_where_the_prior_moves_an_estimate_by_the_stated_amount():
    """With a gamma likelihood the posterior is known, with the prior's rate and without it."""
    shape = 50
    for rate in np.geomspace(0.2, 20, 15):
        mean, sd = shape / (rate + 0.1), np.sqrt(shape) / (rate + 0.1)
        summary = pd.DataFrame({"estimate": [mean], "sd": [sd]}, ["tau"])
        moved = (shape / rate - mean) / (np.sqrt(shape) / rate)
        assert bool(warnings_after_fit(summary, [])) == (moved > MOST_PRIOR_SHIFT)
        assert not warnings_after_fit(summary, ["tau"])


@pytest.mark.parametrize(
    "sections",
    [{"data": {"standardize": "median-iqr"}}, {"margins": {"kind": "gpd"}}, {"margins": {"kind": "ranks"}}],
    ids=["standardised", "gpd", "ranks"],
)
def test_other_fits_give_the_same_answers_in_any_units(tmp_path, sections):
    """The factor is a power of 2, so that the data round alike."""
    factor, found = 2.0**-40, []
    for own in (1.0, factor):
        run = fit_in_units(tmp_path / str(own), own, inference={"warmup": 2, "draws": 2}, **sections)
        levels = hpcgsm.return_levels(run, [10], draws=4, quiet=True).sites
        chances = hpcgsm.predict(run, "2001-01-05", hold_out="s0", samples=200, quiet=True)["p_above_threshold"]
        assert WARNING not in " ".join(run.warnings)
        found.append((levels["estimate"] / own, list(levels["flag"]), chances))
    np.testing.assert_allclose(found[1][0], found[0][0], rtol=1e-3)
    assert found[1][1] == found[0][1]
    np.testing.assert_allclose(found[1][2], found[0][2], atol=1 / 200)
