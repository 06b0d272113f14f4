"""Finds the newest state of a run that is whole. It changes nothing on disk."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hpcgsm.base.errors import HpcgsmError
from hpcgsm.fitting.trace import Trace
from hpcgsm.mcmc.adaptation.length import LENGTH, PATH, WarmupLength
from hpcgsm.mcmc.ensemble import Ensemble
from hpcgsm.mcmc.scores import PREFIX, ScoreTally
from hpcgsm.store.checkpoints import Tally, list_checkpoints, read_chain, read_tally
from hpcgsm.store.draws import has_draws
from hpcgsm.store.names import CHAIN, POSTERIOR, from_stored
from hpcgsm.store.seals import DamagedError


class Progress(NamedTuple):
    checkpoint: Path | None
    """None for a new run."""
    tally: Tally
    trace: Trace


def resume(
    directory: Path, chains: Ensemble, warmup: WarmupLength, scores: ScoreTally, warn: Callable[[str], None]
) -> Progress:
    """A checkpoint counts only if all the draws before it can be read too."""
    passed: list[str] = []
    for path in list_checkpoints(directory):
        try:
            tally, of_leader = read_tally(path), []
            for number in range(chains.chains):
                for days in chains.pieces:
                    chains.restore(number, arrays := from_stored(CHAIN, read_chain(path, number, days)), days)
                of_leader.append({name: own for name, own in arrays.items() if name.startswith((LENGTH, PATH, PREFIX))})
            trace = Trace(directory, max(0, tally.iterations_done - int(of_leader[0][LENGTH])))
        except DamagedError as error:
            passed.append(str(error))
            continue
        warmup.restore(of_leader)
        scores.restore(of_leader)
        for reason in passed:
            warn(f"{reason} Falling back to the checkpoint of iteration {tally.iterations_done:,}.")
        return Progress(path, tally, trace)
    if has_draws(directory) or (passed and (directory / POSTERIOR).exists()):
        raise HpcgsmError(
            f"{directory} cannot be resumed. {passed[-1] if passed else 'It has no checkpoint.'} Nothing there was "
            "changed. Restore the file, or give --restart to set this run aside and make the same draws again."
        )
    for reason in passed:
        warn(f"{reason} No draw had been kept, so the fit starts again.")
    return Progress(None, Tally(), Trace(directory, 0))
