"""The time of a cycle with each algebra, beside the cost by which `field.algebra = "auto"` chooses.

The data are simulated grids with small storms, large ones, and nothing censored. Run it on an idle machine.
It exits with status 1 if a cost is out by more than a factor of two, once the machine's speed is allowed for.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.common.harness import RUNS, processor
from benchmarks.common.simulated import write_grid
from hpcgsm.fitting.forecast import forecast
from hpcgsm.problem.algebra import cycle_nanoseconds
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

SIZES, THRESHOLDS = ((100, 1000), (400, 200)), (0.95, 0.7, "none")


def main() -> int:
    rows = []
    for (sites, days), threshold, algebra in product(SIZES, THRESHOLDS, ("sequential", "dense", "sparse")):
        if (threshold, algebra) == ("none", "sequential"):
            continue
        settings = [f"data.threshold={threshold}", f"field.algebra={algebra}", "inference.chains=1", "model.knots=25"]
        config = write_grid(RUNS / f"grid-{sites}-{days}", sites, days)
        problem = build_problem(load_config(config, [*settings, f"model.radius={0.1 * np.sqrt(sites)}"]))
        measured = forecast(problem).seconds_per_iteration / problem.config.sampler.cycles
        expected = cycle_nanoseconds(problem.model.algebra, problem.censored.observed, problem.model.field) / 1e9
        rows.append({"sites": sites, "threshold": threshold, "algebra": algebra, "seconds": measured, "cost": expected})
    table = pd.DataFrame(rows).eval("error = cost / seconds")
    table["error"] /= table["error"].median()
    print(f"{processor()}\n{table.to_string(index=False, float_format='{:.3g}'.format)}")
    return int(not table["error"].between(0.5, 2).all())


if __name__ == "__main__":
    sys.exit(main())
