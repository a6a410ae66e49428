import dataclasses

import numpy as np
import pytest

from simpeg_safo import InputError
from simpeg_safo.io._internal import read_logs
from simpeg_safo.maps import Shape
from simpeg_safo.resistivity import Body, design, invert, propose_holes, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::simpeg_safo.InputWarning")

LAYOUT = design.make_array("dipole-dipole", np.c_[5.0 * np.arange(13), np.full(13, 50)], levels=5)
ORE = Body(Shape("box", [(21, 40.5), (38, 46)]), 15, name="ore")
LOG = [(27, 0, 4, 100), (27, 4, 9.5, 15), (27, 9.5, 12, 100)]


def placed(line, northing):
    x = line.electrodes[:, 0]
    return dataclasses.replace(line, map_coordinates=np.c_[5e5 + x, 0 * x + northing])


@pytest.fixture(scope="module")
def line():
    return placed(synthetic.simulate(LAYOUT, [Body(None, 100), ORE]), 4e6)


@pytest.fixture(scope="module")
def smooth(line):
    return invert(line)


def test_the_first_hole_meets_the_body_within_its_range(smooth):
    hole = smooth.holes[0]
    assert hole.target == "conductive" and hole.chance > 0.7
    assert hole.position[0] == pytest.approx(29.5, abs=2)
    assert (hole.easting - 5e5, hole.northing) == pytest.approx((hole.position[0], 4e6))
    assert hole.entry_range[0] < 4 < hole.entry_range[1] < hole.length
    assert hole.elevation == pytest.approx(50) and hole.evidence == {"methods": 1, "lines": 1}
    assert smooth.tables["holes"][0]["chance"] == hole.chance


def test_layers_are_no_target():
    line = synthetic.simulate(LAYOUT, [Body(None, 300), Body(Shape("cover", [(0, 4)]), 40)])
    assert all(hole.chance < 0.3 for hole in invert(line).holes)


def test_methods_and_lines_are_counted_and_leave_the_chance_alone(line, smooth):
    beside = dataclasses.replace(smooth, profile=placed(line, 4e6 + 10))
    holes = propose_holes([beside, smooth, invert(line, "robust")])
    assert [hole.evidence for hole in holes[:2]] == [
        {"methods": 2, "lines": 2},
        {"methods": 1, "lines": 2},
    ]
    assert holes[0].target == "line 2: conductive" and holes[0].chance == smooth.holes[0].chance
    with pytest.raises(InputError, match="Expected results"):
        propose_holes([line])


def test_a_log_holds_its_cells_and_narrows_the_next_hole(line, smooth):
    result = invert(line, drill_holes=LOG)
    cell = np.argmin(np.linalg.norm(result.mesh.cell_centers - [27, 43], axis=1))
    assert result.resistivity[cell] == pytest.approx(15)
    hole = result.holes[0]
    assert np.ptp(hole.entry_range) < np.ptp(smooth.holes[0].entry_range) / 2
    assert hole.entry_range[0] < 4 < hole.entry_range[1] and abs(hole.position[0] - 27) >= 2.5


def test_a_barren_log_is_not_proposed_again(smooth):
    x = smooth.holes[0].position[0]
    drilled = dataclasses.replace(smooth, details={"drill_holes": [(x, 0, 15, 100)]})
    assert all(abs(hole.position[0] - x) > 5 for hole in propose_holes(drilled))


def test_a_fitted_body_gives_its_own_hole(line):
    hole = invert(line, "polygons", bodies=[ORE]).holes[0]
    assert hole.target == "ore" and hole.evidence["methods"] == 2 and hole.chance > 0.9
    assert hole.entry_range[0] < 4 < hole.entry_range[1] < 5.5 and hole.length > 9


@pytest.mark.parametrize(
    ("logs", "message"),
    [
        ([(27, 0, 4)], "needs rows of x, from"),
        ([(27, 4, 2, 10)], "deeper than"),
        ([(27, 0, 4, -1)], "resistivity"),
        ([(900, 0, 4, 10)], "outside the survey"),
        ([(27, 0, 0.01, 10)], "half of a cell"),
    ],
)
def test_bad_logs_are_named(line, logs, message):
    with pytest.raises(InputError, match=message):
        invert(line, drill_holes=logs)


def test_logs_are_read_along_the_line_or_from_the_map(line, tmp_path):
    path = tmp_path / "logs.csv"
    path.write_text("hole,easting,northing,from,to,rho (ohm-m),ip\nA,500027,4000003,4,9.5,15,\n")
    path.write_text(path.read_text() + "A,500027,4000003,9.5,12,100,3\n")
    expected = [[27, 4, 9.5, 15, np.nan], [27, 9.5, 12, 100, 3]]
    np.testing.assert_allclose(read_logs(path, line), expected)
    with pytest.raises(InputError, match="more than 10 m from the line"):
        read_logs(path, placed(line, 4e6 + 50))
    path.write_text("27 4 9.5 15\n27 9.5 12 100\n")
    np.testing.assert_allclose(read_logs(path, line)[:, :4], np.array(expected)[:, :4])
