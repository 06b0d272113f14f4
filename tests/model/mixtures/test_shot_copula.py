"""Short fits of SHOT with every copula margin."""

import numpy as np
import pytest
from problems import fit_small, gumbel, uniform

import hpcgsm

UNCENSORED = {"data": {"threshold": "none"}}
MARGINS = {
    "ranks": {"margins": {"kind": "ranks"}} | UNCENSORED,
    "uniform": {"margins": {"kind": "uniform"}, "transform": uniform},
    "gpd": {"margins": {"kind": "gpd", "joint": False}},
    "gpd, joint": {"margins": {"kind": "gpd", "joint": True}},
    "gev, joint": {"margins": {"kind": "gev", "joint": True}, "transform": gumbel} | UNCENSORED,
    "egpd": {"margins": {"kind": "egpd", "joint": False}, "transform": abs},
}


@pytest.mark.parametrize("free", [[], ["beta", "radius"]], ids=["gamma", "all"])
@pytest.mark.parametrize("margins", MARGINS)
def test_chains_move_in_every_parameter_of_the_law(tmp_path, margins, free):
    inference = {"warmup": 10, "draws": 10}
    run = fit_small(tmp_path, model={"name": "shot", "estimate": free}, inference=inference, **MARGINS[margins])
    for name in ["gamma", *free]:
        draws = run.posterior[name].to_numpy()
        assert np.isfinite(draws).all()
        assert (np.ptp(draws, axis=1) > 0).all()


def test_return_levels_with_linear_margins_do_not_depend_on_the_seed(tmp_path):
    run = fit_small(tmp_path, model={"name": "shot"})
    first, second = (hpcgsm.return_levels(run, [10, 100], seed=seed, quiet=True).sites for seed in (1, 2))
    np.testing.assert_array_equal(first["estimate"], second["estimate"])
