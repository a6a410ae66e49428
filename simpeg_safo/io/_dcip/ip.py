"""IP as instruments give it: windows, conventions of sign, and values that are none."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array
from ...resistivity import Profile
from .._parsing.source import Source, listing
from .readings import MANY, MAX_WINDOWS

_KEEP = "--no-screen-ip (screen_ip=False) keeps them."
# Decays in the ground fall about as time to the power -0.3 to -1, so this is a lenient limit.
_SLOWEST_DECAY = 0.1
_LEAST_FALL = 0.95  # late over early windows, where their times are unknown
_QUIET = 0.5  # mV/V: a weaker decay has no shape to judge, and is right about the ground
_WHOLE_VOLTAGE = 1000.0  # mV/V
_MOSTLY, _OFTEN = 0.75, 0.25  # shares of negative values
_FEW = 0.05  # the share of readings that can go without a warning


def window_times(source: Source, delay: float, widths: Array) -> Array | None:
    """The start and end of windows that follow each other, if the timing makes sense."""
    if len(widths) > MAX_WINDOWS:
        raise source.error(f"{len(widths)} IP windows are beyond the limit of {MAX_WINDOWS}.")
    edges = delay + np.r_[0, np.cumsum(widths)]
    is_sound = (
        len(widths) and delay >= 0 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()
    )
    return np.c_[edges[:-1], edges[1:]] if is_sound else None


def measured_decays(windows: Array) -> Array:
    """The windows, with NaN for each decay that is all zeros."""
    return np.where(windows.any(axis=1, keepdims=True), windows, np.nan)


def mean_chargeability(source: Source, windows: Array, times: Array | None) -> Array:
    """The mean of each decay over the time that its windows span. It needs all of them."""
    weights = np.ones(windows.shape[1]) if times is None else np.diff(times).ravel()
    how = "of unknown width" if times is None else "weighted by their widths"
    source.note(f"The chargeability is the mean of {len(weights)} IP window(s), {how}.")
    return windows @ weights / weights.sum()


def screened(source: Source, profile: Profile) -> Profile:
    """The profile with NaN for IP that was not measured or is no decay, and phases positive."""
    if profile.ip is None or not np.nan_to_num(profile.ip).any():
        return profile
    ip = profile.ip.copy()

    def drop(is_bad: NDArray[np.bool_], fault: str) -> None:
        if (is_bad := is_bad & ~np.isnan(ip)).any():
            (source.doubt if is_bad.mean() > _FEW else source.note)(
                f"{is_bad.sum()} of {len(ip)} readings {fault}, and count as without IP "
                f"({listing(np.flatnonzero(is_bad) + 1, 5)}); {_KEEP}"
            )
            ip[is_bad] = np.nan

    if _zeros_are_marks(ip):
        drop(ip == 0, "have an IP of exactly zero, which marks a value that was not measured")
    if profile.ip_windows is not None:
        drop(fails_to_decay(profile.ip_windows, profile.ip_window_times), "have no IP decay")
    measured = ip[~np.isnan(ip)]
    if len(measured) >= MANY and np.mean(measured < 0) > _MOSTLY:
        if profile.ip_unit.lower() in ("mrad", "deg", "rad", "") and profile.ip_windows is None:
            ip = -ip
            (source.note if profile.ip_unit else source.doubt)(
                "The IP values are mostly negative, as phases of resistivity are. Their sign was "
                f"reversed; {_KEEP}"
            )
        else:
            source.doubt("Most chargeabilities are negative, which real ground cannot cause.")
    elif profile.ip_windows is not None and np.sum(measured < 0) > max(
        MANY, _OFTEN * len(measured)
    ):
        source.doubt(
            f"{np.sum(measured < 0)} of the {len(measured)} decays that are kept are negative. "
            "The IP data are probably noise or cable coupling, so the IP section may be "
            "meaningless."
        )
    return replace(profile, ip=ip)


def _zeros_are_marks(ip: Array) -> bool:
    """Whether there are more zeros than rounding makes of the values next to zero."""
    sizes = np.abs(ip[~np.isnan(ip)])
    digits = next((n for n in range(9) if np.allclose(sizes, sizes.round(n), 1e-6, 0)), 9)
    neighbours = np.count_nonzero((sizes > 0) & (sizes < 2.5 * 10.0**-digits))
    count, others = np.count_nonzero(sizes == 0), sizes[sizes > 0]
    # One or two can be chance, wherever other values come near zero.
    is_chance = count <= 2 and others.min() < np.median(others) / 4
    return bool(count > 2 * neighbours and not is_chance)


def fails_to_decay(windows: Array, times: Array | None) -> NDArray[np.bool_]:
    """Which curves stay level, grow, run on through zero, or are mostly noise.

    A curve may be negative, as some arrays give beside a chargeable body, if it falls in size.
    """
    third = windows.shape[1] // 3
    is_impossible = np.abs(windows).max(axis=1) > _WHOLE_VOLTAGE
    if not third:
        return is_impossible
    early, late = windows[:, :third].mean(axis=1), windows[:, -third:].mean(axis=1)
    most = _LEAST_FALL
    if times is not None:
        most = (times[:third].mean() / times[-third:].mean()) ** _SLOWEST_DECAY
    size, late = np.abs(early), late * np.where(early < 0, -1, 1)
    has_no_fall = (np.abs(late) > most * size) | (late < -size / 2)
    # A decay has no way to go but down; the rest of its path is noise.
    detour = np.abs(np.diff(windows)).sum(axis=1) - np.abs(windows[:, 0] - windows[:, -1])
    is_noise = detour / windows.shape[1] > size
    is_loud = np.abs(windows).mean(axis=1) > _QUIET
    return is_impossible | ((has_no_fall | is_noise) & is_loud)
