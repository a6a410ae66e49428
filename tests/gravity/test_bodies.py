from pathlib import Path

import numpy as np
import pytest
import simpeg
from discretize import TensorMesh, TreeMesh
from simpeg.potential_fields import gravity as stock

from simpeg_safo import gravity, io
from simpeg_safo.gravity._bodies import body_notes

MESH = TensorMesh([[(50.0, 20)], [(50.0, 20)], [(50.0, 10)]], "00N")
STATIONS = np.array([(x, y, 1.0) for x in range(200, 801, 75) for y in range(200, 801, 75)])
SHALLOW = (400, 600, 400, 550, -150, -50)
CORNER = (0, 200, 0, 300, -500, -300)


def result_of(*boxes, mesh=MESH, components="gz", level=0.0):
    """A result whose model is boxes of given contrasts, and the field of each by stock SimPEG."""
    centres = mesh.cell_centers
    parts = [c * ((centres > box[::2]) & (centres < box[1::2])).all(axis=1) for box, c in boxes]
    survey = stock.Survey(stock.SourceField([stock.Point(STATIONS, components=components)]))
    simulation = stock.Simulation3DIntegral(mesh, survey=survey, rhoMap=simpeg.maps.IdentityMap())
    fields = np.array([simulation.dpred(part) for part in parts], dtype=float)
    observed = fields.sum(axis=0) + level
    return fields, gravity.Result(
        model=sum(parts),
        mesh=mesh,
        active_cells=np.ones(mesh.n_cells, bool),
        data=simpeg.Data(survey, observed, standard_deviation=np.ones(observed.size)),
        predicted=observed,
        regional=np.full(observed.size, level),
        method="compact",
        converged=True,
        stop_reason="",
        history=[1.0],
        seconds=0.0,
        details={},
        cell_values={},
    )


@pytest.mark.parametrize("components", ["gz", ["gzz", "gxy"]])
def test_a_small_body_that_makes_the_anomaly_ranks_above_a_massive_one(components):
    fields, result = result_of((SHALLOW, 1.0), (CORNER, -0.8), components=components, level=150)
    total = fields.sum(axis=0)
    first, second = result.bodies
    np.testing.assert_allclose([first.share, second.share], fields @ total / (total @ total), 1e-3)
    assert 0 < first.excess_mass < -second.excess_mass and first.width == pytest.approx(150)
    assert not (first.touches_floor or first.outside_stations or first.beyond_stations)
    assert second.touches_floor and second.outside_stations
    floor, outside = body_notes(result)
    assert "floor of the mesh: body 2" in floor and "outside the stations: body 2" in outside


def test_bodies_that_cancel_each_other_are_doubted():
    _, result = result_of((SHALLOW, 1.0), ((400, 600, 400, 550, -300, -150), -1.0))
    assert result.bodies[0].share > 1 and result.bodies[1].share < 0
    assert "opposite sign cancel" in body_notes(result)[0]


def test_shares_on_a_tree_mesh():
    mesh = TreeMesh([[(62.5, 16)], [(62.5, 16)], [(31.25, 16)]], "00N", diagonal_balance=True)
    mesh.refine_box([[400, 400, -100]], [[600, 600, 0]], -1)
    _, result = result_of(((250, 750, 250, 750, -250, -62), 0.5), mesh=mesh)
    assert [body.share for body in result.bodies] == pytest.approx([1], rel=1e-4)


@pytest.mark.parametrize(
    ("box", "contrast", "words"),
    [
        (SHALLOW, -1.0, None),
        ((250, 750, 250, 750, -100, 0), -0.3, "--method basin"),
        ((250, 750, 250, 750, -100, 0), 0.3, None),
        ((250, 750, 250, 750, -300, -200), -0.3, None),
        ((500, 1000, 400, 600, -150, -50), 0.3, "Running out of the survey: body 1"),
    ],
)
def test_only_a_doubtful_body_gets_a_note(box, contrast, words):
    notes = body_notes(result_of((box, contrast))[1])
    assert [words in note for note in notes] == [True] if words else not notes


def test_a_body_on_coarse_cells_has_the_mass_of_its_partly_filled_rim():
    data = io.read_gravity(Path(__file__).parent / "_search" / "cases" / "base.csv")
    (body,) = gravity.invert(data, bounds=(0, 1)).bodies
    assert body.excess_mass == pytest.approx(2.145e9, rel=0.07)
    assert 1000 * body.volume < 0.9 * body.excess_mass
