"""What the likelihood of a tile takes and gives. Every array has one row a day. docs/algebras.md has the symbols."""

from dataclasses import dataclass
from typing import NamedTuple

from hpcgsm.base.arrays import Array, Gradients, Indices, Singles


class Latents(NamedTuple):
    """Every entry is standard normal under the prior, whatever the parameters."""

    field_noise: Array
    """This is w (days, sites or vertices), the white noise behind the field. It can have no columns."""
    nugget_noise: Array
    """This is eta (days, most exceedances), that field's nugget at the day's exceedances. Further entries are idle."""
    mixing_latents: Array
    """This is xi (days, latents of the mixture), from which S and R follow."""


class Steps(NamedTuple):
    """These are the number and the sizes of the leapfrog steps in each day's trajectory. The first two are (days,)."""

    number: Indices
    of_field: Array
    of_mixture: Array
    """Its shape is that of the mixing latents."""


class TrajectoryEnd(NamedTuple):
    latents: Latents
    momentum: Singles
    """Its columns are those of the three latents, side by side."""
    energy_change: Array
    """This is the change (days,) in the energy of the prior and the momentum, which leaves out the likelihood."""


class CurvatureSample(NamedTuple):
    """These are random gradients. The mean of a row's outer product is that day's Gauss-Newton curvature."""

    in_parameters: Array
    """It is (days, dimension), and is in the parameters' values."""
    in_mixing_latents: Array


@dataclass
class Evaluation:
    """It holds each day's log-likelihood (days,), and its derivative in whatever follows `d_`."""

    value: Array
    field: Singles
    """This is the unconditional field f0, from which a trajectory starts. Only dense algebra has one."""
    d_base: Singles
    d_excess: Array
    d_power: Singles
    d_mixing_latents: Array
    gradients: Gradients
    """These are the derivatives (days,) in the scalar parameters of the mixture and the field."""

    def copy_days(self, source: "Evaluation", days: Indices) -> None:
        for name in ("value", "field", "d_base", "d_excess", "d_power", "d_mixing_latents"):
            getattr(self, name)[days] = getattr(source, name)[days]
        for name, gradient in self.gradients.items():
            gradient[days] = source.gradients[name][days]
