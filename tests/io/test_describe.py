import argparse
import json

import pytest

from simpeg_safo import InputError
from simpeg_safo.cli import _info


@pytest.fixture
def info(capsys):
    def info(*words):
        parser = argparse.ArgumentParser()
        _info.add_parser(parser.add_subparsers())
        _info.run(parser.parse_args(["info", *map(str, words)]))
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in words else printed

    return info


@pytest.mark.parametrize(
    ("name", "format", "kind", "n_data"),
    [
        ("ubc gravity", "UBC gravity observations", "gravity", 4),
        ("table", "delimited text", "gravity", 4),
        ("bare table", "delimited text", "gravity", 4),
        ("geosoft", "Geosoft XYZ", "gravity", 4),
        ("surfer", "Surfer text grid", "gravity", 6),
        ("wenner", "RES2DINV Wenner", "resistivity and ip", 4),
        ("general", "RES2DINV general array", "resistivity", 3),
        ("bert", "BERT", "resistivity", 3),
        ("ubc surface", "UBC DCIP2D surface", "resistivity", 3),
        ("ubc legacy", "UBC DCIP2D legacy", "resistivity", 3),
        ("ubc simple", "UBC DCIP2D simple", "resistivity", 2),
        ("protocol", "R2 protocol", "resistivity", 3),
        ("windows", "RES2DINV general array", "resistivity and ip", 3),
        ("mesh", "UBC tensor mesh", "mesh", None),
        ("topography", "delimited text", "topography", 3),
        ("holes", "delimited text", "drill holes", 2),
        ("depths", "delimited text", "depth table", 2),
    ],
)
def test_every_format_is_told_by_its_content(name, format, kind, n_data, info, save, formats):
    found = info(save(formats.samples[name][0]), "--json")
    assert (found["format"], found["kind"], found.get("n_data")) == (format, kind, n_data)


def test_ranges_units_and_notes(info, save, formats):
    path = save(formats.samples["wenner"][0])
    found = info(path, "--json")
    assert found["ranges"]["apparent_resistivity"] == pytest.approx([90.75, 120.5])
    assert (found["ranges"]["ip"], found["units"]["ip"]) == ([-1.5, 4.25], "mV/V")
    assert "90.75 to 120.5 ohm-m" in info(path) and "along the ground" in info(path)


def test_a_table_with_several_anomalies_lists_its_columns(info, save):
    path = save("x,y,z,faa,cba\n0,0,0,1,2\n5,0,0,3,4\n")
    assert info(path, "--json")["ranges"]["column 'cba'"] == [2, 4]
    assert info(path, "--json", "--columns", "cba")["ranges"]["gz"] == [2, 4]


def test_a_damaged_file_is_an_error(info, save):
    with pytest.raises(InputError, match="declares 3 rows"):
        info(save("3\n0 0 0 1\n5 0 0 2\n"))


def test_every_field_survey(field_data, info):
    counts = {
        "aichig/*.dat": [663, 459],
        "bert/*.[do][ah]?": [1223, 116, 835, 222],
        "century/*/*.OBS": [173, 173, 151, 151],
        "clear_lake/*": [2929],
        "laguna_del_maule/*.grv": [191],
        "res2dinv/*": [259, 116, 610, 591, 739, 540, 228, 162, 295],
        "ubc_dcip2d/obs*": [99, 98, 99, 98],
    }
    for pattern, expected in counts.items():
        assert [info(p, "--json")["n_data"] for p in sorted(field_data.glob(pattern))] == expected
