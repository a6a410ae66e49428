"""A survey and the options for its inversion, checked once and before any simulation."""

import dataclasses
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checkpoint import Checkpoint
from ..._checks import cell_mask, check_bounds, per_cell, require, require_positive
from ..._errors import InputError
from ..._typing import Array
from ...regularization._internal import checked_weight
from .._bodies.body import check_bodies
from .._bodies.fit import check_placement
from .._forward.mesh import build_mesh
from .._survey.measurements import Measurements
from .._survey.profile import Profile
from .._survey.survey3d import Survey3D
from .._survey.weighting import (
    ERROR_SOURCES,
    Notes,
    WeightedReadings,
    check_error,
    name_readings,
    signed_resistance,
)
from .gaps import bridging_weights
from .ip import IP_METHODS, ip_fraction
from .large import CompressedSimulation, check_memory, is_large
from .merging import UNRESOLVED, MergedReadings
from .regions import fixed_cells
from .rounds import Round, Rounds
from .stages import PLAIN, SectionInversion, Stages

#: What each method switches on in the inversion for cells. Bodies are fitted after it.
METHODS: dict[str, dict[str, Any]] = {
    "occam": {},
    "robust": {"robust_data": True, "blocky": True},
    "marquardt": {"marquardt": True},
    "polygons": {},
    "compact": {},
}
# In 3D no error found from the data is under this share of the default, which is 2 %. The cells are
# a whole spacing wide, so a closer fit puts spots at the electrodes (as on the public cross-hole).
_LEAST_SHARE_3D = 2 / 3
# The error, over the greatest reading, at which even a wild prediction has no weight.
_NO_WEIGHT = 1e4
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
        self.profile: Profile | Survey3D = given.profile
        self.method, self.error, self.ip_error = given.method, given.error, given.ip_error
        self.keep_outliers, self.error_source = bool(given.keep_outliers), given.error_source
        if self.keep_outliers and self.error_source == "auto":
            self.error_source = "stated"
        self.ip_method = None if self.profile.ip is None else given.ip_method
        #: One IP unit as a fraction; None where the IP method takes any unit.
        self.fraction = None if self.ip_method in (None, "linear") else ip_fraction(self.profile)
        mesh = build_mesh(self.profile) if given.mesh is None else given.mesh
        self.mesh, core = mesh if isinstance(mesh, tuple) else (mesh, None)
        if (dim := getattr(self.mesh, "dim", None)) != self.profile.electrodes.shape[1]:
            raise InputError(
                f"A {type(self.profile).__name__} needs a {self.profile.electrodes.shape[1]}D mesh"
                f"{f', not a {dim}D one' if dim else ''}. resistivity.build_mesh builds one."
            )
        size = self.mesh.n_cells
        self.core = cell_mask(core, size, "core", default=True)
        halves = {name: getattr(given, name) for name in ("robust_data", "blocky")}
        self.inversion = SectionInversion(
            mesh=self.mesh,
            order=given.order,
            horizontal_weight=_weight(given, "horizontal_weight", size),
            vertical_weight=_weight(given, "vertical_weight", size),
            bridging=1.0 if dim == 2 else bridging_weights(self.mesh, self.profile),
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
        self.fixed = fixed_cells(self.mesh, given.fixed_regions, self.lower, self.upper)
        self._refuse_ignored_options(given.bodies)
        self.bodies = None if given.bodies is None else check_bodies(given.bodies)
        if self.bodies is not None:
            check_placement(self.bodies, self.mesh, self.core, (self.lower.min(), self.upper.max()))
        needs_entries = self.inversion.marquardt or self.inversion.quasi_newton
        #: Whether the inversion for cells compresses its Jacobian.
        self.compresses = is_large(self.profile, self.mesh) and not needs_entries
        is_stored = not self.compresses or self.ip_method == "nonlinear"
        check_memory(self.profile, self.mesh, is_stored=is_stored)
        signed_resistance(self.profile, self.profile.geometric_factor)

    def _refuse_ignored_options(self, bodies: Any) -> None:
        chosen = self.inversion
        weights = np.r_[chosen.horizontal_weight, chosen.vertical_weight]
        smoothing = chosen.order != 1 or (weights != 1).any()
        if chosen.marquardt and (smoothing or chosen.blocky or chosen.faults):
            raise InputError(
                "The method marquardt does not smooth, so it takes no order, horizontal weight, "
                "faults or blocky norm."
            )
        if self.method == "polygons" and not np.isnan(self.fixed).all():
            raise InputError("With the method polygons, give a fixed region as a fixed body.")
        if self.method != "polygons" and bodies is not None:
            raise InputError(f"Bodies need the method polygons, not {self.method}.")
        if self.method == "compact" and self.ip_method not in (None, "linear"):
            raise InputError("The method compact takes only the linear IP method.")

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
        if self.mesh.dim == 3 and not readings.is_ip:
            least = np.maximum(readings.least_errors, _LEAST_SHARE_3D * readings.default_errors)
            readings = dataclasses.replace(readings, least_errors=least)
        data = MergedReadings(readings, readings.survey.simpeg_order, merge=may_estimate)
        rounds = Rounds(self.inversion, data, simulation, roughness, bounds)
        return data, rounds.run(keep_outliers=self.keep_outliers, may_estimate=may_estimate)

    def without_unresolved(
        self, readings: WeightedReadings, simulation: Any, notes: Notes
    ) -> WeightedReadings:
        """The readings, with those set aside that the mesh is too coarse to simulate."""
        unresolved = getattr(simulation, "unresolved", None)
        if unresolved is None or not unresolved.any():
            return readings
        chosen = unresolved[np.argsort(self.profile.simpeg_order)]
        fault = f"{name_readings(self.profile, chosen)} have arrays too short for the mesh's cells"
        if chosen.mean() > 0.5:
            raise InputError(f"{fault}. Use --cell-width half.")
        notes.warn(f"{fault}, and were set aside. To use them, give --cell-width half.")
        return dataclasses.replace(
            readings,
            errors=np.where(chosen, _NO_WEIGHT * np.abs(readings.values).max(), readings.errors),
            faults=np.where(chosen, UNRESOLVED, readings.faults),
        )

    def for_steps(self, simulation: Any, readings: Measurements) -> Any:
        """What the steps take in the place of a `dc_simulation` of these readings."""
        return CompressedSimulation(simulation, readings) if self.compresses else simulation

    @property
    def raises_errors(self) -> bool:
        """Whether outliers get errors of their own size. A robust chi-squared includes them."""
        return not self.inversion.robust_data or self.method == "polygons"

    def _identity(self) -> dict[str, list[Any]]:
        """What a checkpoint must have been made from."""
        priors = [self.lower, self.upper, self.fixed, self.reference, self.reference_weights]
        left_out = ("faults", "max_iterations", "keep_outliers", "error_source")
        offsets, water = (getattr(self.profile, name, None) for name in ("offsets", "water"))
        added = [v for v in (offsets, None if water is None else repr(water)) if v is not None]
        return {
            "data": [*(getattr(self.profile, name) for name in _DATA), *added],
            "cells": [self.mesh.nodes],
            "bounds or constraints": [*priors, *self.inversion.faults],
            "settings": [v for name, v in self.settings().items() if name not in left_out],
        }


def _check_options(given: Any) -> None:
    if not isinstance(given.profile, Profile | Survey3D):
        raise InputError(
            "profile must be a Profile or a Survey3D, from io.read_dcip or from_simpeg, not a "
            f"{type(given.profile).__name__}."
        )
    if isinstance(given.profile, Survey3D) and given.method == "polygons":
        raise InputError("The method polygons fits 2D bodies, so it needs a line, not a 3D survey.")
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


def _weight(given: Any, name: str, size: int) -> Any:
    """A smoothing weight. A number stays as it was given, since a checkpoint knows it so."""
    weight = getattr(given, name)
    checked = checked_weight(weight, size, name)
    return weight if np.ndim(weight) == 0 else checked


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
