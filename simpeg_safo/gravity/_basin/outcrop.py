"""The regional field of a basin, and a first basement, by Bott's iteration.

A level of gravity and an even layer of fill give the same data, so no fit can tell them apart.
The regional is therefore taken from the places where the depth is known: where the data level out
because the basement reaches the ground, and at drill holes. All anomalies here are signed so that
the fill makes them positive.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.spatial import KDTree
from simpeg import Data

from ..._numerics.field_processing.trend import polynomial_basis
from ..._typing import Array
from .._forward.dense import survey_rows
from .._survey.stations import SLAB, nearest_spacing
from .columns import centres_of, column_at
from .law import ContrastLaw
from .simulation import SimulationBasin

# The figures below were chosen on the tuning set of benchmarks/gravity/basin.py.
_PASSES = 8
# A station is on the outcrop if it is within this many tolerances of the regional. The tolerance
# is its error, or this share of the data's range, since no real basement is quite even.
_WINDOW, UNEVENNESS = 1.5, 0.005
# The first envelope leaves this share of the stations on its wrong side.
_STRAYS = 0.02
# The data level out if this share of the stations is on the outcrop, and at least this many.
_PLATEAU, _FEWEST = 0.2, 5
# A plane must bring this many times as many stations onto the outcrop as a level does.
_GAIN = 1.3
# Without a plateau, an offset and a tilt of up to these shares of the basin's own anomaly are
# taken for fill.
_COVER, _WEDGE = 0.5, 0.2
# So is a level plateau within this share: the level of Bouguer data is seldom so near zero by
# chance. Chosen by judgement.
_EVEN_COVER = 0.25
# Curved regionals are fitted only where the anomaly is under this share of its peak.
_RIM = 0.25
# How well a contrast is usually known, which limits what a deep hole says of the regional.
_CONTRAST_ERROR = 0.1


@dataclass(frozen=True)
class Envelope:
    """A regional field at the stations, its degree (None for no field), and what it rests on."""

    values: Array
    degree: int | None
    outcrop: NDArray[np.bool_]
    from_holes: bool = False

    @property
    def has_plateau(self) -> bool:
        """Whether enough stations lie on it to call them outcrop."""
        return bool(self.outcrop.sum() >= max(_FEWEST, _PLATEAU * self.outcrop.size))


class BottIteration:
    """Depths that fit roughly, and the regional field. Each column takes its stations' residual.

    Attributes
    ----------
    depth : numpy.ndarray
        Of each column, within the limits.
    """

    def __init__(
        self, simulation: SimulationBasin, law: ContrastLaw, data: Data, limits: tuple[Array, Array]
    ) -> None:
        self._simulation, self._law, self._limits = simulation, law, limits
        self._columns, self._anomaly = simulation.mesh, -law.sign * data.dobs
        self._tolerance = np.maximum(data.standard_deviation, UNEVENNESS * np.ptp(data.dobs))
        self._xy = survey_rows(data.survey)[0][:, :2]
        self._tree = KDTree(self._xy[:, : self._columns.dim])
        # Listening to a few stations keeps the noise from growing.
        count = min(2 * self._columns.dim + 1, data.nD)
        self._nearest = self._tree.query(centres_of(self._columns), k=range(1, count + 1))[1]
        self.depth, self._field = np.zeros(self._columns.n_cells), np.zeros(data.nD)

    def run(self, regional: int | str | None, holes: Array) -> Envelope:
        """Find the regional: "auto", None or of a degree. Holes guide it, but hold no depth."""
        envelope = Envelope(np.zeros(len(self._xy)), None, np.zeros(len(self._xy), bool))
        for _ in range(_PASSES if regional is not None else 0):
            local = self._local(self._xy)
            envelope = _best_envelope(self._xy, local, self._tolerance, regional)
            self._step(envelope)
        if regional == "auto" and _is_needless(envelope, local, self._tolerance):
            envelope = Envelope(0 * local, None, local < _WINDOW * self._tolerance)
        elif regional == "auto" and _could_be_wedge(envelope, local):
            # Only now: a plateau may not show until the plane has been followed for some passes.
            return self.run(0, holes)
        holes = self._near_stations(holes[holes[:, 3] == 1]) if regional is not None else holes[:0]
        final = envelope
        for _ in range(_PASSES if envelope.degree is None or len(holes) else 0):
            final = self._through_holes(envelope, holes) if len(holes) else envelope
            self._step(final)
        return final

    def bare_padding(self, envelope: Envelope) -> NDArray[np.bool_]:
        """The columns beyond the survey where its edge is on the outcrop."""
        centres, half = centres_of(self._columns), self._columns.h_gridded / 2
        beyond = (centres + half < self._tree.mins) | (centres - half > self._tree.maxes)
        return beyond.any(axis=1) & envelope.outcrop[self._nearest].all(axis=1)

    def _slab(self, depth: Array) -> Array:
        return SLAB * abs(self._law.mass(depth))

    def _local(self, places: Array, stations: Any = slice(None)) -> Array:
        """The data as they would be if each station saw only the column at its place."""
        own = self._slab(self.depth[column_at(self._columns, places)])
        return own + (self._anomaly - self._field)[stations]

    def _step(self, envelope: Envelope) -> None:
        residual = self._anomaly - envelope.values - self._field
        slab = self._slab(self.depth) + residual[self._nearest].mean(axis=1)
        self.depth = self._law.thickness(slab / SLAB).clip(*self._limits)
        self._field = -self._law.sign * self._simulation.dpred(self.depth)

    def _near_stations(self, holes: Array) -> Array:
        """The holes within two spacings of a station. The others say nothing of the regional."""
        distance = self._tree.query(holes[:, : self._columns.dim])[0]
        return holes[distance <= 2 * nearest_spacing(self._tree.data.copy())]

    def _through_holes(self, envelope: Envelope, holes: Array) -> Envelope:
        """Move the regional to where the holes put it, if they differ by two standard errors."""
        stations = self._tree.query(holes[:, : self._columns.dim])[1]
        drilled = self._slab(holes[:, 2])
        offsets = self._local(holes, stations) - envelope.values[stations] - drilled
        weights = np.hypot(self._tolerance[stations], _CONTRAST_ERROR * drilled) ** -2.0
        # The fill cannot be thinner than nothing.
        room = np.quantile(self._local(self._xy) - envelope.values, _STRAYS)
        shift = min(offsets @ weights / weights.sum(), max(room, 0.0))
        if abs(shift) < 2 / np.sqrt(weights.sum()):
            return envelope
        outcrop = self._local(self._xy) - envelope.values - shift < _WINDOW * self._tolerance
        return Envelope(envelope.values + shift, envelope.degree or 0, outcrop, from_holes=True)


def _is_needless(envelope: Envelope, local: Array, tolerance: Array) -> bool:
    """Whether the regional is lost in the noise, or could as well be fill."""
    noise = _WINDOW * np.median(tolerance[envelope.outcrop])
    if envelope.has_plateau and envelope.degree:
        return bool(abs(envelope.values).max() < noise)
    offset = envelope.values[envelope.outcrop].min()
    share = _EVEN_COVER if envelope.has_plateau else _COVER
    return bool(-noise < offset < max(noise, share * (local.max() - offset)))


def _could_be_wedge(envelope: Envelope, local: Array) -> bool:
    """Whether it is a plane with no plateau, whose tilt could as well be a wedge of fill."""
    is_slight = np.ptp(envelope.values) < _WEDGE * (local - envelope.values).max()
    return bool(envelope.degree and not envelope.has_plateau and is_slight)


def _best_envelope(xy: Array, local: Array, tolerance: Array, regional: Any) -> Envelope:
    """That of the given degree, or else a level unless a plane lies clearly closer to the data."""
    if regional != "auto":
        envelope = _envelope(xy, local, tolerance, min(regional, 1))
        for degree in range(2, regional + 1):
            rest = local - envelope.values
            envelope = _envelope(xy, local, tolerance, degree, rest < _RIM * rest.max())
        return envelope
    level, plane = (_envelope(xy, local, tolerance, degree) for degree in (0, 1))
    basin, tilt = local - plane.values, abs(plane.values - level.values)
    tilted = (
        plane.outcrop.sum() >= _GAIN * level.outcrop.sum()
        and (tilt > _WINDOW * tolerance).any()
        and _surround(xy[plane.outcrop], np.average(xy, axis=0, weights=basin**2 + tolerance**2))
    )
    return plane if tilted else level


def _envelope(
    xy: Array, local: Array, tolerance: Array, degree: int, used: NDArray[np.bool_] | None = None
) -> Envelope:
    """The polynomial that lies under the data, and through the middle of those that touch it."""
    basis = polynomial_basis(xy, degree)
    used = np.ones(len(xy), bool) if used is None else used
    # Quantile regression, in its dual form, on data of unit size.
    centre, size = np.median(local), np.ptp(local) or 1.0
    program = linprog(
        (centre - local[used]) / size,
        A_eq=basis[used].T,
        b_eq=np.zeros(basis.shape[1]),
        bounds=(_STRAYS - 1, _STRAYS),
    )
    values = centre - size * (basis @ program.eqlin.marginals)
    outcrop = np.zeros(len(xy), bool)
    for _ in range(50):
        rest = (local - values) / tolerance
        previous, outcrop = outcrop, used & (rest < _WINDOW)
        if (previous == outcrop).all():
            break
        # A spike counts as no more than ordinary noise.
        rows, rest = basis / tolerance[:, None], np.maximum(rest, -2 * _WINDOW)
        values = values + basis @ np.linalg.lstsq(rows[outcrop], rest[outcrop], rcond=None)[0]
    # Without a plateau, the few stations on the wrong side are the best guide.
    if not Envelope(values, degree, outcrop).has_plateau:
        values = values + min((local - values + _WINDOW * tolerance).min(), 0.0)
    return Envelope(values, degree, outcrop)


def _surround(points: Array, centre: Array) -> bool:
    """Whether `centre` lies between the points, on a map or on a line."""
    east, north = (points - centre).T
    angles = np.sort(np.arctan2(north, east))
    return bool(np.diff(angles, append=angles[0] + 2 * np.pi).max() < np.pi + 1e-6)
