"""The constants that set the likelihood's speed. None of them changes the posterior."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TileOptions:
    count: int | None = None
    """This is the number of tiles. With None it follows from the cost of the days."""
    cost: float = 120_000
    """This is the cost of one tile, in site-days. Beside that much work the interpreter takes little time."""
    uncensored_share: float = 0.35
    """A day has this share of its usual cost when there is no field to sample."""
    sequential_nanoseconds: float = 5e6
    """With sequential algebra, this is a tile's time in a cycle."""
    most_sequential: int = 192
    """Tiles are larger than that where there would be more than about so many."""
    least_dry_share: float = 0.15
    """With that algebra, dry days get tiles of their own if they are more than this share of the days."""
    fewest_days: int = 32
    multiple: int = 4
    """The number of tiles is a multiple of this, so that a few ranks share them evenly."""


@dataclass(frozen=True)
class VecchiaOptions:
    neighbours: int = 20
    """Each exceedance is regressed on this many others."""
    fewest_iterations: int = 2
    """With one, the preconditioner's parameters would hold the chain's near them."""
    residual_tolerance: float = 2.5
    """The iterations end at this residual, in the nugget's standard deviations and in the worst direction."""


@dataclass(frozen=True)
class LookaheadOptions:
    parents: int = 10
    exceedances: int = 12
    """A look-ahead chooses its terms among so many of the site's parents, and of the later exceedances."""
    least_gain: float = 0.01
    """It keeps a term that explains this share of the site's variance."""
