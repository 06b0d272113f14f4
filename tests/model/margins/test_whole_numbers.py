"""Whole numbers, in a family's constants or in the configuration, never make an array of integers."""

import itertools

import numpy as np
import pytest
from problems import small_problem

HELD = {
    "gpd": {"scale": 2, "shape": 0},
    "gev": {"location": 3, "scale": 2, "shape": 0},
    "egpd": {"scale": 2, "shape": 0, "weight": 0.5, "kappa": 1, "kappa_gap": 2},
}


def problem_with(kind, fixed, **margins):
    sections = {"model": {"name": "gaussian"}, "margins": {"kind": kind, **margins}, "fixed": fixed}
    return small_problem(sites=12, transform=np.abs, **sections)


@pytest.mark.parametrize("kind", HELD)
def test_the_priors_stay_positive_floats_whichever_surfaces_are_held(kind):
    for count in range(1, len(HELD[kind])):
        for names in itertools.combinations(HELD[kind], count):
            margins = problem_with(kind, {f"margin_{name}": HELD[kind][name] for name in names}).model.margins
            (prior,) = margins.vectors
            arrays = prior.mean, prior.sd, margins.estimate, margins.spread, *margins.fixed.values()
            assert {array.dtype.kind for array in arrays} == {"f"}, names
            assert prior.sd.min() > 0, names


def test_a_shape_that_is_held_at_its_estimate_leaves_the_scales_where_they_were():
    def surfaces(margins):
        return margins.surfaces({"margin_coefficients": margins.estimate})

    free = surfaces(problem_with("gpd", {}, constant=["shape"], splines=8).model.margins)
    held = problem_with("gpd", {"margin_shape": free["shape"][0]}, splines=8)
    assert not held.warnings
    # A site's own 16 exceedances would fix the logarithm of its scale to about 0.25.
    np.testing.assert_allclose(surfaces(held.model.margins)["scale"], free["scale"], atol=0.025)


def test_whole_numbers_in_the_configuration_are_read_as_floats():
    prior = {"distribution": "normal", "mean": 1, "sd": 10}
    fixed = {"mu": [1, 2, 3, 4, 5, 6], "tau": 2, "range": 1}
    problem = small_problem(model={"radius": 2}, fixed=fixed, priors={"coefficients": prior})
    numbers = *problem.model.fixed.values(), problem.model.margins.coefficient_prior.sd
    assert {np.asarray(own).dtype.kind for own in numbers} == {"f"}
    assert problem.knots.radius == 2
