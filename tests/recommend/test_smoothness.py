import tomllib

import numpy as np
import pandas as pd
import pytest

import hpcgsm
from hpcgsm.model.fields.dense import MaternField

GRID = np.stack(np.meshgrid(np.arange(18.0), np.arange(18.0)), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize(("smoothness", "length", "is_freed"), [(0.5, 20, False), (1, 6, False), (2.5, 2.5, True)])
def test_init_frees_the_smoothness_of_a_smooth_grid_alone(tmp_path, rng, smoothness, length, is_freed):
    z = MaternField(GRID, 24.0).simulate({"smoothness": smoothness, "range": length, "ratio": 0.9999}, 3000, rng)
    ids = pd.Index([f"s{i}" for i in range(len(GRID))], name="site")
    pd.DataFrame(GRID, ids, ["x", "y"]).to_csv(tmp_path / "sites.csv")
    dates = pd.date_range("2001-01-01", periods=len(z), name="date")
    pd.DataFrame(np.exp(z / 2), dates, ids).to_csv(tmp_path / "values.csv", float_format="%.6g")
    given = {"data.threshold": 0.9, "margins.kind": "ranks"}
    path = hpcgsm.init(tmp_path / "values.csv", tmp_path / "sites.csv", set=given, output=tmp_path / "run.toml")
    config = tomllib.loads(path.read_text())
    assert config["field"]["kind"] == "vecchia"
    assert config["model"].get("estimate", []) == ["smoothness"] * is_freed
