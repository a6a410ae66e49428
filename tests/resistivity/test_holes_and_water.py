"""Inversions of synthetic surveys in boreholes and under water."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from benchmarks.resistivity import buried_cases as cases
from benchmarks.resistivity.cases import make_profile
from simpeg_safo import InputWarning, plotting
from simpeg_safo.resistivity import Water, invert


def mean_over(result, inside):
    return np.exp(
        np.log(result.resistivity[inside(*result.mesh.cell_centers.T) & result.core]).mean()
    )


def test_nearly_null_arrays_of_either_sign_are_fitted_and_drawn():
    holes = cases.from_positions(cases.between(cases.hole(0, 8), cases.hole(4, 8), "AB-MN"))
    profile = cases.with_noise(holes, lambda x, z: np.where(z < x / 4 - 5, 400.0, 50.0))
    assert (profile.apparent_resistivity < 0).any()
    result = invert(profile)
    assert result.converged and not result.dc.set_aside
    assert 35 < mean_over(result, lambda x, z: z > -3) < 70
    assert 250 < mean_over(result, lambda x, z: z < -6) < 600
    tiles = plotting.plot_pseudosection(Figure().subplots(), result).collections[0]
    assert len(np.unique(tiles.get_offsets(), axis=0)) == profile.n_data


@pytest.fixture(scope="module")
def floating():
    water = {"water": Water(0, 25), "topography": [[0, -1], [13, -1.5]]}
    line = make_profile("dipole-dipole", np.c_[0:14, np.zeros(14)], 6, **water)
    return cases.with_noise(line, lambda x, z: 200.0 + 0 * x, noise=0.01)


def test_the_water_is_fitted_and_is_no_part_of_the_section(floating):
    result = invert(replace(floating, water=Water(0, 60, fitted=True)))
    assert result.converged
    assert result.profile.water.resistivity == pytest.approx(25, rel=0.02)
    assert mean_over(result, lambda x, z: z < 0) == pytest.approx(200, rel=0.15)
    assert result.mesh.nodes[:, 1].max() == -1
    ax = plotting.plot_section(Figure().subplots(), result)
    assert ax.get_ylim()[1] > 0 and "water at 0 m" in ax.texts[0].get_text()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_water_that_is_too_conductive_for_the_readings(floating):
    with pytest.warns(InputWarning, match="No ground gives readings this high.*--fit-water"):
        result = invert(replace(floating, water=Water(0, 5)), keep_outliers=True, max_iterations=8)
    assert not result.converged and result.resistivity.max() < 1e6
    assert any("current stays in the water" in note for note in result.notes)
