"""The places at which a model of cells suggests a hole, and what it shows there."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array
from .._bodies.regions import find_regions, ip_contrast
from .columns import CellColumns

_MOST = 8
SOIL = 0.6  # in spacings: an anomaly that ends above this depth needs no drill
_CLEAR = 0.5  # a kind of contrast belongs to an anomaly from this share of its greatest
_QUIETEST = 0.03  # the least variation, as a logarithm, that an anomaly is measured against


@dataclass(frozen=True, kw_only=True)
class Site:
    """An anomaly, as a hole through its centre would meet it. Depths are below the collar."""

    kinds: tuple[str, ...]
    place: Array
    top_depth: float
    height: float
    width: float
    resistivity: float
    chargeability: float | None
    #: The logarithms that the chance of a hit depends on; see `Contrasts._site`.
    features: Array
    name: str = ""

    @property
    def x(self) -> float:
        """The distance along a line."""
        return float(self.place[0])


class Contrasts:
    """How far each cell stands from the median of its layer, so that layers are no targets."""

    def __init__(self, result: Any) -> None:
        self._result, self.columns = result, CellColumns(result.mesh)
        self.spacing = float(result.profile.spacing)
        shape = self.columns.depths.shape
        self._core = core = result.core.reshape(shape)
        self._under = core.any(axis=0)
        self._depth = float(self.columns.faces[:-1][core].max())
        self._hosts = [
            None if v is None else np.median(v.reshape(shape)[:, self._under], axis=1)[:, None]
            for v in (result.resistivity, result.chargeability)
        ]
        rho, eta = (v if v is None else v.reshape(shape) for v in self._values)
        self.signals = self.of(rho, eta, slice(None))

    @property
    def _values(self) -> tuple[Any, Any]:
        return self._result.resistivity, self._result.chargeability

    def of(self, resistivity: Any, chargeability: Any, layers: Any) -> dict[str, Array]:
        """The logarithmic contrast of each kind that values would have in these layers."""
        host, host_ip = self._hosts
        assert host is not None
        contrast = np.log(resistivity / host[layers])
        signals = {"conductive": -contrast, "resistive": contrast}
        if host_ip is not None:
            signals["chargeable"] = ip_contrast(self._result, chargeability, host_ip[layers])
        return signals

    def kinds_of(self, resistivity: Any, chargeability: Any, layer: Any) -> tuple[str, ...]:
        """How a body with these values stands out in a layer, the strongest way first."""
        sizes = {kind: s.item() for kind, s in self.of(resistivity, chargeability, layer).items()}
        first, *others = sorted(sizes, key=sizes.__getitem__, reverse=True)
        return first, *(kind for kind in others if sizes[kind] > _CLEAR * sizes[first])

    def interval(self, kind: str, place: Array, depth: float) -> tuple[float, float, float]:
        """Top, bottom and peak of the anomaly that a column has near a depth, at half its peak."""
        k = self.columns.nearest(place)
        own = self._core[::-1, k] | ~self._under[k]
        depths, signal = self.columns.depths[::-1, k][own], self.signals[kind][::-1, k][own]
        peak = int(np.argmin(np.abs(depths - depth)))
        for way in (-1, 1):
            while 0 <= peak + way < len(signal) and signal[peak + way] > signal[peak]:
                peak += way
        half = signal[peak] / 2
        if half <= 0:
            return 0.0, 0.0, 0.0
        low = np.flatnonzero(signal < half)
        above, below = low[low < peak][-1:], low[low > peak][:1]
        top = [np.interp(half, signal[i : i + 2], depths[i : i + 2]) for i in above]
        bottom = [np.interp(-half, -signal[i - 1 : i + 1], depths[i - 1 : i + 1]) for i in below]
        return float(max(top, default=0.0)), float(min(bottom, default=self._depth)), 2 * half

    def sites(self) -> list[Site]:
        """Those of the strongest anomalies."""
        result, eta = self._result, self._result.chargeability
        if eta is not None:
            floor = np.nanmedian(result.ip.standard_deviation)
            eta = (np.median(eta[result.core]) + floor) * np.exp(self.signals["chargeable"])
            eta = np.maximum(eta.ravel() - floor, 0.0)
        resistivity = np.exp(self.signals["resistive"].ravel())
        level = replace(result, resistivity=resistivity, chargeability=eta, appraisal=None)
        found = (self._site(region.cells, region.peak) for region in find_regions(level)[:_MOST])
        return [site for site in found if site.top_depth + site.height > SOIL * self.spacing]

    def _site(self, cells: Any, peak: int) -> Site:
        mesh, columns = self._result.mesh, self.columns
        rho, eta = (None if v is None else float(v[peak]) for v in self._values)
        kinds = self.kinds_of(rho, eta, peak // len(columns.ground))
        signal = self.signals[kinds[0]].ravel()
        weights = mesh.cell_volumes[cells] * np.maximum(signal[cells] - signal[peak] / 2, 1e-9)
        place = np.average(mesh.cell_centers[cells, :-1], axis=0, weights=weights)
        depth = float(np.average(columns.depths.flat[cells], weights=weights))
        top, bottom, size = self.interval(kinds[0], place, depth)
        spread = np.cov(mesh.cell_centers[cells, :-1].T, aweights=mesh.cell_volumes[cells], ddof=0)
        least = np.linalg.eigvalsh(np.atleast_2d(spread))[0]
        width = math.sqrt(12 * max(least, 0.0) + self.spacing**2 / 4)
        distances = np.linalg.norm(columns.places - place, axis=1)
        beside = self._core & (distances > 0.75 * width) & (columns.depths > SOIL * self.spacing)
        clutter = np.quantile(np.abs(signal[beside.ravel()]), 0.8) if beside.any() else 0.0
        margin = np.min(distances[~self._under], initial=self._depth)
        size = max(size, _QUIETEST)
        # Where layers differ, a smooth model bends them, and the bends look like anomalies.
        level, charge = (v if v is None else v[peak // len(distances)] for v in self._hosts)
        host = self.of(level, charge, slice(None))
        layering = np.ptp(host[kinds[0]][self._core.any(axis=1)])
        # The contrast; that over the variation beside it; the width over the depth of the survey;
        # the depth over that; the layering over the contrast; and the distance from the edge.
        features = [size, size / (clutter + _QUIETEST), width / self._depth, depth / self._depth]
        features.append(1 + layering / size)
        return Site(
            kinds=kinds,
            place=place,
            top_depth=top,
            height=max(bottom - top, 1e-6),
            width=width,
            resistivity=rho or 1.0,
            chargeability=eta,
            features=np.log([*features, np.clip(margin / self._depth, 0.05, 1)]),
        )
