"""How many draws to make: the number asked for, or else as many as convergence takes."""

import itertools
import math
from collections.abc import Callable

import pandas as pd

from hpcgsm.config.schema import InferenceSection
from hpcgsm.mcmc.diagnostics import SCALAR_LIMITS, diagnostics, unconverged
from hpcgsm.store.draws import Draws

TYPICAL_DRAWS = 1600  # over all chains; the guess until the chains can tell
FEWEST_DRAWS = 100
MOST_DRAWS = 5000
REVIEW_SPACING = 25
ESS_FOR_RHAT = 6  # R-hat tends to come down to 1 + this / ESS


def is_review(draws: int) -> bool:
    """Whether the diagnostics are computed at this count. The spacing doubles from 1,000 draws on."""
    return draws > 0 and draws % (REVIEW_SPACING << max(0, (draws // 500).bit_length() - 1)) == 0


def next_review(draws: int) -> int:
    return next(count for count in itertools.count(draws + 1) if is_review(count))


def first_guess(wanted: int | None, chains: int) -> int:
    return wanted or max(FEWEST_DRAWS, TYPICAL_DRAWS // chains)


def _has_target(inference: InferenceSection) -> bool:
    return inference.draws is None or bool(inference.target_rhat or inference.target_ess)


def draw_limits(inference: InferenceSection) -> tuple[int, int]:
    """The fewest and the most draws a chain that these settings allow."""
    most = inference.draws or MOST_DRAWS
    return min(FEWEST_DRAWS, most) if _has_target(inference) else most, most


class Plan:
    """Its verdict depends on the draws alone, so a resumed run ends where an unbroken one does."""

    def __init__(self, inference: InferenceSection) -> None:
        self.most = draw_limits(inference)[1]
        self._has_target = _has_target(inference)
        self._limits = inference.target_rhat or SCALAR_LIMITS[0], inference.target_ess or SCALAR_LIMITS[1]
        self.expected = first_guess(inference.draws, inference.chains)
        self.diagnostics: dict[str, dict[str, float | None]] = {}

    def review(self, draws: int, scalars: Draws) -> None:
        found = {name: diagnostics(array) for name, array in scalars.items()}
        self.diagnostics = {
            name: {"ess_bulk": None if math.isnan(ess) else ess, "rhat": rhat if math.isfinite(rhat) else None}
            for name, (ess, _, rhat) in found.items()
        }
        if self._has_target and draws >= FEWEST_DRAWS:
            aim = max(self._limits[1], ESS_FOR_RHAT / (self._limits[0] - 1))
            least = min((own["ess_bulk"] or 1 for own in self.diagnostics.values()), default=aim)
            self.expected = min(self.most, max(draws + REVIEW_SPACING, round(draws * aim / least)))

    def is_complete(self, draws: int, summary: Callable[[], pd.DataFrame]) -> bool:
        """`summary` reads every draw, so it is asked for only once the scalars have passed."""
        if draws >= self.most:
            return True
        if not (self._has_target and draws >= FEWEST_DRAWS and is_review(draws)):
            return False
        rhat, ess = self._limits
        passed = all((own["rhat"] or rhat) < rhat and (own["ess_bulk"] or 0) > ess for own in self.diagnostics.values())
        return passed and not unconverged(summary(), self._limits)
