"""The bodies of a parametric section, and what a fit says about them."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._checks import require, require_positive
from ..._errors import InputError
from ...maps import Shape

PROPERTIES = ("resistivity", "chargeability")
MOST_BODIES = 50


@dataclass(frozen=True, eq=False)
class Body:
    """A part of the ground. It is uniform, but in a smooth host the host and the layers vary.

    Parameters
    ----------
    shape : simpeg_safo.maps.Shape or None
        None for the host, which fills whatever no other body does.
    resistivity : float, optional
        In ohm-m. By default a fit starts from that of the smooth section.
    chargeability : float, optional
        In the unit of the IP data, with the same default.
    name : str, optional
    fixed : list of str, optional
        What a fit must not change: ``"resistivity"``, ``"chargeability"``, ``"shape"``, or any of
        ``shape.names``.
    """

    shape: Shape | None
    resistivity: float | None = None
    chargeability: float | None = None
    _: KW_ONLY
    name: str = ""
    fixed: Iterable[str] = ()

    def __post_init__(self) -> None:
        if self.shape is not None and not isinstance(self.shape, Shape):
            raise InputError("shape must be a maps.Shape, or None for the host.")
        if self.resistivity is not None:
            require_positive(self.resistivity, "The resistivity")
        if (value := self.chargeability) is not None:
            require(0 <= value < np.inf, value, "The chargeability", "zero or more")
        asked = {self.fixed} if isinstance(self.fixed, str) else set(self.fixed)
        geometry = () if self.shape is None else self.shape.names
        asked |= set(geometry if "shape" in asked else ())
        for name in sorted(asked - {"shape"}):
            if name not in (*PROPERTIES, *geometry):
                raise InputError(f"A {self.kind} has no {name!r} to fix.")
            if name in PROPERTIES and getattr(self, name) is None:
                raise InputError(f"A fixed {name} needs a value.")
        vars(self)["fixed"] = tuple(name for name in (*PROPERTIES, *geometry) if name in asked)

    @property
    def kind(self) -> str:
        """``"host"``, or the kind of the shape."""
        return "host" if self.shape is None else self.shape.kind


class Estimate(NamedTuple):
    """A fitted value, its standard error, and whether the data resolve it.

    The error of a resistivity, a conductance or a transverse resistance is that of its
    logarithm, times the value. That of a fixed value is zero.
    """

    value: float
    error: float
    resolved: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BodyFit:
    """The fitted bodies of ``invert(profile, "polygons")``.

    Attributes
    ----------
    bodies : tuple of Body
        The host first. Each has a name of its own.
    estimates : dict
        For each name, an :class:`Estimate` of the body's ``resistivity``, ``chargeability``,
        each of its ``shape.names``, its ``thickness`` (m), ``conductance`` (S) and
        ``transverse_resistance`` (ohm-m2). A box or polygon also has its centre ``x`` and ``z``,
        ``top_elevation``, ``top_depth``, ``width``, ``height`` and ``area``. These are measures
        of the part that is below the ground and not hidden by another body.
    parameters : tuple of (str, str)
        The body and the quantity of each free parameter.
    correlation : (n_parameters, n_parameters) array
    warnings : tuple of str
        They say where the data resolve only a product of two quantities, or not even that.
    ip_unit : str
        That of the chargeabilities; empty without IP, or if it is unknown.
    host : {"uniform", "smooth"}
        In a smooth host, the values of the host and of the layers are their means under the line.
    support : dict
        In a smooth host, for each name: twice the logarithm of how much more probable the data are
        with this body than without it, up to 20. Under 6 is weak, and under 0 the smooth host
        explains the data better.
    boundaries : dict
        In a smooth host, for the name of each layer: an array with a row for each of its points,
        of x, the depth of its base, and the 10th and 90th percentiles of that depth, in metres.
    """

    bodies: tuple[Body, ...]
    estimates: Mapping[str, Mapping[str, Estimate]]
    parameters: tuple[tuple[str, str], ...]
    correlation: NDArray[np.float64]
    warnings: tuple[str, ...]
    ip_unit: str = ""
    host: str = "uniform"
    support: Mapping[str, float] = field(default_factory=dict)
    boundaries: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    # For each cell: the cell of the smooth section that holds it, and the error of its logarithm.
    parent_cells: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    cell_uncertainty: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))

    def __repr__(self) -> str:
        return f"<BodyFit: {', '.join(body.name for body in self.bodies)}>"


def check_bodies(bodies: Iterable[Body]) -> list[Body]:
    """The bodies with one host first, and with distinct names."""
    given = list(bodies) if isinstance(bodies, Iterable) else []
    if not given or not all(isinstance(body, Body) for body in given):
        raise InputError("bodies must be a list of Body, such as io.read_bodies gives.")
    hosts = [body for body in given if body.shape is None]
    if len(hosts) > 1:
        raise InputError(f"There can be one host, not {len(hosts)}.")
    if len(given) > MOST_BODIES:
        raise InputError(f"There can be {MOST_BODIES} bodies, not {len(given)}.")
    ordered = (hosts or [Body(None)]) + [body for body in given if body.shape is not None]
    taken = [body.name for body in ordered if body.name]
    if len(set(taken)) < len(taken):
        raise InputError(f"Two bodies are named {max(taken, key=taken.count)!r}.")
    named = []
    for body in ordered:
        stem = "body" if body.kind in ("box", "polygon") else body.kind
        choices = ["host"] * (stem == "host") + [f"{stem} {k + 1}" for k in range(MOST_BODIES + 1)]
        taken.append(body.name or next(name for name in choices if name not in taken))
        named.append(replace(body, name=taken[-1]))
    return named
