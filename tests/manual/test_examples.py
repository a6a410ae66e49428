"""Each example runs, and prints the result that its story promises."""

import re
import runpy
import sys
import textwrap
from pathlib import Path

import pytest
import simpeg

ROOT = Path(__file__).parents[2]
NUMBER = r"(-?[\d,]*\.?\d+)"
# A line of the output, with # for each number, and the range that the truth allows each.
PROMISED = {
    "time_lapse": {
        "day 7: area # m2, ratio #": [(4, 8), (0.22, 0.45)],
        "day 14: area # m2, ratio #": [(7, 13), (0.22, 0.45)],
    },
    "regional": {"Excess mass: # times": [(0.9, 1.1)]},
    "survey_design": {"# readings, to a median depth of #": [(52, 52), (88, 90)]},
    "dcip_compact": {
        "conductive: at x = # m, from #": [(31, 36), (2.5, 5.5)],
        "resistive: at x = # m, from #": [(76, 82), (1.5, 4.5)],
    },
    "basin": {"greatest depth: #": [(1650, 1950)]},
    "joint_bodies": {"apart: overlap #": [(0, 0.55)], "shared: overlap #": [(0.65, 1)]},
    "lp_two_blocks": {
        "LP as in the paper: the first block is from # to #": [(10, 10), (90, 130)],
        "LP by default: the first block is from # to #": [(10, 10), (90, 130)],
        "Compact: the first block is from # to #": [(10, 10), (90, 130)],
    },
    "simulation_3d": {
        "The hill alone gives # to # ohm-m": [(85, 99), (115, 135)],
        "The conductor gives # ohm-m": [(20, 70)],
    },
    "holes_and_water": {
        "holes: conductive at x = # m, z = # m": [(3, 4), (-7, -6)],
        "lake: conductive at x = # m, z = # m": [(14.5, 15.5), (-4.2, -3)],
    },
    "sounding": {
        "layers: #, shift: #": [(3, 3), (1.04, 1.16)],
        "conductance of the conductor: # to #": [(0.33, 0.4), (0.4, 0.48)],
        "thickness of the conductor: # to #": [(0, 2), (4, 12)],
    },
    "cole_cole": {
        "time constant at x = 20 m: #": [(0.035, 0.07)],
        "time constant at x = 55 m: #": [(0.7, 1.4)],
    },
    "stock_script": {
        "bounded: chi2/N #, relative error #, overlap #": [(0.9, 1.1), (0, 0.5), (0.7, 1)]
    },
    "lp_slab": {
        "0% noise: overlap # as in the paper, # by default": [(0.99, 1), (0.95, 1)],
        "5% noise: overlap # as in the paper, # by default": [(0.7, 1), (0.7, 1)],
        "The top is at most # m deep": [(10, 20)],
    },
    "binary_pyramid": {
        "Binary genes: the worst cell is off by #": [(0, 0)],
        "Continuous genes: the worst cell is off by #": [(0.2, 1)],
    },
    "safo_workflow": {
        "compact  top # m, excess mass # t": [(2.5, 5), (147_000, 180_000)],
        "lp       top # m, excess mass # t": [(2.5, 5), (147_000, 180_000)],
    },
    "drill_hole": {
        "Excess mass: # to # t": [(145_000, 168_000), (163_800, 200_000)],
        "Drill # m at #, #": [(30, 40), (35, 58), (50, 112)],
        "Entry between # and # m": [(1, 4), (4, 7)],
    },
    "dcip_anar": {
        "occam: the target has # ohm-m and # ms": [(3, 30), (120, 500)],
        "robust: the target has # ohm-m and # ms": [(3, 30), (120, 500)],
    },
    "dcip_lines": {
        "Fence: conductive on # lines, strike # degrees": [(4, 4), (9, 19)],
        "3D: conductive at x = # m, strike # degrees": [(25, 32.5), (4, 24)],
    },
    "dcip_3d": {"The chargeability peaks at x = #, y = #, # m deep": [(24, 36), (5, 15), (3, 9)]},
    "dcip_holes": {
        "bodies: #": [(1, 1)],
        "first hole: enters at # to # m": [(2, 4), (4, 6)],
        "next hole: enters at # to # m": [(3.5, 4), (4, 4.5)],
    },
    "dcip_bodies": {
        "resistivity: #": [(16, 25)],
        "top_depth: #": [(16, 24)],
        "width: #": [(90, 110)],
    },
}
# These take the path of public field data, and are tested where those are.
ON_FIELD_DATA = {"bushveld"}


def test_every_example_is_checked():
    assert {path.stem for path in ROOT.glob("examples/*.py")} - ON_FIELD_DATA == set(PROMISED)


def printed_in_the_gallery(script):
    """The script's output from `make docs`, if that ran the present code on this SimPEG."""
    stamp = ROOT / "docs" / "gallery" / f"{script.stem}.simpeg"
    page, code = stamp.with_suffix(".rst"), [script, *ROOT.glob("simpeg_safo/**/*.py")]
    if not (stamp.exists() and page.exists()) or stamp.read_text() != simpeg.__version__:
        return None
    if min(stamp.stat().st_mtime, page.stat().st_mtime) < max(f.stat().st_mtime for f in code):
        return None
    blocks = re.findall(r"code-block:: none\n\n((?:    .*\n|\n)*)", page.read_text("utf-8"))
    return textwrap.dedent("".join(blocks))


@pytest.mark.filterwarnings("default::simpeg_safo.ConvergenceWarning")
@pytest.mark.parametrize("name", PROMISED)
def test_example_prints_what_it_promises(name, tmp_path, monkeypatch, capsys):
    script = ROOT / "examples" / f"{name}.py"
    if not (printed := printed_in_the_gallery(script)):
        monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path)])
        monkeypatch.chdir(tmp_path)
        runpy.run_path(str(script), run_name="__main__")
        printed = capsys.readouterr().out
        assert any(tmp_path.glob("*.png"))
    for line, ranges in PROMISED[name].items():
        found = re.search("^" + NUMBER.join(map(re.escape, line.split("#"))), printed, re.M)
        assert found, line
        for text, (low, high) in zip(found.groups(), ranges, strict=True):
            assert low <= float(text.replace(",", "")) <= high, found[0]
