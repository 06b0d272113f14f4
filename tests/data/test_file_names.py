"""An accent in a path is found in either of Unicode's forms."""

import itertools
import unicodedata
from pathlib import Path

import pytest

from hpcgsm.base.errors import InputError
from hpcgsm.data.dataset import load_dataset
from hpcgsm.problem.configuration import load_config

FORMS = ["NFC", "NFD"]
SITES = "site,x,y\na,0,0\nb,1,2\n"


def write(folder, form, name, text):
    path = folder / unicodedata.normalize(form, name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, "utf-8")
    return path


def year(number):
    return f"date,a,b\n{number}-01-13,1,2\n{number}-01-14,3,5\n"


@pytest.mark.parametrize(("given", "stored"), list(itertools.product(FORMS, FORMS)))
@pytest.mark.parametrize("values", ["Sóller/año1.csv", "Sóller/año*.csv", "S?ll*/a[ñ]o?.csv", "Sóller\\año1.csv"])
@pytest.mark.parametrize("source", ["file", "mapping"])
def test_every_path_of_a_configuration_is_found(tmp_path, monkeypatch, given, stored, values, source):
    write(tmp_path, stored, "Sóller/año1.csv", year(2001))
    sites = write(tmp_path, stored, "Sóller/estación.csv", SITES)
    run = write(tmp_path, stored, "été/manifest.json", "{}").parent
    texts = (unicodedata.normalize(given, own) for own in (values, "Sóller/estación.csv", "été/new"))
    values, places, directory = texts
    settings = {
        "data": {"values": values, "sites": places},
        "model": {"knots": places},
        "run": {"directory": directory},
    }
    lines = [f"{section}.{key} = '{own}'" for section, keys in settings.items() for key, own in keys.items()]
    write(tmp_path, stored, "café.toml", "\n".join(lines))
    monkeypatch.chdir(tmp_path)
    config = load_config(unicodedata.normalize(given, "café.toml") if source == "file" else settings)
    assert load_dataset(config.data).values.tolist() == [[1, 2], [3, 5]]
    assert Path(config.model.knots).samefile(sites)
    assert Path(config.run.directory).parent.samefile(run)


def test_a_pattern_takes_both_forms_and_no_hidden_file_in_a_folder_with_brackets(tmp_path):
    folder = tmp_path / "rain [mm]"
    for form, name, number in (("NFC", "año1.csv", 2001), ("NFD", "año2.csv", 2002), ("NFC", "._año3.csv", 2003)):
        write(folder, form, name, year(number))
    write(folder, "NFC", "sites.csv", SITES)
    config = load_config(write(folder, "NFC", "run.toml", '[data]\nvalues = "*año*.csv"\nsites = "sites.csv"'))
    assert load_dataset(config.data).dates == ["2001-01-13", "2001-01-14", "2002-01-13", "2002-01-14"]


def test_a_name_with_a_hard_space_is_found_unless_another_looks_the_same(tmp_path):
    path = write(tmp_path, "NFC", "rain\xa01.csv", year(2001))
    config = write(tmp_path, "NFC", "run.toml", f'[data]\nvalues = "{path.name}"')
    assert load_config(config).data.values == str(path)
    write(tmp_path, "NFC", "rain\u202f1.csv", year(2002))
    with pytest.raises(InputError, match="Rename all but one"):
        load_config(config)
