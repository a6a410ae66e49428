from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from simpeg_safo import InputError, plotting, resistivity
from simpeg_safo.plotting._resistivity.colours import _round_values
from simpeg_safo.plotting._resistivity.pseudosection import _tiles, pseudo_positions
from simpeg_safo.resistivity import Appraisal, Fit, Profile, Result, design


def uniform_result(profile):
    """A result for uniform ground, made without an inversion."""
    mesh, core = resistivity.build_mesh(profile)
    data = profile.apparent_resistivity
    fit = Fit(
        observed=data,
        predicted=data,
        standard_deviation=data / 30,
        unit="ohm-m",
        weights=1 + 0 * data,
        robust_misfit=0.0,
        history=(9.0, 1.0),
        converged=True,
        stop_reason="",
    )
    return Result(
        profile=profile,
        method="occam",
        mesh=mesh,
        core=core,
        dc=fit,
        resistivity=np.full(mesh.n_cells, 100.0),
        simulation=None,
        settings={},
    )


@pytest.fixture(scope="module")
def hill():
    x = np.arange(14.0)
    return uniform_result(design.make_array("dipole-dipole", np.c_[x, np.sin(x / 2)], levels=4))


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3]


@pytest.mark.parametrize(
    ("abmn", "x", "median", "slanted"),
    [
        ([0, 3, 1, 2], 1.5, 0.519, 1.5),  # Wenner
        ([1, 2, 0, 3], 1.5, 0.519, 1.5),  # its reciprocal
        ([1, 0, 7, 8], 4.0, 1.730, 3.5),  # dipole-dipole at n = 6
        ([2, -1, 3, -1], 2.5, 0.866, 0.5),  # pole-pole
        ([0, 9, 2, 3], 2.5, None, 2.5),  # gradient
    ],
)
def test_readings_lie_at_the_depths_of_the_textbooks(abmn, x, median, slanted):
    line = Profile(np.c_[np.arange(10.0), np.zeros(10)], [abmn], [1.0])
    assert np.ravel(pseudo_positions(line, "45-degree")) == pytest.approx([x, slanted])
    if median:
        assert np.ravel(pseudo_positions(line, "median")) == pytest.approx([x, median], abs=1e-3)


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 90)), min_size=1, max_size=60))
def test_no_tile_hides_another(places):
    x, z = np.array(places + places[:3] * 3).T / 10
    corners = _tiles(x, z, 1.0)
    low, high = corners.min(axis=1), corners.max(axis=1)
    shared = (np.minimum(high[:, None], high) - np.maximum(low[:, None], low)).clip(0).prod(axis=2)
    assert (np.diag(shared) > 1e-6).all()
    assert np.abs(shared - np.diag(np.diag(shared))).max() < 1e-12


def test_a_reading_and_its_reciprocal_both_show():
    points = np.c_[np.arange(4.0), np.zeros(4)]
    line = Profile(points, [[0, 3, 1, 2], [1, 2, 0, 3]], [1.0, 10.0])
    ax = plotting.plot_pseudosection(Figure().subplots(), line)
    image, tiles = pixels(ax.figure), ax.collections[0]
    for x, value in zip((1.25, 1.75), line.apparent_resistivity, strict=True):
        column, row = ax.transData.transform((x, 0.519)).astype(int)
        assert image[row, column] / 255 == pytest.approx(tiles.to_rgba(value)[:3], abs=0.01)


def test_a_faded_section_has_no_seams(hill):
    faded = replace(hill, appraisal=Appraisal(sensitivity=np.full(hill.mesh.n_cells, 0.03)))
    colours = []
    for result in (hill, faded):
        ax = plotting.plot_section(Figure().subplots(), result, limits=(90, 900))
        image = pixels(ax.figure)
        x, depth = np.mgrid[0.5:12.5:300j, 0.4:1.9:80j].reshape(2, -1)
        columns, rows = ax.transData.transform(np.c_[x, np.sin(x / 2) - depth]).astype(int).T
        (colour,) = np.unique(image[rows, columns], axis=0)
        colours.append(colour)
    assert (colours[1] > colours[0]).all()


@given(st.floats(-4, 6), st.floats(0.01, 14))
def test_a_logarithmic_bar_has_several_labels(start, decades):
    low, high = 10**start, 10 ** (start + decades)
    ticks = _round_values(low, high)
    assert 3 <= np.sum((ticks >= low) & (ticks <= high)) <= 9


def test_limits_and_exaggeration_are_used_and_checked(hill):
    ax = plotting.plot_section(Figure().subplots(), hill, limits=(20, 500), exaggeration=2.5)
    assert ax.collections[0].get_clim() == (20, 500) and ax.get_aspect() == 2.5
    assert "exaggeration 2.5" in ax.get_title()
    for wrong in ({"limits": (0, 5)}, {"limits": (5, 1)}, {"limits": 3}, {"exaggeration": 0}):
        with pytest.raises(InputError):
            plotting.plot_section(Figure().subplots(), hill, **wrong)
    with pytest.raises(InputError, match="which must be"):
        plotting.plot_pseudosection(Figure().subplots(), hill.profile, "residual")


def test_normalised_chargeability_is_in_millisiemens_per_metre(hill):
    ip = replace(hill.dc, unit="mV/V")
    charged = replace(hill, ip=ip, chargeability=np.full(hill.mesh.n_cells, 20.0))
    cells = plotting.plot_section(Figure().subplots(), charged, "normalized_chargeability")
    assert (cells.collections[0].get_array() == 0.2).all()
    assert "mS/m" in cells.child_axes[0].get_ylabel()


def test_a_long_line_is_cut_into_strips_and_warnings_are_on_the_page():
    result = uniform_result(design.make_array("wenner", np.arange(140.0), levels=3))
    figure = plotting.line_report(result, title="$\\bad{$", warnings=["Look $\\here{$"])
    figure.draw_without_rendering()
    strips = [ax for ax in figure.axes if ax.get_title().startswith("Resistivity")]
    ends = np.array([ax.get_xlim() for ax in strips])
    assert len(strips) > 1 and ends[[0, -1], [0, 1]].tolist() == [0, 139]
    assert (ends[1:, 0] == ends[:-1, 1]).all()
    assert all(ax.bbox.width < 10 * ax.bbox.height for ax in strips)
    assert "Warning: Look $\\here{$" in [text.get_text() for text in figure.texts]


def test_readings_set_aside_and_bad_electrodes_are_marked(hill):
    weights = np.where(np.arange(hill.profile.n_data) == 2, 0.0, 1.0)
    observed = hill.dc.observed * np.where(weights, 1, 1e4)
    fit = replace(hill.dc, observed=observed, weights=weights, bad_electrodes=(4,))
    ax = plotting.plot_pseudosection(Figure().subplots(), replace(hill, dc=fit))
    crosses, triangles = ax.lines
    assert crosses.get_xdata() == pytest.approx([3.5], abs=0.1) and triangles.get_xdata() == [4]
    assert ax.collections[0].get_clim()[1] < 200
