"""The archives that we know. A new one needs a module, and a place in this list."""

from hpcgsm.data.readers.archives.base import Archive
from hpcgsm.data.readers.archives.bom import Bom
from hpcgsm.data.readers.archives.camels import Camels
from hpcgsm.data.readers.archives.canada import Canada
from hpcgsm.data.readers.archives.ecad import Ecad
from hpcgsm.data.readers.archives.ghcn import Ghcn
from hpcgsm.data.readers.archives.knmi import Knmi
from hpcgsm.data.readers.archives.meteo_france import MeteoFrance
from hpcgsm.data.readers.archives.usgs import Usgs
from hpcgsm.data.readers.tables.grid import Grid

ARCHIVES = (Ghcn(), Usgs(), Camels(), Ecad(), Knmi(), Bom(), MeteoFrance(), Canada())


def archive_of(grid: Grid) -> Archive:
    return next((own for own in ARCHIVES if own.wrote(grid)), Archive())
