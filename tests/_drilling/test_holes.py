import csv
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from simpeg_safo._drilling.holes import ProposedHole, describe_holes, hole_statistics, percentiles
from simpeg_safo.io._results.holes import write_holes
from simpeg_safo.plotting._holes import draw_holes

ENTRIES = np.r_[np.arange(10.0, 29.0), np.nan]
HOLE = ProposedHole(
    target="=ore",
    position=(120.0,),
    easting=500120.5,
    northing=7012345.25,
    elevation=300.0,
    evidence={"lines": 2},
    **hole_statistics(ENTRIES, ENTRIES + 30),
)


def test_statistics_count_misses_and_never_promise_a_hit():
    assert (HOLE.entry, HOLE.entry_range, HOLE.thickness) == (19, (11, 27), 30)
    assert HOLE.chance == 20 / 22
    assert 55 < HOLE.length < 58
    assert hole_statistics([5.0] * 8, [9.0] * 8)["chance"] == 0.9


def test_a_further_draw_falls_between_the_percentiles_four_times_in_five():
    draws = np.random.default_rng(0).normal(size=(10, 20_000))
    low, _, high = percentiles(draws[1:])
    assert abs(np.mean((low < draws[0]) & (draws[0] < high)) - 0.8) < 0.015


def test_table_keeps_map_coordinates_and_text(tmp_path):
    write_holes(tmp_path, [])
    assert not list(tmp_path.iterdir())
    write_holes(tmp_path, [HOLE, replace(HOLE, easting=None, northing=None)])
    first, second = csv.DictReader((tmp_path / "holes.csv").read_text().splitlines())
    assert (first["target"], first["northing"], first["lines"]) == ("'=ore", "7012345.25", "2")
    assert (second["hole"], second["easting"], second["distance"]) == ("2", "", "120")
    assert "19 (11 to 27)  91 %" in describe_holes([HOLE])[-1]


def test_a_hole_is_drawn_down_from_its_collar_and_only_on_its_section():
    ax = Figure().subplots()
    ax.set(xlim=(0, 200), ylim=(200, 310))
    draw_holes(ax, [HOLE, HOLE], [np.nan, 50.0])
    assert ax.lines[1].get_xydata().tolist() == [[50, 289], [50, 273]]
    assert [text.get_text() for text in ax.texts] == ["H2, 91 %"]
    assert ax.get_ylim() == (200, 310)
