"""Reads data as a configuration would."""

from hpcgsm.config.schema import DataSection
from hpcgsm.data.dataset import load_dataset


def load(values, sites=None, **settings):
    values, sites = (str(own) if hasattr(own, "suffix") else own for own in (values, sites))
    return load_dataset(DataSection(values=values, sites=sites, **settings))


def read_texts(folder, values, sites=None, **settings):
    paths = []
    for name, content in (("values.csv", values), ("sites.csv", sites)):
        paths.append(None if content is None else folder / name)
        if content is not None:
            paths[-1].write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(*paths, **settings)
