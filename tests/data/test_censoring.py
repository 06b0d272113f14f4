import numpy as np
import pytest
from reading import load

from hpcgsm.base.errors import InputError
from hpcgsm.data.censoring import censor

RAIN = [0, 0, 0, 1, 2, 2, 2, 5, 9, np.nan]


def censored(first=RAIN, quantile=0.5, standardize=False):
    return censor(load(np.column_stack([first, np.arange(10.0)]), np.eye(2)), quantile, standardize)


def test_ties_are_censored_and_gaps_are_neither():
    observed = censored().observed
    np.testing.assert_array_equal(observed.threshold, [2, 4.5])
    np.testing.assert_array_equal(observed.censored[:, 0], [1] * 7 + [0, 0, 0])
    np.testing.assert_array_equal(observed.exceeds[:, 0], [0] * 7 + [1, 1, 0])


def test_without_a_threshold_every_value_counts():
    result = censored(quantile=None)
    np.testing.assert_array_equal(result.observed.exceeds, ~np.isnan(result.observed.values))
    assert any("exactly zero" in warning for warning in result.warnings)


def test_standardising_uses_the_positive_values_and_changes_no_exceedance():
    result = censored(standardize=True)
    assert (result.centre[0], result.spread[0]) == (2, 4.25 - 2)
    np.testing.assert_allclose(result.observed.values[:, 0] * 2.25 + 2, RAIN)
    np.testing.assert_array_equal(result.observed.exceeds, censored().observed.exceeds)


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ([3] * 10, "never change at 0"),
        ([0] + [1] * 9, "No value exceeds the threshold at 0"),
        ([0] * 9 + [4], "at 0 have no interquartile range"),
    ],
)
def test_a_useless_site_is_named(first, message):
    with pytest.raises(InputError, match=message):
        censored(first, standardize=True)
