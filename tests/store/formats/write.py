"""Writes the runs that stand for a format, with what the program that wrote them went on to give.

It uses public names alone, so it runs on any release. Once a format is released, its archive is never written again.
Each case has a configuration, its run directory, and in `expected/` its answers and the draws of a longer run.
"""

import json
import os
import re
import shutil
import tarfile
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import hpcgsm

SITES, DAYS, MORE_DRAWS, LONG_DRAWS = 6, 60, 2, 2000
DATA = 'data = { values = "values.csv", sites = "sites.csv", threshold = 0.7 }\n'
CHAINS = "inference = { chains = 2, warmup = 40, draws = 10 }\n"
CASES = {
    "stretched": DATA + CHAINS + 'model.knots = "knots.csv"\nfield.mesh_edge = 0.1\nmargins.covariates = ["elev"]\n',
    "sparse": DATA
    + CHAINS
    + 'model.knots = 3\nfield = { algebra = "sparse", mesh_edge = 0.3, mesh_extension = 1.0 }\n',
    "copula": DATA + CHAINS + 'model.name = "student"\nfield.kind = "matern"\nmargins.kind = "gpd"\n',
    "walk": DATA
    + CHAINS
    + 'model = { name = "hot", estimate = ["smoothness"] }\nfield = { kind = "matern", algebra = "dense" }\n'
    'margins = { kind = "gpd", joint = false }\n',
    "ranks": DATA + CHAINS + 'model.name = "laplace"\nfield.kind = "matern"\nmargins.kind = "ranks"\n',
    "bootstrap": DATA + 'model.name = "student"\ninference = { method = "censored", bootstrap = 3 }\n',
    "profile": DATA.replace("0.7", '"none"') + 'model.name = "student"\n'
    'inference = { method = "likelihood", profile = { df = [3.0, 9.0] } }\n',
}
HELD_SHAPE = DATA + CHAINS + 'model.name = "laplace"\nfield.kind = "matern"\nfixed.margin_shape = 0.0\n'
HELD_SHAPE += 'margins = { kind = "gpd", joint = false, splines = 4 }\n'
CHANGING = 'data = { values = "summers.csv", sites = "places.csv", threshold = 0.8 }\n' + CHAINS
CHANGING += 'model = { name = "gaussian", persistence = true }\nfield.kind = "matern"\n'
CHANGING += 'margins = { kind = "gpd", joint = false, trend = ["year"], season = 1 }\n'


def write_data():
    rng = np.random.default_rng(0)
    places = rng.uniform(size=(SITES, 2))
    correlation = np.exp(-2 * np.linalg.norm(places[:, None] - places, axis=2))
    values = 3 + rng.multivariate_normal(np.zeros(SITES), correlation, DAYS) * (1 + rng.pareto(4, (DAYS, 1)))
    values[rng.uniform(size=values.shape) < 0.1] = np.nan
    ids = pd.Index([f"s{number}" for number in range(SITES)], name="site")
    pd.DataFrame(values, pd.date_range("2001-01-01", periods=DAYS, name="date"), ids).round(4).to_csv("values.csv")
    sites = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "elev": rng.uniform(0, 900, SITES)}, ids).round(4)
    sites.to_csv("sites.csv")
    sites[["x", "y"]][:3].to_csv("knots.csv", index=False)


def fit_case(name, text):
    Path(f"{name}.toml").write_text(f'{text}run.directory = "{name}"\n')
    return hpcgsm.fit(tomllib.loads(Path(f"{name}.toml").read_text()), quiet=True)


def longer(name, key, more):
    """The same fit with that many more draws or replicates, made without a break."""
    config = tomllib.loads(Path(f"{name}.toml").read_text())
    config["inference"][key] += more
    run = hpcgsm.fit(config | {"run": {"directory": "longer"}}, quiet=True)
    found = run.posterior, run.summary
    shutil.rmtree("longer")
    return found


def write_cases():
    write_data()
    for name, text in CASES.items():
        run = fit_case(name, text)
        hpcgsm.return_levels(run, [2, 50], draws=20, output=f"expected/{name}_levels.csv", quiet=True)
        hpcgsm.simulate(run, 3, output=f"expected/{name}_days.csv", quiet=True)
        if key := "draws" if "draws" in text else "bootstrap" if "bootstrap" in text else None:
            longer(name, key, MORE_DRAWS)[0].to_netcdf(f"expected/{name}_draws.nc", engine="h5netcdf")
    longer("ranks", "draws", LONG_DRAWS)[1].to_csv("expected/ranks_summary.csv")
    fit_case("held_shape", HELD_SHAPE)
    # One run has every answer in its default place.
    hpcgsm.return_levels("ranks", [2], regions="elev", draws=2, quiet=True)
    hpcgsm.predict("ranks", "2001-01-02", samples=50, quiet=True)
    hpcgsm.simulate("ranks", 3, output="ranks/simulated.nc", quiet=True)
    hpcgsm.report("ranks", pdf=True, quiet=True)
    hpcgsm.explore("ranks.toml")


def write_changing():
    """This run has a trend, the season and persistence."""
    rng, days = np.random.default_rng(1), pd.date_range("2001-01-01", "2006-12-31", name="date")
    days, sites = days[days.month.isin([6, 7])], pd.read_csv("sites.csv", index_col=0)
    noise = rng.standard_normal((len(days) + 1, SITES)) + rng.standard_normal((len(days) + 1, 1))
    values = 20 + noise[1:] + noise[:-1] + 0.2 * (days.year.to_numpy() - 2001)[:, None]
    pd.DataFrame(values, days, sites.index).round(2).to_csv("summers.csv")
    sites.rename(columns={"x": "lon", "y": "lat"}).to_csv("places.csv")
    run = fit_case("changing", CHANGING)
    hpcgsm.return_levels(run, [2, 50], draws=20, output="expected/changing_levels.csv", quiet=True)
    hpcgsm.simulate(run, years=1, output="expected/changing_years.csv", quiet=True)
    hpcgsm.attribute(run, {"year": 2006}, {"year": 2001}, period=2, draws=40, quiet=True)
    for name in ("netcdf", "climada"):
        hpcgsm.events(run, 2, format=name, quiet=True)


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    home = Path(__file__).absolute().parent
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_cases()
        write_changing()
        for manifest in Path().glob("*/run.json"):
            manifest.write_text(manifest.read_text().replace(f"{Path.cwd()}/", "/project/"))
        for page in Path().rglob("*.html"):  # their pictures would be most of the archive
            page.write_text(re.sub(r'base64,[^"]*', "base64,", page.read_text()))
        version = json.loads(Path("ranks/run.json").read_text())["format_version"]
        with tarfile.open(home / f"{version}.tar.xz", "w:xz") as archive:
            for path in sorted(Path().iterdir()):
                archive.add(path, filter=anonymous)
