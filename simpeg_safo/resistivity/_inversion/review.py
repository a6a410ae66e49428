"""Judge the readings by a linearised problem: their noise, the outliers and the bad electrodes."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.spatial import KDTree
from simpeg import Data

from ..._log import logger
from ..._numerics.least_squares.compressed import clusters
from ..._numerics.least_squares.cross_validation import Blocks, data_features
from ..._numerics.least_squares.inverses import column_solver
from ..._numerics.least_squares.outliers import NoiseTerms, Screening, Suspicion, screen
from ..._numerics.least_squares.variances import CAP
from ..._problem.residuals import ResidualMisfit
from ..._typing import Array
from ...data_misfit import LogDataMisfit
from .._forward.selection import SelectedReadings
from .._survey.measurements import REMOTE, Measurements, half_space_factor
from .._survey.pairs import noise_terms
from .._survey.profile import Profile
from .large import footprints
from .merging import LEAST_OUTLIER, UNRESOLVED, MergedReadings

# The rank of the linearised problem, per electrode. The public lines resolve up to five features
# an electrode. A first look for gross errors needs fewer.
_RANK, _FIRST_RANK = 7, 2
# The cost grows with the square of the rank, so beyond this one a survey is cut into parts of about
# the next, by dimension. A part's readings reach into its neighbours, so it gets more by a factor.
_GREATEST_RANK, _RANK_OF_PART, _OVERLAP = 1200, {2: 400, 3: 1100}, 1.5
# Uniform ground is a poor point of linearisation, so only a miss of this many default errors, which
# is 45 % of a resistance, counts as gross there.
_GROSS = 15.0
# Errors from the file or from pairs are kept unless the noise is this many times larger. The
# estimate itself is good to about 1.2.
_TOO_SMALL = 1.5
# Electrodes count as misplaced if shifts of under this share of their spacing take away all but
# the second share of the variance that broad features leave, and leave at most the third times the
# variance of the noise. A patchy soil can pass the first two tests, but not the third.
_GREATEST_SHIFT, _LEFT_BY_SHIFTS, _AS_GOOD = 0.04, 0.15, 1.3
# An electrode that multiplies or divides all its readings by this much is bad, if it stands alone.
_LEAST_GAIN = 2.0
# Derived: LogDataMisfit turns from logarithmic to linear at about this relative error.
_LINEAR, _FEWEST_NOISY = 0.3, 30
# This many bad electrodes within this many places of one another are taken, at the first look, for
# a contrast that is too strong for its linearisation.
_CLUSTER, _NEIGHBOURS = 3, 6
_ROLES = np.array([[1.0, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1]])


@dataclass(frozen=True, eq=False)
class Verdict:
    """The errors of the merged readings, and which of them to leave out. It fits a checkpoint."""

    errors: Array
    outliers: NDArray[np.bool_]
    bad_electrodes: NDArray[np.int64]
    #: Whether `errors` come from cross-validation, and if so the two terms that it fitted.
    is_estimate: bool = False
    relative: float = np.nan
    floor: float = np.nan
    #: The noise over the errors that were first used.
    noise_ratio: float = np.nan
    #: How far the electrodes seem to lie from their stated places, in metres.
    shift: float = 0.0
    #: By how much the errors were raised afterwards, since no model reached them.
    raised: float = 1.0
    #: Whether what only the finest features would explain was counted as noise.
    is_broad: bool = False


class Reviewer:
    """Cross-validates the readings of one stage about the models that it is shown.

    `simulation` gives all the readings. Bounds and fixed regions take no part: they say what the
    user expects, and data that contradict them are no noisier for it.
    """

    def __init__(
        self, data: MergedReadings, simulation: Any, roughness: Any, *, keep_outliers: bool
    ) -> None:
        self._data, self._simulation, self._keep_outliers = data, simulation, keep_outliers
        self._reference = roughness.reference_model
        self._dim = data.readings.survey.electrodes.shape[1]
        shape = roughness.regularization_mesh.mesh.shape_cells
        self._solve = column_solver(roughness.deriv2(self._reference) / 2, shape)
        self._survey = data.readings.survey.select(data.firsts)
        selected = SelectedReadings(simulation, data.rows)
        observed = Data(selected.survey, dobs=data.values, standard_deviation=data.errors)
        self._misfit = (ResidualMisfit if data.readings.is_ip else LogDataMisfit)(
            observed, selected
        )
        self._unusable = data.faults != ""
        # A null array says nothing against its electrodes, but a negative reading does.
        is_evidence = (data.faults != "null array") & (data.faults != UNRESOLVED)
        uses = (self._survey.abmn != REMOTE) & is_evidence[:, None]
        # An electrode can fail as a source, as a receiver or as both.
        roles = [_by_electrode(self._survey, uses * role).T for role in _ROLES]
        self._uses = roles[0].T.tocsr()
        self._groups = sp.vstack(roles, format="csr")
        self._n_electrodes = int(np.count_nonzero(roles[0].getnnz(axis=1)))
        rank = min(_RANK * self._n_electrodes, len(data.rows))
        count = 1 if rank <= _GREATEST_RANK else -(-rank // _RANK_OF_PART[self._dim])
        self._parts = clusters(footprints(self._survey)[0], count)

    def first_look(self, model: Array, verdict: Verdict) -> Verdict:
        """Set aside what is grossly wrong, before it can shape a model."""
        features, data, _ = self._linearise(model, None, _FIRST_RANK)
        found = self._screen(features, data, verdict, _GROSS)
        exclusions = self._exclusions(found)
        electrodes = exclusions["bad_electrodes"]
        if self._are_clustered(electrodes):
            exclusions = {}
        return dataclasses.replace(verdict, **exclusions, noise_ratio=found.scale)

    def rough_verdict(self, model: Array, verdict: Verdict) -> Verdict:
        """Errors, and outliers, that a few steps from this model can safely fit."""
        features, data, predicted = self._linearise(model, None, _FIRST_RANK)
        terms = self._terms(predicted) / self._data.errors[:, None] ** 2
        noise = NoiseTerms(terms, np.ones(len(data)), self._uses[:, :0])
        found = self._screen(features, data, verdict, _GROSS, noise)
        errors = self._errors(found.variances, predicted, ~found.outliers)
        return dataclasses.replace(verdict, errors=errors, outliers=found.outliers)

    def _are_clustered(self, electrodes: NDArray[np.int64]) -> bool:
        if self._dim == 2:
            spans = electrodes[_CLUSTER - 1 :] - electrodes[: 1 - _CLUSTER]
            return bool((spans < _NEIGHBOURS).any())
        points = self._survey.electrodes
        # A patch of ground has three times as many neighbours as a stretch of a line.
        nearest = KDTree(points).query(points[electrodes], min(3 * _NEIGHBOURS, len(points)))[1]
        return bool((np.isin(nearest, electrodes).sum(axis=1) >= _CLUSTER).any())

    def review(
        self,
        model: Array,
        jacobian: NDArray | None,
        verdict: Verdict,
        *,
        may_estimate: bool,
        is_broad: bool = False,
    ) -> Verdict:
        """Judge every reading anew, and if need be find the errors. `verdict` is only a start.

        With `is_broad`, whatever only the finest features would explain counts as noise.
        """
        readings = self._data
        if len(self._parts) > 1:
            logger.info("Checking each reading against the others, in %d parts", len(self._parts))
        features, data, predicted = self._linearise(
            model, jacobian, _FIRST_RANK if is_broad else _RANK
        )
        ratio, least, shift = verdict.noise_ratio, self._relative(readings.least_errors), 0.0
        found = None
        if not verdict.is_estimate:
            found = self._screen(features, data, verdict, LEAST_OUTLIER)
            ratio = found.scale
            verdict = dataclasses.replace(verdict, **self._exclusions(found), noise_ratio=ratio)
            if not may_estimate:
                return verdict
        terms = self._terms(predicted) / readings.errors[:, None] ** 2
        if readings.source == "stated":
            least = np.maximum(least, 1.0)
        if found is None or ratio > self._too_small(found):
            found = self._screen(
                features, data, verdict, LEAST_OUTLIER, NoiseTerms(terms, least, self._uses)
            )
            verdict = dataclasses.replace(verdict, is_estimate=True)
        variances = found.variances
        if (
            not readings.readings.is_ip
            and isinstance(self._survey, Profile)
            and self._survey.is_plain
        ):
            shift, of_shifts = self._misplacement(found, data)
            if np.median(of_shifts / variances) > _TOO_SMALL**2:
                variances = variances + of_shifts
            else:
                shift = 0.0
        if not (verdict.is_estimate or shift):
            return verdict
        shares = found.coefficients if verdict.is_estimate else np.zeros(2)
        of_weakness = 0.0
        if readings.readings.is_ip:
            of_weakness = shares[2] * np.median(terms[:, 2] * readings.errors**2)
        at_least = np.min(readings.least_errors / (np.abs(readings.values) + 1e-100))
        return Verdict(
            errors=self._errors(variances, predicted, ~found.outliers),
            **self._exclusions(found),
            is_estimate=True,
            relative=float(np.sqrt(shares[0] + at_least**2)),
            floor=float(np.sqrt(shares[1] + of_weakness)),
            noise_ratio=ratio,
            shift=shift,
            is_broad=is_broad,
        )

    def _too_small(self, found: Screening) -> float:
        """The noise, over the errors in use, from which they are replaced."""
        if self._dim == 3 and self._data.source == "stated":
            # In 3D few readings check each other, and a sharp body then passes for noise.
            return _TOO_SMALL / (1 - found.leverage)
        return _TOO_SMALL

    def _relative(self, errors: Array) -> Array:
        """Variances in the unit of the linearised problem, in which the first errors are 1."""
        return (errors / self._data.errors) ** 2

    def _linearise(
        self, model: Array, jacobian: NDArray | None, rank: int
    ) -> tuple[Blocks, Array, Array]:
        """The features and data for a departure from the reference, and the model's prediction."""
        rows, fields = self._data.rows, self._simulation.fields(model)
        predicted = self._simulation.dpred(model, f=fields)[rows]
        J = self._simulation.getJ(model, f=fields) if jacobian is None else jacobian
        residuals, slopes = self._misfit.scaled_residuals(predicted)
        slopes = slopes * ~self._unusable
        rank = round(rank * self._n_electrodes * min(_OVERLAP / len(self._parts), 1))
        features = [
            (part, data_features(J, rows[part], slopes[part], self._solve, rank))
            for part in self._parts
        ]
        explained = slopes * (J @ (model - self._reference).astype(J.dtype))[rows]
        return features, explained - residuals * ~self._unusable, predicted

    def _screen(
        self,
        features: Blocks,
        data: Array,
        start: Verdict,
        least_miss: float,
        model: NoiseTerms | None = None,
    ) -> Screening:
        """`least_miss` is in default errors."""
        readings, keep = self._data, self._keep_outliers
        misses = least_miss * readings.default_errors / readings.errors
        gains = np.log(_LEAST_GAIN) * np.abs(readings.values) / readings.errors
        suspicion = Suspicion(
            least_miss=misses + np.inf if keep else misses,
            groups=self._groups * (not keep),
            least_offset=None if keep or readings.readings.is_ip else gains,
            bad_data=self._unusable,
            bad_groups=start.bad_electrodes.tolist(),
            suspects=start.outliers,
        )
        return screen(features, data, self._relative(start.errors), suspicion, model)

    def _exclusions(self, found: Screening) -> dict[str, Any]:
        electrodes = np.unique(np.array(found.bad_groups, np.int64) % len(self._survey.electrodes))
        outliers = found.outliers | np.isin(self._survey.abmn, electrodes).any(axis=1)
        return {"outliers": outliers, "bad_electrodes": electrodes}

    def _terms(self, predicted: Array) -> Array:
        """Variances of which the noise is a sum: of a share of the value, and of a floor."""
        if self._data.readings.is_ip:
            return noise_terms(predicted, self._survey.resistance)
        # On the logarithmic scale the floor counts against the prediction, so that a reading far
        # too small does not excuse itself.
        ratios = self._ratios(predicted)
        terms = noise_terms(ratios * self._data.values, None) / ratios[:, None] ** 2
        stacking = self._survey.standard_deviation
        if self._survey.errors_are_stacking and stacking is not None:
            # They show which readings are noisy, though not by how much.
            return np.c_[terms, np.minimum(stacking, np.abs(self._data.values)) ** 2]
        return terms

    def _ratios(self, predicted: Array) -> Array:
        """The size of each prediction over that of its reading, within wide limits."""
        return np.clip(np.abs(predicted) / (np.abs(self._data.values) + 1e-100), 1e-3, 1e3)

    def _errors(self, variances: Array, predicted: Array, kept: NDArray[np.bool_]) -> Array:
        """The errors in the unit of the data."""
        errors = self._data.errors * np.sqrt(variances)
        if self._data.readings.is_ip:
            return errors
        # A large error is fitted on a linear scale. There a share of the reading itself would give
        # most weight to the readings that noise has made small, so it is one of the prediction.
        linearity = errors**2 / (errors**2 + (_LINEAR * self._data.values) ** 2)
        errors = errors * np.maximum(self._ratios(predicted), 1.0) ** linearity
        # They were found on the logarithmic scale. If they were too large on the linear one, the
        # good readings would be left unfitted to make up for it.
        if (noisy := (linearity > 0.5) & kept).sum() >= _FEWEST_NOISY:
            squares = ((predicted - self._data.values)[noisy] / errors[noisy]) ** 2
            errors = errors * min(np.minimum(squares, CAP**2).mean(), 1.0) ** (linearity / 2)
        return errors

    def _misplacement(self, found: Screening, data: Array) -> tuple[float, Array]:
        """How far the electrodes seem to be misplaced, and the variances that this adds.

        A shifted electrode changes all its readings alike, as a small body beside it would. So
        cross-validation takes it for signal, and the section would be a checkerboard.
        """
        kept, count, nothing = ~found.outliers, self._n_electrodes, (0.0, np.zeros(len(data)))
        if kept.sum() < 3 * count:
            return nothing
        by_shift = _shift_sensitivities(self._survey) * self._data.values[:, None]
        by_shift /= self._data.errors[:, None]
        both = np.c_[data, by_shift] / np.sqrt(found.weighed_by)[:, None]
        for rows, components in found.components:
            broad = np.linalg.qr(components[kept[rows], -count // len(self._parts) :])[0]
            both[rows[kept[rows]]] -= broad @ (broad.T @ both[rows[kept[rows]]])
        rest, columns = both[kept, 0], both[kept, 1:]
        moves = np.linalg.lstsq(columns.T @ columns, columns.T @ rest, rcond=1e-8)[0]
        left = np.sum((rest - columns @ moves) ** 2)
        # So few shifts settle their variance only roughly, and too little of it does the harm.
        variance = (rest @ rest - left) / np.sum(columns**2) * (1 + np.sqrt(2 / count))
        spacing = np.median(np.linalg.norm(np.diff(self._survey.electrodes, axis=0), axis=1))
        most = min(
            _LEFT_BY_SHIFTS * (rest @ rest), _AS_GOOD * found.scale**2 * (len(rest) - 2 * count)
        )
        if left >= most or variance > (_GREATEST_SHIFT * spacing) ** 2:
            return nothing
        return float(np.sqrt(variance)), variance * np.sum(by_shift**2, axis=1)


def _by_electrode(survey: Measurements, values: Array) -> sp.csr_matrix:
    """(n_data, n_electrodes), from values for A, B, M and N. Zeros and remote ones are left out."""
    readings, places = np.nonzero((survey.abmn != REMOTE) & (values != 0))
    entries = values[readings, places], (readings, survey.abmn[readings, places])
    return sp.csr_matrix(entries, shape=(survey.n_data, len(survey.electrodes)))


def _shift_sensitivities(survey: Measurements) -> Array:
    """The change of each log resistance over uniform ground, per metre of each electrode's x."""
    positions, remotes = survey.positions, (survey.remote_b, survey.remote_n)
    step = 1e-6 * np.ptp(survey.electrodes[:, 0])
    factors, slopes = half_space_factor(positions, *remotes), np.zeros((survey.n_data, 4))
    for place in range(4):
        moved = positions.copy()
        moved[:, place, 0] += step
        with np.errstate(all="ignore"):
            slopes[:, place] = (factors / half_space_factor(moved, *remotes) - 1) / step
    return _by_electrode(survey, np.nan_to_num(slopes, posinf=0.0, neginf=0.0)).toarray()
