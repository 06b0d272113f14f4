"""Do the intervals of `attribute` cover the truth, and do they raise false alarms where there is no trend?

Each record has 8 sites by 40 seasons of 90 days, or 80 yearly maxima, with a Gaussian copula and dependent days. The
sites' trends differ by a fifth. The form of the trend is left to hpcgsm. The event is the 10-year level at a warming of
1, against 0. The dependence is held at the truth, so that no chain is needed. The exit status is 1 if a coverage is
outside 0.90 to 0.98, or false alarms are more than 5% and two standard errors.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

from benchmarks.common.harness import ROOT
from hpcgsm.analysis import attribution_table
from hpcgsm.analysis.attribution import Event
from hpcgsm.analysis.climate import climate_of
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.unsteadiness import Passes
from hpcgsm.model.change.change import CHANGE
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.parallel.team import Team
from hpcgsm.parallel.world import World
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config
from hpcgsm.robust.replicates import Replicates

sys.path.append(str(ROOT / "tests"))
from climates import warming_maxima, warming_record
from seasons import FIRST

PERIOD, SITE_DRAWS, REGION_DRAWS, TRUE_DAYS = 10, 200, 60, 2_000_000
CASES = {
    "shift": partial(warming_record, shift=3, shape=-0.1, persistence=0.6),
    "scale": partial(warming_record, growth=0.25, persistence=0.4),
    "maxima": warming_maxima,
    "none": partial(warming_record, persistence=0.6),
}


def margins_alone(config: dict) -> Fitted:
    """Gives a fit whose dependence is fixed, with the replicates of its margins."""
    problem = build_problem(load_config(config), to_fit=False)
    blocks, model = problem.blocks, problem.model
    stage = model.margins.first_stage(problem.censored.observed, blocks, ()) | {CHANGE: problem.change.error}
    stage = {name: own._replace(influence=blocks.centred(own.influence)) for name, own in stage.items()}
    return Fitted(problem, {}, Path(), Replicates(model, blocks, False, np.zeros(0), np.zeros((len(blocks), 0)), stage))


def true_region(truth, sites: pd.DataFrame, chance: float, rng: np.random.Generator) -> list[float]:
    z = rng.standard_normal((TRUE_DAYS, len(sites))) @ np.linalg.cholesky(np.exp(-cdist(sites, sites) / 0.4)).T
    steady = truth.law.isf(stats.norm.sf(z[z.mean(axis=1) > (1 if chance < 0.01 else -9)]))
    now, before = (((steady + truth.shift * own) * np.exp(truth.growth * own)).mean(axis=1) for own in (1, 0))
    level, earlier = (np.sort(own)[-round(chance * TRUE_DAYS)] for own in (now, before))
    return [chance * TRUE_DAYS / max(np.sum(before >= level), 1e-9), level - earlier]


def replicate(case: str, regions: int, seed: int) -> dict[str, float]:
    values, sites, covariates, truth = CASES[case](rng := np.random.default_rng([seed, len(case)]))
    is_daily = case != "maxima"
    margins = FIRST if is_daily else FIRST | {"kind": "gev", "site_effects": ["location", "scale"]}
    config = {
        "data": {
            "values": values,
            "sites": sites,
            "time_covariates": covariates,
            "threshold": 0.9 if is_daily else None,
        },
        "model": {"name": "gaussian"},
        "field": {"kind": "powered-exponential"},
        "margins": margins | {"trend": ["warming"]},
        "fixed": {"range": 0.4, "smoothness": 1, "ratio": 0.9999},
    }
    fitted, pool = margins_alone(config), Pool(Team(World()), quiet=True)
    worlds = attribution_table._worlds(fitted, [climate_of(fitted.problem, {"warming": own}) for own in (1, 0)])
    event = Event(1 / (PERIOD * (rows := fitted.days_per_year())), None)
    level = truth.level(event.chance, 1)
    true = np.column_stack([event.chance / truth.chance(level, 0), level - truth.level(event.chance, 0)])
    tables = {"sites": (attribution_table._of_sites(pool, worlds, event, rows, SITE_DRAWS, seed), true)}
    if seed < regions:
        table = attribution_table._of_region(
            pool, "all", worlds, event, np.full(len(sites), 1 / len(sites)), np.zeros(0), rows, REGION_DRAWS, seed
        )
        tables["region"] = table, np.array([[1, 0] if case == "none" else true_region(truth, sites, event.chance, rng)])
    found = {"warned of": float(Passes(values.to_numpy(), fitted.problem.dataset.dates).trend_in_time().is_clear)}
    for name, (table, wanted) in tables.items():
        lower, upper = (table[end].to_numpy().reshape(-1, 2) for end in ("lower", "upper"))
        covers = ((lower <= wanted + 1e-9) & (wanted - 1e-9 <= upper)).mean(axis=0)
        found |= {f"{name}: ratio": covers[0], f"{name}: change": covers[1]}
    return found | {"free form": float(fitted.problem.change.form == "free")}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--regions", type=int, default=100, help="the replicates that also have the region's mean")
    options = parser.parse_args()

    def job(pool: Pool) -> bool:
        is_met = True
        for case in options.cases:
            found = pd.DataFrame(pool.map(partial(replicate, case, options.regions), range(options.replicates), case))
            print(case, found.agg(["mean", "sem"]).round(3).to_string(), sep="\n", flush=True)
            covers = found.filter(like=":")
            least, most = (0.95 - 2 * covers.sem(), 1) if case == "none" else (0.9, 0.98)
            is_met &= bool(covers.mean().between(least, most).all())
        return is_met

    return int(not on_every_rank(job, quiet=False))


if __name__ == "__main__":
    sys.exit(main())
