import dataclasses
import io

import numpy as np
import pytest
import simpeg
from discretize import TensorMesh, TreeMesh
from hypothesis import assume, given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from simpeg.potential_fields import gravity as stock

from simpeg_safo import InputError, gravity, plotting
from simpeg_safo.gravity._survey.data import make_data
from simpeg_safo.plotting._gravity.axes import crossings
from simpeg_safo.plotting._gravity.cuts import focus
from simpeg_safo.plotting._internal import check_sections, describe_bodies, survey_maps

MESH = TensorMesh([[(50.0, 16)]] * 2 + [[(50.0, 8)]], "00N")
STATIONS = MESH.cell_centers[:256] * (1, 1, 0) + (0, 0, 1)


def box(centres):
    return 1.0 * (abs(centres - (300, 500, -150)) < 100).all(axis=1)


def result_of(inside=box, mesh=MESH, components="gz", **fields):
    survey = stock.Survey(stock.SourceField([stock.Point(STATIONS, components=components)]))
    model = inside(mesh.cell_centers)
    simulation = stock.Simulation3DIntegral(mesh, survey=survey, rhoMap=simpeg.maps.IdentityMap())
    predicted = simulation.dpred(model) + fields.get("regional", 0.0)
    data = simpeg.Data(survey, predicted.copy(), standard_deviation=np.ones(predicted.size))
    known = {"method": "compact", "converged": True, "stop_reason": "", "history": [9.0, 1.0]}
    known |= {"seconds": 0.0, "details": {}, "cell_values": {}, "predicted": predicted}
    active = np.ones(mesh.n_cells, bool)
    return gravity.Result(model=model, mesh=mesh, active_cells=active, data=data, **known | fields)


def panels(figure):
    return {ax.get_title(): ax for ax in figure.axes}


def words(figure):
    return " ".join(text.get_text() for ax in figure.axes for text in ax.texts)


def filled_area(ax):
    patches = ax.collections[0]
    return patches.get_array() @ [np.ptp(p.vertices, axis=0).prod() for p in patches.get_paths()]


def test_the_report_shows_the_regional_the_spikes_the_notes_and_several_depths():
    note = r"Costs $5 or $\bad{."
    result = result_of(
        regional=150 + 0.01 * STATIONS[:, 0], details={"outliers": [40]}, notes=[note]
    )
    result.data.dobs[40] += 99
    figure = plotting.gravity_report(result, note, [(100, 300, 500, 700)])
    figure.savefig(io.BytesIO(), dpi=20)
    shown = panels(figure)
    assert shown["Regional"].images[0].get_clim() == pytest.approx((-157.75, -150.25))
    assert shown["Observed minus regional"].images[0].get_clim()[0] > 0
    assert [text.get_text() for text in shown["Residual"].texts] == ["41"]
    assert note in words(figure) and "100 %" in words(figure)
    slices = [ax for title, ax in shown.items() if title.endswith("deep")]
    assert [filled_area(ax) for ax in slices] == [200**2] * 4
    assert filled_area(shown["A: Section at northing 500 m"]) == 200**2
    diagonal = shown["C: Section from 100, 300 to 500, 700"]
    assert filled_area(diagonal) == pytest.approx(np.sqrt(2) * 200**2)


def test_the_cuts_pass_through_a_ring_and_not_through_its_empty_centre():
    def ring(centres):
        radius = np.hypot(*(centres[:, :2] - 400).T)
        return 1.0 * ((abs(radius - 280) < 50) & (centres[:, 2] > -100))

    assert np.hypot(*np.subtract(focus(result_of(ring))[:2], 400)) == pytest.approx(280, abs=50)


def test_gradients_on_a_tree_mesh():
    mesh = TreeMesh([[(50.0, 16)]] * 3, "00N", diagonal_balance=True)
    mesh.refine_box([[250, 450, -200]], [[350, 550, -100]], -1)
    result = result_of(mesh=mesh, components=["gxz", "gzz"])
    shown = panels(plotting.gravity_report(result, sections=[(0, 450, 800, 450)]))
    image = shown["Observed"].images[0]
    assert "gzz (Eötvös" in image.colorbar.ax.get_ylabel() and image.get_clim()[1] > 100
    assert filled_area(shown["C: Section from 0, 450 to 800, 450"]) == 200**2
    with pytest.raises(InputError, match="no gz to plot, but gxz, gzz"):
        plotting.plot_gravity_data(Figure().subplots(), result, component="gz")


def test_a_basin_under_a_line_is_placed_on_the_map():
    along = np.arange(0.0, 10_001, 250)
    stations = np.c_[5e5 + 0.6 * along, 2e6 + 0.8 * along, 0 * along]
    data = make_data(stations, -8 * np.exp(-(((along - 5000) / 1800) ** 2)), 0.1 + 0 * along)
    result = gravity.invert(data, bounds=(-0.4, 0), method="basin")
    figure = plotting.gravity_report(result)
    assert "bearing 36.9" in figure.get_suptitle() and "(map 503000.0, 2004000.0)" in words(figure)
    section = next(ax for title, ax in panels(figure).items() if "exaggeration" in title)
    assert section.lines[1].get_ydata().min() == -result.basement.depth.max()
    with pytest.raises(InputError, match="its own section"):
        plotting.gravity_report(result, sections=[(0, 0, 1, 1)])


def test_a_basement_as_a_map_and_along_a_line():
    x, y = STATIONS[:, :2].T.reshape(2, 16, 16)
    holes = np.array([[400, 400, 200, 1], [100, 700, 30, 0]])
    basement = gravity.Basement(x=x, y=y, depth=x / 2, ground=10 + 0 * x, drilled=holes)
    result = dataclasses.replace(result_of(), basement=basement)
    ax = plotting.plot_basement(Figure().subplots(), result)
    assert {"200", ">30"} <= {text.get_text() for text in ax.texts}
    ax = plotting.plot_basement(Figure().subplots(), result, line=(100, 100, 700, 700))
    _, foot, hole = ax.lines
    np.testing.assert_allclose(foot.get_ydata()[[0, -1]], (-40, -340))
    np.testing.assert_allclose(hole.get_xydata()[1], (300 * np.sqrt(2), -190))
    with pytest.raises(InputError, match="finds no basement"):
        plotting.plot_basement(ax, result_of())


def test_an_empty_model_has_a_report():
    result = result_of(lambda centres: np.zeros(len(centres)))
    assert describe_bodies(result) == ["Excess mass: 0 t"]
    assert sum(title.endswith("deep") for title in panels(plotting.gravity_report(result))) == 4


@given(st.lists(st.integers(0, 799), min_size=4, max_size=4))
def test_a_section_passes_each_place_once(ends):
    line = np.array(ends, float)
    assume(ends[:2] != ends[2:])
    enters, leaves = crossings(line, STATIONS[:, :2] - 25, STATIONS[:, :2] + 25)
    assert (leaves - enters).clip(0).sum() == pytest.approx(np.hypot(*(line[2:] - line[:2])))


@pytest.mark.parametrize(
    ("line", "message"),
    [((0, 0, 1), "four numbers"), ((5, 5, 5, 5), "no length"), ((0, 900, 900, 801), "misses")],
)
def test_a_bad_section_is_named(line, message):
    with pytest.raises(InputError, match=message):
        check_sections(MESH, [line])


def test_maps_before_an_inversion_are_not_scaled_by_a_spike():
    regional = np.full(256, 150.0)
    data = result_of(regional=regional).data
    euler = gravity.euler_deconvolution(data, structural_index=2)
    data.dobs[7] -= 500
    observed, level, rest, depths = survey_maps(data, "t", regional, euler).axes
    assert level.images[0].get_array().mean() == -150 and observed.images[0].get_clim()[1] < -140
    assert 0 < rest.images[0].get_clim()[1] < 5 and "Euler" in depths.get_title()
