"""How many draws to make: the number asked for, or else as many as convergence takes."""

import math
from collections.abc import Callable

from hpcgsm.analysis.summary import SCALAR_LIMITS, diagnostics
from hpcgsm.store.draws import Draws

TYPICAL_DRAWS = 1600  # over all chains; the guess until the chains can tell
FEWEST_DRAWS = 100
MOST_DRAWS = 5000
REVIEW_SPACING = 25
AIMED_ESS = 1.5 * SCALAR_LIMITS[1]  # R-hat tends to come down at about this ESS


def is_review(draws: int) -> bool:
    """Whether the diagnostics are computed at this count. The spacing doubles from 1,000 draws on."""
    return draws > 0 and draws % (REVIEW_SPACING << max(0, (draws // 500).bit_length() - 1)) == 0


def first_guess(wanted: int | None, chains: int) -> int:
    return wanted or max(FEWEST_DRAWS, TYPICAL_DRAWS // chains)


class Plan:
    """Its verdict depends on the draws alone, so a resumed run ends where an unbroken one does."""

    def __init__(self, wanted: int | None, chains: int) -> None:
        self.wanted = wanted
        self.expected = first_guess(wanted, chains)
        self.diagnostics: dict[str, dict[str, float | None]] = {}

    def review(self, draws: int, scalars: Draws) -> None:
        found = {name: diagnostics(array) for name, array in scalars.items()}
        self.diagnostics = {
            name: {"ess_bulk": None if math.isnan(ess) else ess, "rhat": rhat if math.isfinite(rhat) else None}
            for name, (ess, _, rhat) in found.items()
        }
        if self.wanted is None and draws >= FEWEST_DRAWS:
            least = min((own["ess_bulk"] or 1 for own in self.diagnostics.values()), default=AIMED_ESS)
            self.expected = min(MOST_DRAWS, max(draws + REVIEW_SPACING, round(draws * AIMED_ESS / least)))

    def is_complete(self, draws: int, all_converged: Callable[[], bool]) -> bool:
        """`all_converged` reads every draw, so it is asked only once the scalars have passed."""
        if self.wanted is not None or draws >= MOST_DRAWS:
            return draws >= (self.wanted or MOST_DRAWS)
        if draws < FEWEST_DRAWS or not is_review(draws):
            return False
        rhat, ess = SCALAR_LIMITS
        passed = all((own["rhat"] or rhat) < rhat and (own["ess_bulk"] or 0) > ess for own in self.diagnostics.values())
        return passed and all_converged()
