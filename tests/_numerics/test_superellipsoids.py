import numpy as np
import pytest
from discretize import TensorMesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gamma

from simpeg_safo._numerics.superellipsoids import SQUARENESS, Superellipsoid

MESH = TensorMesh([[(1.0, 36)], [(1.0, 36)], [(0.8, 36)]], "CCC")
CELLS = MESH.cell_centers, MESH.h_gridded


def random_shape(seed):
    parameters = np.random.default_rng(seed).uniform(-0.3, 0.3, 12)
    parameters[SQUARENESS] += 0.4
    return Superellipsoid(parameters, 6.0)


@given(st.integers(0, 1000))
def test_derivatives_match_finite_differences(seed):
    shape, points = random_shape(seed), np.random.default_rng(seed).uniform(-9, 9, (20, 3))
    for step, derivative in zip(1e-6 * np.eye(12), shape.radii(points)[1], strict=True):
        high, low = (
            shape._replace(parameters=shape.parameters + way).radii(points)[0]
            for way in (step, -step)
        )
        assert (high - low) / 2e-6 == pytest.approx(derivative, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_filled_volume_is_that_of_the_formula_and_grows_as_the_derivatives_say(seed):
    shape = random_shape(seed)
    shape.parameters[9] = 0.0  # without a taper, a lean and a turn keep the volume
    p, q = 2 * np.exp(shape.parameters[SQUARENESS])
    area = 4 * gamma(1 + 1 / p) ** 2 / gamma(1 + 2 / p)
    height = 2 * gamma(1 + 1 / q) * gamma(1 + 2 / q) / gamma(1 + 3 / q)
    volume = area * height * np.prod(shape.size * np.exp(shape.parameters[3:6]))
    filling = shape.fill(*CELLS)
    assert 0.8 * filling.shares.sum() == pytest.approx(volume, rel=0.02)
    assert 0.8 * filling.derivatives[3:6].sum(axis=1) == pytest.approx([volume] * 3, rel=0.05)


def test_an_ellipsoid_is_found_again_from_its_moments():
    shape = random_shape(5)
    shape.parameters[9:] = 0.0
    filling = shape.fill(*CELLS)
    cells = filling.cells
    again = Superellipsoid.like(CELLS[0][cells], CELLS[1][cells], 0.8 * filling.shares)
    surface = CELLS[0][filling.edge]
    assert again.radii(surface)[0] == pytest.approx(shape.radii(surface)[0], abs=0.02)
