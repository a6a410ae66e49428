"""Synthetic resistivity and IP data, to plan a survey or to test an inversion."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._checks import per_cell, require, require_positive
from .._errors import InputError
from .._typing import Array
from ._bodies.body import Body, check_bodies
from ._bodies.fit import check_placement
from ._bodies.problem import body_map
from ._bodies.simulation import BodySimulation, Observations
from ._forward.mesh import build_mesh
from ._forward.refine import subdivide
from ._inversion.stages import dc_simulation
from ._survey.profile import Profile
from ._survey.weighting import reported_factors

__all__ = ["cell_values", "simulate"]

#: Bodies, or a function of x and elevation that gives ohm-m, or ohm-m and mV/V.
Ground = Iterable[Body] | Callable[[Array, Array], Any]

_WHOLE_VOLTAGE = 1000.0  # mV/V
# The layers that each one of the core, and of the padding, is cut into. Set by a two-layer earth
# whose boundary lies inside a layer.
_CUTS = 3, 2


def simulate(
    layout: Profile,
    ground: Ground,
    *,
    noise: tuple[float, float] = (2.0, 0.0),
    ip_noise: tuple[float, float] = (2.0, 0.2),
    random_seed: Any = 0,
) -> Profile:
    """The readings that a layout would give over a known ground, with Gaussian noise.

    The mesh has three times the layers of the one that an inversion builds, so the inversion does
    not share the numerical errors of these data.

    Parameters
    ----------
    layout : Profile
        Its electrodes, arrays and topography are used, and its values are not. It can come from
        :func:`~simpeg_safo.resistivity.design.make_array` or from a file.
    ground : list of simpeg_safo.resistivity.Body, or function
        Bodies that all have a resistivity, the host among them; or a function of arrays of x and
        elevation that returns ohm-m, or a tuple of ohm-m and chargeability. Chargeability is in
        mV/V. If the ground has any, the profile gets IP data.
    noise, ip_noise : (percent, floor), optional
        The standard deviation is their sum, and the profile states it as its error. The floors are
        in apparent ohm-m and in mV/V. ``(0, 0)`` gives exact data without errors.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Profile

    Examples
    --------
    >>> from simpeg_safo.maps import Shape
    >>> from simpeg_safo.resistivity import design
    >>> layout = design.make_array("wenner", range(4))
    >>> ground = [Body(None, 10.0), Body(Shape("cover", [(0, 1)]), 100.0)]
    >>> simulate(layout, ground, noise=(0, 0)).apparent_resistivity.round()
    array([73.])
    """
    if not isinstance(layout, Profile):
        raise InputError(f"layout must be a Profile, not a {type(layout).__name__}.")
    for name, pair in (("noise", noise), ("ip_noise", ip_noise)):
        if np.shape(pair) != (2,):
            raise InputError(f"{name} must be (percent, floor), not {pair!r}.")
        require(np.isfinite(pair) & (np.array(pair) >= 0), pair, name, "zero or more")
    generator = np.random.default_rng(random_seed)
    coarse, core = build_mesh(layout, half_width=True)
    columns = np.ones(coarse.shape_cells[0], dtype=np.intp)
    is_core_row = core.reshape(-1, len(columns)).any(axis=1)
    mesh, parents = subdivide(coarse, np.where(is_core_row, *_CUTS), columns)
    if callable(ground):
        resistivity, chargeability = cell_values(ground, mesh)
    else:
        ground = _complete(ground)
        check_placement(ground, mesh, core[parents], (-np.inf, np.inf))
        resistivity, chargeability = _body_values(ground)
    cells = dc_simulation(layout, layout.to_simpeg().survey, mesh)
    back = np.argsort(layout.simpeg_order)

    def resistances(values: Array) -> Array:
        if callable(ground):
            return cells.dpred(np.log(values))[back]
        mapping, blank = body_map(mesh, list(ground)), np.ones(layout.n_data)
        data = Observations(blank, blank, layout.n_data, None, None, False, (-np.inf, np.inf))
        return BodySimulation(cells, mapping, data).dpred(mapping.pack(np.log(values)))[back]

    def noisy(exact: Array, percent: float, floor: Array | float) -> tuple[Array, Array | None]:
        errors = percent / 100 * np.abs(exact) + floor
        return generator.normal(exact, errors), errors if errors.any() else None

    exact = resistances(resistivity)
    factors = np.abs(reported_factors(layout, cells.geometric_factors[back]))
    resistance, errors = noisy(exact, noise[0], np.nan_to_num(noise[1] / factors))
    ip = ip_errors = None
    if chargeability.any():
        polarized = resistances(resistivity / (1 - chargeability / _WHOLE_VOLTAGE))
        ip, ip_errors = noisy(_WHOLE_VOLTAGE * (1 - exact / polarized), *ip_noise)
    return dataclasses.replace(
        layout,
        resistance=resistance,
        standard_deviation=errors,
        ip=ip,
        ip_standard_deviation=ip_errors,
        ip_unit="" if ip is None else "mV/V",
        title=f"Synthetic {layout.title.removeprefix('Synthetic')}".strip().replace("  ", " "),
        errors_are_stacking=False,
        ip_windows=None,
        ip_window_times=None,
        file_lines=None,
        format="",
        notes=(),
    )


def cell_values(ground: Ground, mesh: Any) -> tuple[Array, Array]:
    """The true resistivity (ohm-m) and chargeability (mV/V) of each cell, to judge a result by.

    `ground` is as for :func:`simulate`. A cell that a body cuts gets the mean by area, which for
    resistivity is geometric. A function is taken at the centres.
    """
    if callable(ground):
        given = ground(*mesh.cell_centers.T)
        rho, eta = given if isinstance(given, tuple) else (given, 0.0)
        return _checked(*(per_cell(v, mesh.n_cells, "The ground").copy() for v in (rho, eta)))
    bodies = _complete(ground)
    rho, eta = _body_values(bodies)
    mapping = body_map(mesh, bodies)
    shares = mapping.fractions(mapping.pack(rho))
    return np.exp(shares @ np.log(rho)), shares @ eta


def _complete(bodies: Iterable[Body]) -> list[Body]:
    checked = check_bodies(bodies)
    for body in checked:
        if body.resistivity is None:
            raise InputError(
                f"{body.name!r} has no resistivity. A simulation needs one for every body."
            )
    return checked


def _body_values(bodies: Sequence[Body]) -> tuple[Array, Array]:
    return _checked(*np.array([(b.resistivity, b.chargeability or 0.0) for b in bodies]).T)


def _checked(rho: Array, eta: Array) -> tuple[Array, Array]:
    require_positive(rho, "The resistivity")
    require((eta >= 0) & (eta < _WHOLE_VOLTAGE), eta, "The chargeability", "0 to under 1000 mV/V")
    return rho, eta
