"""The maps from the real line to a parameter's values."""

import numpy as np
import pytest

from hpcgsm.model.transforms import constrain, constrain_rate, unconstrain, unconstrain_rate


@pytest.mark.parametrize("limits", [(0.0, 20.0), (0.5, 2.5), (0.0, np.inf), (0.1, np.inf)])
@pytest.mark.parametrize(("there", "back"), [(constrain, unconstrain), (constrain_rate, unconstrain_rate)])
def test_slopes_against_finite_differences(there, back, limits):
    for position in np.linspace(-12, 5, 9):
        value, slope, of_jacobian = there(position, *limits)
        up, down = (there(position + nudge, *limits) for nudge in (1e-4, -1e-4))
        assert limits[0] < value < limits[1]
        assert back(value, *limits) == pytest.approx(position, abs=1e-8)
        assert slope == pytest.approx((up[0] - down[0]) / 2e-4, rel=1e-6)
        assert of_jacobian == pytest.approx(np.log(up[1] / down[1]) / 2e-4, abs=1e-6)
