import json

from hpcgsm.base.formatting import count, duration, labelled, progress_line
from hpcgsm.cli.options import Json, RunDirectory

RANKS_PER_LINE = 16


def _working(shares: list[float]) -> dict[str, str]:
    rows = {"working": f"{sum(shares) / len(shares):.0%} of the ranks' time, which is otherwise spent waiting"}
    for first in range(0, len(shares), RANKS_PER_LINE):
        own = shares[first : first + RANKS_PER_LINE]
        rows[f"  ranks {first}-{first + len(own) - 1}"] = " ".join(f"{share:4.0%}" for share in own)
    return rows


def status(run: RunDirectory, as_json: Json = False) -> None:
    """Show a run's progress, ESS, R-hat, time left and how busy its ranks are. Safe while it is live."""
    from hpcgsm.store.manifest import read_manifest
    from hpcgsm.store.status import read_status

    read_manifest(run)
    found = read_status(run)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    warmup, sampling = duration(found["warmup_cpu_seconds"]), duration(found["sampling_cpu_seconds"])
    rows = {
        "state": f"{found['state']}: {found['message']}" if found["message"] else found["state"],
        "progress": progress_line(found),
        "layout": count(found["ranks"], "rank"),
        "CPU time": sampling,
    }
    if "chains" in found:
        rows["layout"] = f"{count(found['chains'], 'chain')} on {rows['layout']}"
        rows["CPU time"] = f"{warmup} in warm-up, {sampling} in sampling"
    if len(found.get("groups", ())) > 1:
        rows["layout"] += f", in groups of {', '.join(map(str, found['groups']))}"
    if len(shares := found.get("working_shares", ())) > 1 and None not in shares:
        rows |= _working(shares)
    if found["nonfinite_proposals"] or found["nonfinite_day_proposals"]:
        rows["not finite"] = (
            f"{found['nonfinite_proposals']:,} proposals of the parameters and "
            f"{found['nonfinite_day_proposals']:,} of a day's latents, all rejected"
        )
    for name, own in found.get("diagnostics", {}).items():
        if own["ess_bulk"] and own["rhat"]:
            rows[name] = f"bulk ESS {own['ess_bulk']:.0f}, R-hat {own['rhat']:.3f}"
    print(labelled(rows))
