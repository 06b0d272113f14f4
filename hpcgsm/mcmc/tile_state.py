"""All that one chain keeps of one tile from one iteration to the next, and its arrays in a checkpoint."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.likelihood.records import Latents
from hpcgsm.mcmc.kernels.latent_ghmc import LatentMemory, LatentTuning
from hpcgsm.mcmc.kernels.rounding import Places
from hpcgsm.mcmc.latent_maps.base import LatentMap
from hpcgsm.mcmc.latent_maps.shear import ShearMap
from hpcgsm.mcmc.latent_maps.stretch import StretchMap

MOMENTA = tuple(f"{name}.momentum" for name in Latents._fields)
LEARNED = ("firmness", "own_shifts", "mean_score")  # of a stretch
BY_EXCEEDANCE = ("nugget_noise", "nugget_noise.momentum", "places")
"""The arrays whose width is the tile's largest number of exceedances, unless it is 0 for every tile."""


class TileState(NamedTuple):
    latents: Latents
    memory: LatentMemory
    tuning: LatentTuning
    latent_map: LatentMap
    places: Places

    def arrays(self, dimension: int) -> dict[str, Any]:
        """Each has one row a day. A tile that is not sheared has a shear of no latents."""
        momenta = np.hsplit(self.memory.momentum, np.cumsum([part.shape[1] for part in self.latents[:-1]]))
        shear = self.latent_map
        if not isinstance(shear, ShearMap):
            shear = ShearMap.initial(len(self.memory.momentum), 0, dimension)
        of_shear = {"shear.precision": shear.precision, "shear.mode_sensitivity": shear.mode_sensitivity}
        of_latents = self.latents._asdict() | dict(zip(MOMENTA, momenta, strict=True)) | self.tuning._asdict()
        of_places = {"places": self.places.latents, "places.log_step": self.places.log_step}
        is_stretched, nothing = isinstance(self.latent_map, StretchMap), self.memory.momentum[:, :0]
        of_stretch = {
            f"stretch.{name}": getattr(self.latent_map, name) if is_stretched else nothing for name in LEARNED
        }
        return of_latents | of_shear | of_places | of_stretch

    @classmethod
    def of(cls, arrays: Mapping[str, Array], initial_map: LatentMap) -> Self:
        """Takes what `arrays` gave. A stretch's coefficients are those of all the tiles, so the leader has them."""
        latents = Latents(*(arrays[name] for name in Latents._fields))
        memory = LatentMemory(np.hstack([arrays[name] for name in MOMENTA], dtype=np.float32))
        shear = ShearMap(*(arrays[f"shear.{name}"].astype(np.float32) for name in ("precision", "mode_sensitivity")))
        latent_map = shear if isinstance(initial_map, ShearMap) else initial_map
        if isinstance(initial_map, StretchMap) and initial_map.own_shifts.size:
            learned: dict[str, Any] = {name: arrays[f"stretch.{name}"] for name in LEARNED}
            latent_map = replace(initial_map, **learned)
        places = Places(arrays["places"], arrays["places.log_step"])
        return cls(latents, memory, LatentTuning(arrays["log_step"], arrays["curvature"]), latent_map, places)
