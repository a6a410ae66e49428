import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from simpeg_safo._numerics.least_squares.compressed import CompressedMatrix, boxes, clusters
from simpeg_safo._numerics.least_squares.cross_validation import data_features, leave_one_out
from simpeg_safo._numerics.least_squares.inverses import column_solver


def kernel(shape, count, seed=0):
    """The field of each cell of a grid at random stations above it, and those stations."""
    cells = np.indices(shape[::-1]).reshape(2, -1)[::-1].T
    stations = np.c_[np.random.default_rng(seed).uniform(0, shape[0], count), np.full(count, -1)]
    return np.linalg.norm(stations[:, None] - cells, axis=2) ** -3, stations


def compress(matrix, stations, shape, tolerance):
    groups = boxes(shape, (8, 4)), clusters(stations, 1 + len(stations) // 32)
    return CompressedMatrix(lambda cells: matrix.T[cells], *groups, tolerance * matrix.sum(axis=1))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 30), st.integers(1, 9), st.integers(2, 90))
def test_without_a_tolerance_all_products_are_those_of_the_matrix(width, depth, count):
    matrix, stations = kernel((width, depth), count)
    random = np.random.default_rng(count)
    rows, factors = random.permutation(count)[: count // 2], random.normal(size=count // 2)
    part = compress(matrix, stations, (width, depth), 1e-9)[rows].scaled(factors)
    wanted = factors[:, None] * matrix[rows]
    x, u = random.normal(size=(width * depth, 3)), random.normal(size=(len(rows), 3))
    assert (part.shape, part.T.shape) == (wanted.shape, wanted.T.shape)
    for ours, theirs, vectors in ((part, wanted, x), (part.T, wanted.T, u)):
        np.testing.assert_allclose(ours @ vectors, theirs @ vectors, atol=1e-5)
        np.testing.assert_allclose(ours @ vectors[:, 0], theirs @ vectors[:, 0], atol=1e-5)


@pytest.fixture(scope="module")
def long_line():
    matrix, stations = kernel((200, 8), 600)
    return matrix, stations, compress(matrix, stations, (200, 8), 1e-4)


def test_a_local_kernel_shrinks_tenfold_and_its_transpose_is_exact(long_line):
    matrix, _, compressed = long_line
    x, u = np.sin(np.arange(1600) / 7), np.cos(np.arange(600))
    assert compressed.nbytes < 0.15 * 4 * matrix.size
    assert np.abs((compressed @ x - matrix @ x) / matrix.sum(axis=1)).max() < 2e-3
    assert u @ (compressed @ x) == pytest.approx(x @ (compressed.T @ u), rel=1e-10)


def test_cross_validation_in_parts_finds_the_noise_that_the_whole_does(long_line):
    matrix, stations, compressed = long_line
    noise = np.random.default_rng(1).normal(0, 0.05, 600)
    data = matrix @ np.sin(np.arange(1600) % 200 / 5) + noise
    solve = column_solver(sp.diags([-1.0, 2.01, -1.0], [-1, 0, 1], shape=(1600, 1600)), (1600,))
    for jacobian, count in ((matrix, 1), (compressed, 3)):
        features = [
            (rows, data_features(jacobian, rows, np.ones(len(rows)), solve, 300 // count))
            for rows in clusters(stations, count)
        ]
        misses = leave_one_out(features, data, np.ones(600, dtype=bool)).misses
        assert 0.045 < misses.std() < 0.065
        assert np.corrcoef(misses, noise)[0, 1] > 0.8
