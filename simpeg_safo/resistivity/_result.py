"""What an inversion of a line or of a 3D survey returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._display import Displayed
from .._drilling.holes import ProposedHole
from .._typing import Array
from ._bodies.body import BodyFit
from ._compact.bodies import CompactBody


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorModel:
    """Where the standard deviations of a :class:`Fit` came from.

    Attributes
    ----------
    source : str
        ``"given"`` as an argument, ``"stated"`` by the data, ``"assumed"``, ``"reciprocals"``,
        ``"repeats"`` or ``"cross-validation"``.
    description : str
        What was used and why, in a sentence or two.
    percent : float
        The median standard deviation of the fitted readings, in per cent of their values.
    relative, floor : float or None
        What was fitted to the pairs, or else by cross-validation: a reading of size r has the
        error ``hypot(relative * r, floor)``. The floor is in ohm, or in the IP unit.
    pairs : (n_pairs, 2) array of int, or None
        The indices of a reading and of its reciprocal or repeat.
    pair_sizes, pair_errors : (n_pairs,) array or None
        The size of each pair's smaller reading, and the error of one reading that the pair implies,
        which is their difference divided by the square root of two. In ohm, or in the IP unit.
    """

    source: str
    description: str
    percent: float = np.nan
    relative: float | None = None
    floor: float | None = None
    pairs: NDArray[np.intp] | None = field(default=None, repr=False)
    pair_sizes: Array | None = field(default=None, repr=False)
    pair_errors: Array | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """How a model fits one kind of data. The arrays are in the order of the profile.

    Attributes
    ----------
    observed, predicted, standard_deviation : (n_data,) array
        Apparent resistivity or chargeability. NaN where a reading has none.
    unit : str
        Their unit; empty if unknown.
    weights : (n_data,) array
        1 for a reading with its full weight, less where a robust misfit reduced it, and 0 for
        one that was set aside. NaN for a reading without IP.
    robust_misfit : float
        The Huber misfit per datum, which is 1 for Gaussian noise of the stated size.
    history : tuple of float
        Chi-squared per datum at the start and after each step; without outliers if robust. For
        bodies, that of both kinds of data together in the last fit.
    converged : bool
    stop_reason : str
    set_aside : dict
        The index of each reading that took no part in the fit, and why: ``"outlier"``,
        ``"bad electrode"``, ``"disagrees with its pair"``, ``"not positive"``, ``"null array"``,
        ``"too short for the cells"`` or, for IP, ``"resistance set aside"``.
    bad_electrodes : tuple of int
        The rows of ``profile.electrodes`` whose readings were all set aside.
    error_model : ErrorModel
    """

    observed: Array
    predicted: Array
    standard_deviation: Array
    unit: str
    weights: Array
    robust_misfit: float
    history: tuple[float, ...]
    converged: bool
    stop_reason: str
    set_aside: dict[int, str] = field(default_factory=dict)
    bad_electrodes: tuple[int, ...] = ()
    error_model: ErrorModel | None = None
    # Half the Hessian of the weighted regularization, and the cells that were free.
    penalty_hessian: tuple[Any, NDArray[np.bool_]] | None = None

    @property
    def iterations(self) -> int:
        """The number of steps."""
        return len(self.history) - 1

    @property
    def down_weighted(self) -> NDArray[np.intp]:
        """The indices of the readings that have less than a third of their weight."""
        return np.flatnonzero(self.weights < 1 / 3)

    @property
    def chi2_per_datum(self) -> float:
        """The plain mean of squared residuals in standard deviations, whatever the method."""
        return float(np.nanmean(((self.predicted - self.observed) / self.standard_deviation) ** 2))

    @property
    def rms_percent(self) -> float:
        """The root mean square of 100 ln(predicted / observed), over fitted positive readings."""
        return float(np.sqrt(np.mean(self._percent() ** 2)))

    @property
    def mean_absolute_percent(self) -> float:
        """The mean size of 100 ln(predicted / observed), over fitted positive readings."""
        return float(np.mean(np.abs(self._percent())))

    def _percent(self) -> Array:
        usable = (self.observed > 0) & (self.predicted > 0) & (self.weights > 0)
        if not usable.any():
            return np.array([np.nan])
        return 100 * np.log(self.predicted[usable] / self.observed[usable])

    def __repr__(self) -> str:
        return f"<Fit: chi2/N {self.chi2_per_datum:.3g}, {self.stop_reason}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class Appraisal:
    """How far to trust the resistivity of each cell. What was not computed is None.

    Attributes
    ----------
    sensitivity : (n_cells,) array
        The data's response to a change per unit area or volume, over its mean in the core.
    resolution : (n_cells,) array
        The diagonal of the resolution matrix: 1 if the data alone determine the cell.
    uncertainty : (n_cells,) array
        The standard deviation of the natural logarithm of resistivity, from the covariance.
    noise : (n_cells,) array
        The part of `uncertainty` that comes from the noise in the data.
    minimum, maximum : (n_cells,) array
        The resistivity one standard deviation down and up, in ohm-m.
    doi : (n_cells,) array
        The depth-of-investigation index: under 0.1 where the data control the model, and near 1
        where the reference model does.
    doi_line : (n, 2) array, or (n, 3) in 3D
        The place and the elevation of the depth of investigation, in each column of the core.
    """

    sensitivity: Array
    resolution: Array | None = None
    uncertainty: Array | None = None
    noise: Array | None = None
    minimum: Array | None = None
    maximum: Array | None = None
    doi: Array | None = None
    doi_line: Array | None = None

    def by_cell(self) -> dict[str, Array]:
        """The values by cell that were computed.

        :meta private:
        """
        first = ("sensitivity", "uncertainty", "doi")
        values = {name: getattr(self, name) for name in (*first, *vars(self))}
        return {name: v for name, v in values.items() if v is not None and name != "doi_line"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Displayed):
    """A section, or a 3D model, and its fit, from :func:`invert`.

    Attributes
    ----------
    profile : Profile or Survey3D
    method : str
    mesh : discretize.CurvilinearMesh
    core : (n_cells,) array of bool
        The cells under the survey. The others are padding, and not to be interpreted.
    resistivity : (n_cells,) array
        In ohm-m.
    chargeability : (n_cells,) array or None
        In the unit of the IP data.
    dc : Fit
    ip : Fit or None
    simulation : Simulation2D or Simulation3D
        Its model is the natural logarithm of `resistivity`, and its data are resistances in the
        order of ``profile.simpeg_order``. For bodies it gives the predicted data only roughly,
        since a cell that a boundary cuts has no single resistivity.
    notes : tuple of str
        What was assumed or changed, by the reader and by the inversion.
    settings : dict
    seconds : float
    body_fit : BodyFit or None
        The bodies of the method ``"polygons"``.
    bodies : tuple of CompactBody
        Those of the method ``"compact"``, the largest first.
    holes : list of ProposedHole
        Vertical holes that would test the anomalies, the best first; see :func:`propose_holes`.
    smooth : Result or None
        The smooth section from which either method started.
    appraisal : Appraisal or None
        From :func:`appraise`.
    cell_values : dict of (n_cells,) array
        Further values by cell that a method gives. They are written with the model.
    details : dict
        Further figures that a method gives. They are written into the summary.
    tables : dict of list of dict
        Further tables by name, with a dictionary for each row. Each is written as ``NAME.csv``.
    """

    profile: Any
    method: str
    mesh: Any
    core: NDArray[np.bool_]
    resistivity: Array
    chargeability: Array | None = None
    dc: Fit
    ip: Fit | None = None
    simulation: Any
    notes: tuple[str, ...] = ()
    settings: dict[str, Any]
    seconds: float = 0.0
    body_fit: BodyFit | None = None
    bodies: tuple[CompactBody, ...] = ()
    holes: list[ProposedHole] = field(default_factory=list)
    smooth: "Result | None" = None
    appraisal: Appraisal | None = None
    cell_values: dict[str, Array] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    @property
    def chi2_per_datum(self) -> float:
        """Plain chi-squared per datum of the resistivity data."""
        return self.dc.chi2_per_datum

    @property
    def converged(self) -> bool:
        """Whether the resistivity data, and any IP data, reached the target."""
        return self.dc.converged and (self.ip is None or self.ip.converged)

    @property
    def stop_reason(self) -> str:
        """Why the run ended."""
        return self.dc.stop_reason + ("" if self.ip is None else f"; IP: {self.ip.stop_reason}")

    def __repr__(self) -> str:
        return f"<Result of {self.method}: chi2/N {self.chi2_per_datum:.3g}, {self.stop_reason}>"


def describe_fit(result: Result) -> list[str]:
    """The figures of a result, as lines of text."""
    lines = []
    for name, fit in (("Resistivity", result.dc), ("IP", result.ip)):
        if fit is None:
            continue
        outcome = "target reached" if fit.converged else "target missed"
        lines += [f"{name}: {outcome} at step {fit.iterations}"]
        lines += [f"  chi2/N {fit.chi2_per_datum:.3g}, robust misfit/N {fit.robust_misfit:.3g}"]
        if fit is result.dc:
            lines += [
                f"  RMS {fit.rms_percent:.3g} %, mean absolute {fit.mean_absolute_percent:.3g} %"
            ]
        else:
            rms = np.sqrt(np.mean((fit.predicted - fit.observed)[fit.weights > 0] ** 2))
            lines += [f"  RMS {rms:.3g} {fit.unit}".rstrip()]
        if fit.down_weighted.size:
            lines += [
                f"  {fit.down_weighted.size} of {len(fit.observed)} readings set aside or "
                "down-weighted to under a third"
            ]
    return lines
