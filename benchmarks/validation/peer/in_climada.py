"""Loads a hazard file in CLIMADA, and prints its loss curve as JSON. It runs in CLIMADA's own environment.

Each site has a value of 1, of which a share is lost that rises in a straight line between two intensities.
"""

import json
import sys

import numpy as np
from climada.engine import ImpactCalc
from climada.entity import Exposures, ImpactFunc, ImpactFuncSet
from climada.hazard import Hazard

path, harmless, ruinous, *periods = sys.argv[1:]
hazard = Hazard.from_hdf5(path)
hazard.check()
places, kind = hazard.centroids, hazard.haz_type
exposures = Exposures(
    lat=places.lat, lon=places.lon, value=np.ones(places.size), data={f"impf_{kind}": [1] * places.size}
)
intensities = np.array([0, float(harmless), float(ruinous)])
damage = ImpactFunc(kind, 1, intensities, mdd=np.array([0.0, 0, 1]), paa=np.ones(3), intensity_unit=hazard.units)
impact = ImpactCalc(exposures, ImpactFuncSet([damage]), hazard).impact()
curve = impact.calc_freq_curve([float(own) for own in periods]).impact
print(json.dumps({"mean": impact.aai_agg, "curve": curve.tolist(), "first": hazard.get_event_date()[0]}))
