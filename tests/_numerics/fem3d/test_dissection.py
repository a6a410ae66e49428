import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from simpeg_safo._numerics.fem3d import dissection
from simpeg_safo._numerics.fem3d.dissection import Dissection, FrontalCholesky


def laplacian(shape):
    steps = [sp.diags([-1.0, 2.1, -1.0], [-1, 0, 1], shape=(n, n)) for n in shape]
    return sp.kronsum(sp.kronsum(steps[2], steps[1]), steps[0]).tocsr()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 400), st.floats(0, 4), st.integers(0, 99))
def test_any_pattern_is_solved_even_in_separate_pieces(size, per_row, seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(size, size=(2, int(per_row * size / 2)))
    half = sp.csr_matrix((rng.normal(size=ends.shape[1]), ends), shape=(size, size))
    matrix = half @ half.T + sp.identity(size)
    b = rng.normal(size=(size, 3))
    factors = FrontalCholesky(matrix, Dissection(matrix))
    assert np.allclose(matrix @ factors.solve(b), b)
    assert np.allclose(matrix @ factors.solve(b[:, 0]), b[:, 0])


@pytest.mark.parametrize("threads", ["1", "2"])
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_point_sources_on_a_grid_with_wide_fronts(monkeypatch, threads, dtype, error):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    monkeypatch.setattr(dissection, "_WIDEST", 50)
    monkeypatch.setattr(dissection, "_BLOCK", 16)
    shape = (9, 10, 11)
    matrix = laplacian(shape)
    plan = Dissection(matrix, np.indices(shape).reshape(3, -1).T)
    sources = sp.identity(990, format="csc")[:, ::97]
    found = FrontalCholesky(matrix, plan, dtype).solve(sources)
    assert found.dtype == dtype
    assert abs(matrix @ found - sources).max() < error


def test_the_factors_are_sparser_than_a_band_with_or_without_a_grid():
    shape = (20, 20, 20)
    for grid in (None, np.indices(shape).reshape(3, -1).T):
        fronts = Dissection(laplacian(shape), grid).fronts
        assert sum(len(f.own) * (len(f.own) + len(f.later)) for f in fronts) < 0.8 * 20**5


def test_an_indefinite_matrix_is_refused():
    matrix = laplacian((6, 6, 6)) - sp.identity(216) * 3
    with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
        FrontalCholesky(matrix, Dissection(matrix))
