import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from simpeg_safo.io._dcip.ip import fails_to_decay, screened
from simpeg_safo.io._parsing.source import Doubt, Source
from simpeg_safo.resistivity import Profile

TIMES = 0.06 + 0.04 * np.c_[0:20, 1:21]
T = TIMES.mean(axis=1)


@given(size=st.floats(0.01, 100), power=st.floats(0.15, 0.8), sign=st.sampled_from([-1, 1]))
def test_a_true_decay_is_kept_whatever_its_sign(size, power, sign):
    decays = sign * size * np.array([T**-power, np.exp(-T / power)])
    noisy = decays * np.random.default_rng(0).normal(1, 0.03, decays.shape)
    assert not fails_to_decay(noisy, TIMES).any() and not fails_to_decay(noisy, None).any()


@pytest.mark.parametrize(
    "curve",
    [10 + 0 * T, 10 * T, -10 * T, 10 - 22 * T, 3 / T + 40 * (-1) ** np.arange(20), 500 / T],
    ids=["level", "growing", "growing down", "through zero", "noise", "over the whole voltage"],
)
def test_what_is_no_decay(curve):
    assert fails_to_decay(curve[None], TIMES).all()


def test_ground_without_ip_is_kept():
    assert not fails_to_decay(np.random.default_rng(0).normal(0, 0.1, (50, 20)), TIMES).any()


def screen(ip, **fields):
    source, count = Source("line"), len(ip)
    line = Profile(np.c_[0:4, [0] * 4], [[0, 3, 1, 2]] * count, np.ones(count), ip=ip, **fields)
    return screened(source, line).ip, [note for note in source.notes if isinstance(note, Doubt)]


def test_zeros_from_rounding_are_values():
    ip = np.random.default_rng(0).normal(0.1, 0.2, 300).round(1)
    assert (ip == 0).sum() > 30
    assert_array_equal(screen(ip)[0], ip)


def test_one_zero_among_small_values_is_a_value():
    ip = np.r_[0, np.linspace(0.45, 12.34, 50).round(2)]
    assert_array_equal(screen(ip)[0], ip)


def test_only_phases_have_their_sign_turned():
    ip = np.r_[np.full(18, -9.5), 1.5, -30]
    assert_array_equal(screen(ip, ip_unit="mrad")[0], -ip)
    found, doubts = screen(ip, ip_unit="mV/V")
    assert_array_equal(found, ip)
    assert "negative" in doubts[0]


def test_a_screened_reading_is_named():
    windows = np.array([1 / T, 5 + 0 * T, 2 / T])
    ip, doubts = screen(windows.mean(axis=1), ip_windows=windows)
    assert_array_equal(np.isnan(ip), [False, True, False])
    assert "no IP decay, and count as without IP (2)" in doubts[0]
