import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcgsm.base.errors import warn
from hpcgsm.base.formatting import duration, labelled
from hpcgsm.cli.options import Config, Json, Overrides

if TYPE_CHECKING:
    from hpcgsm.problem.build import Problem


def _facts(problem: "Problem") -> dict[str, Any]:
    import numpy as np

    from hpcgsm.fitting.allocation import worthwhile_allocation
    from hpcgsm.fitting.forecast import forecast
    from hpcgsm.fitting.memory import memory_need, shortage
    from hpcgsm.parallel.machine import machine
    from hpcgsm.problem.sampler import sampler_options

    observed, knots, mesh = problem.censored.observed, problem.knots, problem.mesh
    days, sites = observed.values.shape
    need = memory_need(problem, sampler_options(problem))
    lacking = shortage(need, [machine()])
    expected = None if lacking else forecast(problem)
    facts = {
        "files": problem.dataset.files,
        "sites": sites,
        "days": days,
        "missing": int(days * sites - observed.exceeds.sum() - observed.censored.sum()),
        "exceedances": int(observed.exceeds.sum()),
        "data_digest": problem.dataset.digest,
        "dates": problem.dataset.dates[:1] + problem.dataset.dates[-1:],
        "blocks": problem.blocks.description,
        "extremes": [float(end(problem.dataset.values)) for end in (np.nanmin, np.nanmax)],
        "units": problem.dataset.units,
        "diameter": problem.dataset.sites.diameter,
        "estimated": list(problem.model.slices),
        "memory_bytes": round(need.on_node(1, 1)),
        "memory_bytes_per_further_rank": round(need.of_each_rank),
        "worth_asking_for": worthwhile_allocation(problem)._asdict(),
        "method": problem.config.inference.method,
        "algebra": problem.model.algebra,
        "warnings": problem.warnings + ([lacking] if lacking else []),
    }
    if expected:
        facts |= asdict(expected)
    if knots:
        facts["knots"] = {"count": len(knots.coordinates), "radius": knots.radius, "radius_limits": knots.radius_limits}
    if mesh:
        vertices = int(mesh.triangulation.nvertices)
        facts["mesh"] = {"vertices": vertices, "edge": mesh.edge, "resolved_ranges": mesh.resolved_ranges}
    return facts


def _time(facts: dict[str, Any]) -> str:
    step, least, most = duration(facts["seconds_per_iteration"]), facts["least_seconds"], facts["most_seconds"]
    if least is None:
        return f"about {step} an evaluation of the likelihood on one rank. How many the search needs cannot be known."
    if least == most:
        return f"about {duration(least)} on one rank, for {facts['iterations']:,} iterations of each chain"
    return (
        f"about {step} an iteration on one rank. How many convergence needs cannot be known before the fit: "
        f"it can take from {duration(least)} to {duration(most)}, and status says more as it runs."
    )


def _ranks(facts: dict[str, Any]) -> str:
    ranks, speed_up, size = facts["worth_asking_for"].values()
    if ranks == 1:
        return "1 is enough"
    text = f"{ranks:,} are worth asking for, with {size / 1e6:,.0f} MB a rank. "
    text += f"They should be about {speed_up:.{int(speed_up < 10)}f} times "
    if facts.get("least_seconds") is None:
        return text + "as fast as one."
    seconds = facts["typical_seconds"] / speed_up
    return text + f"as fast as one, and take about {duration(seconds)} for {facts['iterations']:,} iterations."


def _as_text(facts: dict[str, Any], unit: str) -> str:
    def between(limits: tuple[float, float]) -> str:
        return f"{limits[0]:.4g} to {limits[1]:.4g}{unit}"

    cells, units = facts["sites"] * facts["days"], (", in " if facts["units"][:1].isdigit() else " ") + facts["units"]
    rows = {"read": ("\n" + " " * len("exceedances  ")).join(facts["files"])} if facts["files"] else {}
    rows |= {
        "sites": f"{facts['sites']:,}, at most {facts['diameter']:.4g}{unit} apart",
        "days": f"{facts['days']:,}"
        + (", from {} to {}".format(*facts["dates"]) if facts["dates"] else ", with no dates"),
        "blocks": facts["blocks"],
        "values": "from {:.4g} to {:.4g}{}".format(*facts["extremes"], units).strip(),
        "missing": f"{facts['missing']:,} ({facts['missing'] / cells:.1%})",
        "exceedances": f"{facts['exceedances']:,} ({facts['exceedances'] / (cells - facts['missing']):.1%})",
        "estimated": ", ".join(facts["estimated"]),
        "mesh": "none, since this field needs none",
    }
    if mesh := facts.get("mesh"):
        rows["mesh"] = f"{mesh['vertices']:,} vertices, for ranges from {between(mesh['resolved_ranges'])}"
    if knots := facts.get("knots"):
        rows["knots"] = f"{knots['count']}, radius {knots['radius']:.4g} (sensible: {between(knots['radius_limits'])})"
    first, further = facts["memory_bytes"] / 1e6, facts["memory_bytes_per_further_rank"] / 1e6
    rows["algebra"] = facts["algebra"]
    rows["memory"] = f"about {first:,.0f} MB on one rank, and {further:,.0f} MB for each further one"
    if "iterations" in facts:
        rows["time"] = _time(facts)
    rows["ranks"] = _ranks(facts)
    return labelled(rows)


def check(config: Config, overrides: Overrides = None, as_json: Json = False) -> None:
    """Validate a fit's data and settings, and say what it will take. Writes nothing."""
    from hpcgsm.problem.build import build_problem
    from hpcgsm.problem.configuration import load_config
    from hpcgsm.store.problem import with_stored_algebra

    loaded = load_config(config, overrides or ())
    problem = build_problem(with_stored_algebra(loaded, Path(loaded.run.directory)))
    facts = _facts(problem)
    print(
        json.dumps(facts, indent=2) if as_json else _as_text(facts, " km" if problem.dataset.sites.projection else "")
    )
    for warning in facts["warnings"]:
        warn(warning)
