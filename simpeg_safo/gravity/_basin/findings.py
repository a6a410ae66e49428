"""What a basin inversion tells its user beside the basement: figures, assumptions and doubts."""

import warnings
from typing import Any

import numpy as np
from discretize import TensorMesh

from ..._errors import InputWarning
from ..._numerics.field_processing.trend import polynomial_basis
from ..._typing import Array
from .basement import Basement
from .columns import column_at
from .law import ContrastLaw
from .outcrop import Envelope

# A hole disagrees if it differs from gravity alone by this share of the deeper of the two, and by
# the second share of the basin's depth. Smoothing alone explains smaller differences.
_DISAGREEMENT, _NOTICEABLE = 0.25, 0.1
# Fill thicker everywhere than this share of the basin's depth leaves no outcrop.
_COVERED = 0.05


def describe(
    basement: Basement, columns: TensorMesh, law: ContrastLaw, envelope: Envelope
) -> dict[str, Any]:
    """The figures for the summary."""
    greatest = float(basement.depth.max())
    return {
        "greatest_depth": greatest,
        "contrast_at_ground": float(law(np.zeros(1))[0]),
        "contrast_at_greatest_depth": float(law(np.array([greatest]))[0]),
        "column_width": float(max(np.median(h) for h in columns.h)),
        "stations_on_outcrop": int(envelope.outcrop.sum()),
    }


def assumptions(basement: Basement, envelope: Envelope, asked: int | str | None) -> list[str]:
    """What the depths rest on. The data cannot tell a level of gravity from a layer of fill."""
    least, is_drilled = np.quantile(basement.depth, 0.02), basement.drilled[:, 3].any()
    if envelope.from_holes:
        return [
            "The regional's level was set by the drilled depths. A wrong contrast would also "
            "change this level."
        ]
    if envelope.degree is None:
        if asked is not None and least > _COVERED * basement.depth.max() and not is_drilled:
            _warn(
                f"No regional was removed, so the fill is about {least:.0f} m thick where it is "
                "thinnest. If the basement reaches the ground within the survey, give --regional "
                "0, or a known depth with --drilled-depths."
            )
        return []
    if envelope.has_plateau:
        return [
            f"The basement is taken to reach the ground at the {envelope.outcrop.sum()} stations "
            "where the data level out. If fill covers it there, all depths are too small: give a "
            "known depth with --drilled-depths."
        ]
    if not is_drilled:
        _warn(
            "The data do not level out anywhere, so the regional is uncertain. The basement is "
            "taken to reach the ground where it is shallowest, so the true depths may be greater. "
            "Give a known depth with --drilled-depths, or remove the regional yourself and give "
            "--regional none."
        )
    return []


def warn_of_floor(basement: Basement, floor: Array) -> None:
    """Warn if the basement is as deep as it is allowed to be."""
    if (stuck := (basement.depth >= floor) & (floor > 0)).any():
        _warn(
            f"In {stuck.sum()} of {stuck.size} columns the basement lies at the greatest depth "
            f"allowed, {floor[stuck].max():.5g} m. This limit comes from --max-depth, from the "
            "depth of the mesh (--depth), or from the depth at which the contrast becomes zero. "
            "The contrast may be too small, or a regional field may be left in the data."
        )


def warn_of_ridge(basement: Basement, envelope: Envelope) -> None:
    """Warn if the regional has turned an anomaly of the wrong sign into a basin all around it."""
    depth = basement.depth
    sides = [depth[:, 0], depth[:, -1], *([depth[0], depth[-1]] if len(depth) > 1 else [])]
    if envelope.degree is not None and min(side.mean() for side in sides) > depth.mean():
        _warn(
            "The basement is deeper at every edge of the survey than inside it: a ridge, not a "
            "basin. Check the signs of the data and of the contrast. For a dense body, use "
            "another method."
        )


def warn_of_curvature(stations: Array, regional: Array, field: Array) -> None:
    """Warn if a polynomial bends by more than the basin's own field."""
    plane = polynomial_basis(stations[:, :2], 1)
    bend = np.ptp(regional - plane @ (regional @ plane))
    if bend > np.ptp(field) + 1e-9 * abs(regional).max():
        _warn(
            f"The regional bends by {bend:.3g} mGal, more than the {np.ptp(field):.3g} mGal left "
            "for the basin, so it may hold most of the basin. Try a lower degree with --regional."
        )


def warn_of_holes(holes: Array, columns: TensorMesh, undrilled: Array, law: ContrastLaw) -> None:
    """Warn of holes that contradict the depths `undrilled`, which gravity alone gives."""
    seen, drilled = undrilled[column_at(columns, holes)], holes[:, 2]
    excess = np.where(holes[:, 3] == 1, abs(seen - drilled), drilled - seen)
    allowed = np.maximum(_DISAGREEMENT * np.maximum(seen, drilled), _NOTICEABLE * undrilled.max())
    if not (wrong := excess > allowed).any():
        return
    worst = int(np.argmax(np.where(wrong, excess, 0)))
    advice = ""
    if min(seen[worst], drilled[worst]) > _NOTICEABLE * undrilled.max():
        masses = law.mass(np.array([seen[worst], drilled[worst]]))
        advice = f" A contrast {masses[0] / masses[1]:.2g} times the given one would explain this."
    _warn(
        f"{wrong.sum()} of {len(holes)} drilled depths disagree with the gravity, and bend the "
        f"basement only close to them. Hole {worst + 1} has {drilled[worst]:g} m, where gravity "
        f"alone gives about {seen[worst]:.0f} m.{advice}"
    )


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
