"""A line and the options for its inversion, checked once and before any simulation."""

import dataclasses
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.path import Path
from numpy.typing import ArrayLike

from ..._checkpoint import Checkpoint
from ..._checks import cell_mask, check_bounds, per_cell, require, require_finite, require_positive
from ..._errors import InputError
from ..._memory import require_memory
from ..._typing import Array
from .._bodies.body import check_bodies
from .._bodies.fit import check_placement
from .._forward.mesh import build_mesh
from .._survey.profile import Profile
from .._survey.weighting import ERROR_SOURCES, WeightedReadings, check_error, signed_resistance
from .ip import IP_METHODS, ip_fraction
from .merging import MergedReadings
from .rounds import Round, Rounds
from .stages import PLAIN, SectionInversion, Stages

#: What each method switches on in the inversion for cells. Polygons are fitted after it.
METHODS: dict[str, dict[str, Any]] = {
    "occam": {},
    "robust": {"robust_data": True, "blocky": True},
    "marquardt": {"marquardt": True},
    "polygons": {},
}
# What a checkpoint knows the data by, in the order in which the first release hashed it.
_DATA = (
    *("ip_unit", "electrodes", "abmn", "resistance", "standard_deviation", "ip"),
    *("ip_standard_deviation", "remote_b", "remote_n", "topography"),
    *("factor_is_stated", "geometric_factor"),
)


class LineProblem:
    """What the stages of `invert` work on. `given` has its arguments as attributes."""

    def __init__(self, given: Any) -> None:
        _check_options(given)
        self.profile: Profile = given.profile
        self.method, self.error, self.ip_error = given.method, given.error, given.ip_error
        self.keep_outliers, self.error_source = bool(given.keep_outliers), given.error_source
        if self.keep_outliers and self.error_source == "auto":
            self.error_source = "stated"
        self.ip_method = None if self.profile.ip is None else given.ip_method
        #: One IP unit as a fraction; None where the IP method takes any unit.
        self.fraction = None if self.ip_method in (None, "linear") else ip_fraction(self.profile)
        mesh = build_mesh(self.profile) if given.mesh is None else given.mesh
        self.mesh, core = mesh if isinstance(mesh, tuple) else (mesh, None)
        size = self.mesh.n_cells
        self.core = cell_mask(core, size, "core", default=True)
        halves = {name: getattr(given, name) for name in ("robust_data", "blocky")}
        self.inversion = SectionInversion(
            mesh=self.mesh,
            order=given.order,
            horizontal_weight=given.horizontal_weight,
            faults=[np.asarray(fault, dtype=float) for fault in given.faults],
            chifact=given.chifact,
            max_iterations=int(given.max_iterations),
            quasi_newton=bool(given.quasi_newton),
            **METHODS[self.method] | {name: on for name, on in halves.items() if on is not None},
        )
        self.reference = given.reference if given.reference_model is None else given.reference_model
        if self.reference is not None:
            require_positive(per_cell(self.reference, size, "reference"), "reference")
        self.reference_weights = given.reference_weights
        #: Bounds and fixed values are logarithms of resistivity. A free cell is fixed at NaN.
        self.lower, self.upper = _log_bounds(given.bounds, size)
        self.fixed = _fixed_cells(self.mesh, given.fixed_regions, self.lower, self.upper)
        self._refuse_ignored_options(given.bodies)
        self.bodies = None if given.bodies is None else check_bodies(given.bodies)
        if self.bodies is not None:
            check_placement(self.bodies, self.mesh, self.core, (self.lower.min(), self.upper.max()))
        # The Jacobian, and two sets of solutions of about four unknowns a cell and ten wavenumbers.
        require_memory(
            (4 * self.profile.n_data + 450 * len(self.profile.electrodes) + 40_000) * size,
            f"The inversion of {self.profile.n_data:,} data for {size:,} cells",
            "Use cells of full width, a smaller depth, or a part of the line.",
        )
        signed_resistance(self.profile, self.profile.geometric_factor)

    def _refuse_ignored_options(self, bodies: Any) -> None:
        chosen = self.inversion
        smoothing = (chosen.order, chosen.horizontal_weight) != (1, 1)
        if chosen.marquardt and (smoothing or chosen.blocky or chosen.faults):
            raise InputError(
                "The method marquardt does not smooth, so it takes no order, horizontal weight, "
                "faults or blocky norm."
            )
        if self.method == "polygons" and not np.isnan(self.fixed).all():
            raise InputError("With the method polygons, give a fixed region as a fixed body.")
        if self.method != "polygons" and bodies is not None:
            raise InputError(f"Bodies need the method polygons, not {self.method}.")

    def settings(self) -> dict[str, Any]:
        """The settings as plain values."""
        own = {"error": self.error, "ip_error": self.ip_error, "ip_method": self.ip_method}
        own |= {"keep_outliers": self.keep_outliers, "error_source": self.error_source}
        return self.inversion.settings() | own

    def open_checkpoint(self, path: str | os.PathLike[str] | None, resume: bool) -> Stages:
        """The stages of this run, which keep their state in `path`."""
        is_plain = self.keep_outliers and self.error_source == "stated"
        cleaning = PLAIN if is_plain else f"{self.keep_outliers} {self.error_source}"
        stages = Stages(Checkpoint(path, self._identity(), resume=resume), cleaning)
        if stages.cleaning == PLAIN:
            self.keep_outliers, self.error_source = True, "stated"
        self.inversion = dataclasses.replace(self.inversion, stages=stages)
        return stages

    def fit(
        self, readings: WeightedReadings, simulation: Any, roughness: Any, bounds: Any
    ) -> tuple[MergedReadings, Round]:
        """Invert one kind of readings, under the options for outliers and errors."""
        may_estimate = self.error_source != "stated" and readings.source != "given"
        assert isinstance(readings.survey, Profile)
        data = MergedReadings(readings, readings.survey.simpeg_order, merge=may_estimate)
        rounds = Rounds(self.inversion, data, simulation, roughness, bounds)
        return data, rounds.run(keep_outliers=self.keep_outliers, may_estimate=may_estimate)

    @property
    def raises_errors(self) -> bool:
        """Whether outliers get errors of their own size. A robust chi-squared includes them."""
        return not self.inversion.robust_data or self.method == "polygons"

    def _identity(self) -> dict[str, list[Any]]:
        """What a checkpoint must have been made from."""
        priors = [self.lower, self.upper, self.fixed, self.reference, self.reference_weights]
        left_out = ("faults", "max_iterations", "keep_outliers", "error_source")
        return {
            "data": [getattr(self.profile, name) for name in _DATA],
            "cells": [self.mesh.nodes],
            "bounds or constraints": [*priors, *self.inversion.faults],
            "settings": [v for name, v in self.settings().items() if name not in left_out],
        }


def _check_options(given: Any) -> None:
    if not isinstance(given.profile, Profile):
        raise InputError(
            "profile must be a Profile, from io.read_dcip or Profile.from_simpeg, not a "
            f"{type(given.profile).__name__}."
        )
    tables = {"method": METHODS, "ip_method": IP_METHODS, "error_source": ERROR_SOURCES}
    for name, choices in tables.items():
        if (value := getattr(given, name)) not in [*choices] and (name, value) != (
            "ip_method",
            None,
        ):
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    check_error(given.error, "error")
    check_error(given.ip_error, "ip_error")
    require_positive(given.chifact, "chifact")
    if not isinstance(steps := given.max_iterations, int | np.integer) or steps < 1:
        raise InputError(f"max_iterations must be a whole number from 1, not {steps!r}.")
    if given.reference is not None and given.reference_model is not None:
        raise InputError("reference is the older name of reference_model; give one of them.")


def _log_bounds(bounds: tuple[ArrayLike, ArrayLike] | None, size: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = (0.0, np.inf)
    if len(bounds) != 2:
        raise InputError("bounds must be (lower, upper), in ohm-m.")
    lower, upper = check_bounds(0.0 if bounds[0] is None else bounds[0], bounds[1], size)
    require(lower >= 0, lower, "The lower bound", "zero or more")
    require(upper > 0, upper, "The upper bound", "positive")
    with np.errstate(divide="ignore"):
        return np.log(lower), np.log(upper)


def _fixed_cells(
    mesh: Any, regions: Iterable[tuple[ArrayLike, float]], lower: Array, upper: Array
) -> Array:
    """The log resistivity of the cells in fixed regions, and NaN elsewhere."""
    fixed = np.full(mesh.n_cells, np.nan)
    for number, (polygon, resistivity) in enumerate(regions, start=1):
        points = np.asarray(polygon, dtype=float)
        if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3:
            raise InputError(f"Fixed region {number} needs three or more (x, elevation) points.")
        require_finite(points, f"The points of fixed region {number}")
        require_positive(resistivity, f"The resistivity of fixed region {number}")
        inside = Path(points).contains_points(mesh.cell_centers)
        if not inside.any():
            raise InputError(
                f"Fixed region {number} holds no cell centre. Its points are x and elevation."
            )
        fixed[inside] = np.log(resistivity)
        if ((fixed < lower) | (fixed > upper)).any():
            raise InputError(f"Fixed region {number}, at {resistivity:g} ohm-m, is out of bounds.")
    return fixed
