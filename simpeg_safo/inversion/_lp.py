"""Inversion by linear programming."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from simpeg import directives
from simpeg.inversion import BaseInversion

from .._checks import require, require_finite, require_positive
from .._errors import InputError, InputWarning
from .._log import Progress, report_outcome
from .._numerics.gaussian_noise import OUTLIER
from .._numerics.lp.noise import MEAN_ABSOLUTE, Neighbours, plausible_level
from .._numerics.lp.noise_level import fit_closer, meet_chi2, meet_noise
from .._numerics.lp.simplex import ALGORITHMS, MisfitProgram, OutOfTime
from .._numerics.lp.trade_off import meet_level
from .._problem.misfits import flatten
from .._typing import Array
from ._extremes import Extremes
from ._linear_problem import LinearProblem, check_parts, read_problem

_FORMULATIONS = ("mass", "misfit", "tolerance")
_DIRECTIVES = (directives.SaveEveryIteration, directives.UpdateSensitivityWeights)
# Residuals hold signal if they correlate this well with their neighbours (tuned on the slab).
_SIGNAL = 0.3
_WIDEN = "widen the bounds or the range of depths, remove a regional, or enlarge the mesh"


class LPInversion(BaseInversion):
    r"""Inversion of a linear problem by linear programming, for sharp bodies.

    Nearly every cell of the result lies on a bound or at the reference model. From the problem it
    takes the data, their weights and simulations; the optimizer's bounds; and the regularization's
    mesh, active cells, reference model, hard cells and weights. Beta is not used.

    Parameters
    ----------
    inv_prob : simpeg.inverse_problem.BaseInvProblem
        With ``L2DataMisfit`` on linear simulations, and one ``Compactness`` or ``Smallness`` for
        each property. Each misfit of a sum meets its own target, whatever its multiplier.
    directiveList : list, optional
        Saving directives, which see one iteration, and ``UpdateSensitivityWeights``.
    formulation : {"mass", "misfit", "tolerance"}, optional
        See the notes. The default is ``"tolerance"`` if a tolerance is given, and otherwise
        ``"mass"``. If the data then prove much better than their standard deviations say, the
        default fits them closer, and exact data exactly.
    min_depth, max_depth : float, optional
        Cells whose centres lie outside this range of metres below the ground keep the reference.
    tolerance : float or numpy.ndarray, optional
        :math:`t`, in standard deviations. With the default, the chance that all errors lie within
        it is 99 %.
    target_misfit : float, optional
        :math:`T`, held strictly. By default it is :math:`\sqrt{2 / \pi}`, the mean size of a
        standard normal error; outliers are then left out, and the fit stops short if the noise
        proves larger than stated. Either gives a warning.
    algorithm : {"dual", "primal", "ipm"}, optional
        HiGHS's dual simplex, primal simplex or interior point.
    time_limit : float, optional
        Seconds of solving, after which the last model is returned with a warning.

    Attributes
    ----------
    converged : bool
        Whether the last run found its optimum, with a misfit that the errors explain.
    stop_reason : str
        Why the last run ended.
    formulation_used : str
        The formulation of the last run.
    misfit : float
        Mean of :math:`|r|`, outliers left out.
    outliers : numpy.ndarray
        Mask of the data with a gross residual that their neighbours do not share.
    history : list of float
        chi2/N of the reference model and after each stage, outliers included.

    Notes
    -----
    With weighted residuals :math:`r = W (G m - d)`, the bounds on :math:`m`, and costs :math:`c`
    that are the regularization's weights (cell volume times a depth weight):

    - ``"mass"``: least :math:`\sum_j c_j |m_j - m^\mathrm{ref}_j|` with
      :math:`\frac1N \sum_i |r_i| \le T`.
    - ``"misfit"``: least :math:`\sum_i |r_i|`. It needs a minimum depth.
    - ``"tolerance"``: least :math:`\sum_j c_j |m_j - m^\mathrm{ref}_j|` with :math:`|r_i| \le t_i`.
    """

    def __init__(
        self,
        inv_prob: Any,
        directiveList: Any = None,
        *,
        formulation: str | None = None,
        min_depth: float | None = None,
        max_depth: float | None = None,
        tolerance: ArrayLike | None = None,
        target_misfit: float | None = None,
        algorithm: str = "dual",
        time_limit: float | None = None,
    ) -> None:
        self.formulation, self.algorithm, self.time_limit = formulation, algorithm, time_limit
        self.min_depth, self.max_depth = min_depth, max_depth
        self.tolerance, self.target_misfit = tolerance, target_misfit
        self._check(inv_prob, directiveList)
        super().__init__(inv_prob, directiveList, name="LPInversion")
        self._forget()

    def _forget(self) -> None:
        self.converged, self.stop_reason, self.formulation_used = False, "not run", ""
        self.misfit, self.outliers = math.nan, np.zeros(0, dtype=bool)
        self.history: list[float] = []
        self._extremes: Extremes | None = None

    def _check(self, inv_prob: Any, directive_list: Any) -> str:
        """Refuse what cannot be honoured, and return the formulation to start with."""
        check_parts(inv_prob)
        for directive in directive_list or ():
            if not isinstance(directive, _DIRECTIVES):
                raise InputError(
                    f"LPInversion does not support {type(directive).__name__}: a linear program "
                    "has no beta and no iterations to control. Remove it from the directives."
                )
        formulation = self.formulation or ("mass" if self.tolerance is None else "tolerance")
        for name, value, known in (
            ("formulation", formulation, _FORMULATIONS),
            ("algorithm", self.algorithm, tuple(ALGORITHMS)),
        ):
            if value not in known:
                raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}.")
        for name, owner in (("tolerance", "tolerance"), ("target_misfit", "mass")):
            if getattr(self, name) is not None and formulation != owner:
                raise InputError(f"{name} belongs to formulation={owner!r}, not {formulation!r}.")
        for name in ("min_depth", "max_depth", "tolerance", "target_misfit", "time_limit"):
            if (given := getattr(self, name)) is not None:
                values = np.asarray(given)
                if values.dtype.kind not in "iuf" or (values.ndim and name != "tolerance"):
                    raise InputError(f"{name} must be a number, not {given!r}.")
                if name == "min_depth":
                    require((values >= 0) & (values < np.inf), values, name, "zero or more")
                else:
                    require_positive(values, name)
        n_data = sum(misfit.data.nD for _, misfit in flatten(inv_prob.dmisfit))
        if np.shape(self.tolerance) not in ((), (n_data,)):  # type: ignore[arg-type]
            raise InputError(f"tolerance needs one value, or one for each of the {n_data} data.")
        return formulation

    def run(self, m0: ArrayLike) -> Array:
        """Solve the program.

        Parameters
        ----------
        m0 : numpy.ndarray
            The reference model if the regularization has none. The result does not otherwise
            depend on it.

        Returns
        -------
        numpy.ndarray
            The model.

        Raises
        ------
        InputError
            If no model meets a tolerance or a `target_misfit`, or the program is too large.
        """
        self._forget()
        formulation = self._check(self.invProb, self.directiveList)
        start = np.array(m0, dtype=float)
        require_finite(start, "The starting model")
        if formulation == "misfit" and not self.min_depth:
            warnings.warn(
                "Without a minimum depth, formulation='misfit' fits the noise with shallow cells. "
                "Give min_depth, or use formulation='mass'.",
                InputWarning,
                stacklevel=2,
            )
        self.invProb.model, self.opt.xc, self.opt.iter = start, start, 0
        self.directiveList.call("initialize")
        problem = read_problem(self.invProb, start, self.min_depth, self.max_depth)
        with Progress("linear program") as progress:

            def report(program: MisfitProgram) -> None:
                self.history.append(float(np.mean(program.residual**2)))
                progress.step(f"mean |residual| {program.level:.4g}, {program.iterations} pivots")

            program = MisfitProgram(
                problem.columns,
                problem.data,
                problem.lower,
                problem.upper,
                sets=problem.sets,
                importance=problem.importance,
                algorithm=self.algorithm,
                time_limit=self.time_limit,
                report=report,
            )
            program.costs = problem.costs[(program.signs < 0).astype(int), program.cells]
            self.history.append(float(np.mean(problem.data**2)))
            self._solve(problem, program, formulation)
        self._publish(problem.model(program.x))
        return self.m

    def _solve(self, problem: LinearProblem, program: MisfitProgram, formulation: str) -> None:
        self.formulation_used = formulation
        strict = formulation == "tolerance" or self.target_misfit is not None
        neighbours = None if strict else Neighbours(problem.columns, problem.sets)
        try:
            if neighbours is None:
                self._meet_strictly(program)
            elif formulation == "mass":
                meet_noise(program, neighbours)
                # One set whose residuals its neighbours have found to be noise needs no more.
                if problem.sets.any() or not neighbours.can_tell(program.kept):
                    meet_chi2(program)
                if self.formulation is None:
                    fit_closer(program, neighbours)
            else:
                program.solve(0.0)
                program.report()
        except OutOfTime:
            program.report()
            self.outliers, self.misfit = ~program.kept, program.level
            self.stop_reason = (
                f"the time limit of {self.time_limit:g} s ran out. Raise --time-limit "
                "(time_limit=), or use larger cells, fewer stations or a smaller range of depths"
            )
            return
        if neighbours is not None and self.formulation_used == "misfit":
            # They have not moved the optimum, but would spoil the verdict on the fit.
            program.tolerances[neighbours.outliers(program.residual, program.kept, OUTLIER)] = (
                np.inf
            )
        self.outliers, self.misfit = ~program.kept, program.level
        self._judge(program, neighbours)
        noise = np.maximum(program.levels / MEAN_ABSOLUTE, 1.0) * plausible_level(program.counts, 2)
        level = (self.target_misfit or 0.0) if strict else noise
        self._extremes = Extremes(problem, program.tolerances, level, self.time_limit)

    def _meet_strictly(self, program: MisfitProgram) -> None:
        if self.target_misfit is not None:
            if not meet_level(program, self.target_misfit):
                raise InputError(
                    "Infeasible: the least mean |residual| of any model is "
                    f"{program.levels.max():.4g}, above the target of {self.target_misfit:g}. "
                    f"Raise target_misfit or leave it out, or {_WIDEN}."
                )
            return
        usual = -ndtri(0.005 / program.data.size)
        program.tolerances[:] = usual if self.tolerance is None else self.tolerance
        if not meet_level(program, 0.0):
            sizes = abs(program.residual)
            beyond = sizes - program.tolerances
            raise InputError(
                "Infeasible: no model fits every datum within its tolerance. The nearest misses "
                f"{(beyond > 1e-6).sum()} data; the worst is datum {beyond.argmax() + 1}, counted "
                f"from 1. A tolerance of {math.ceil(sizes.max() * 10) / 10:g} would be enough. Or "
                f"use formulation='mass', which allows outliers, or {_WIDEN}."
            )

    def _judge(self, program: MisfitProgram, neighbours: Neighbours | None) -> None:
        """Set `converged` and `stop_reason` after a finished solve, by the worst data set."""
        beyond = program.levels - plausible_level(program.counts, 3)
        worst = int(beyond.argmax())
        times, kept = program.levels[worst] / MEAN_ABSOLUTE, program.kept & (program.sets == worst)
        which = f" of data set {worst + 1}" if beyond.size > 1 else ""
        self.converged = neighbours is None or bool(beyond[worst] <= 0)
        if neighbours is None or self.converged:
            self.stop_reason = {
                "mass": "found the least mass at the target misfit",
                "misfit": "found the least misfit",
                "tolerance": "found the least mass within the tolerance",
            }[self.formulation_used]
            closer = times < 0.99 and program.chi2.max() < 1
            if neighbours and self.formulation_used == "mass" and closer:
                self.stop_reason = f"found the least mass, at {times:.2g} times the stated errors"
        elif neighbours.can_tell(kept) and neighbours.correlation(program.residual, kept) < _SIGNAL:
            self.stop_reason = (
                f"the noise{which} is about {times:.2g} times the stated errors, so the fit "
                "stopped at that level. Increase the errors (--error) to match"
            )
        else:
            cause = (
                "still contain signal" if neighbours.can_tell(kept) else "may be signal or noise"
            )
            self.stop_reason = (
                f"no model fits the data: the residuals{which} are {times:.2g} times the stated "
                f"errors and {cause}. Check the sign of the bounds, or {_WIDEN}"
            )

    def _publish(self, model: Array) -> None:
        """Leave the state where SimPEG's directives look for it, and tell how the run went."""
        problem, opt = self.invProb, self.opt
        # Adding the anchor can overshoot a bound by a rounding error.
        model = np.clip(model, getattr(opt, "lower", -np.inf), getattr(opt, "upper", np.inf))
        self.m = problem.model = opt.xc = model
        fields = problem.getFields(model)
        problem.dpred = problem.get_dpred(model, fields)
        problem.phi_d, problem.phi_m = problem.dmisfit(model, f=fields), problem.reg(model)
        opt.iter, opt.f = 1, problem.phi_d + problem.beta * problem.phi_m
        self.directiveList.call("endIter")
        self.directiveList.call("finish")
        if self.outliers.any():
            indices = np.flatnonzero(self.outliers)
            listed = ", ".join(map(str, indices[:8] + 1)) + (", ..." if indices.size > 8 else "")
            warnings.warn(
                f"{indices.size} of {self.outliers.size} data are gross outliers, and were not "
                f"fitted (counted from 1: {listed}).",
                InputWarning,
                stacklevel=3,
            )
        misfit = f" (mean |residual| = {self.misfit:.4g})" * self.converged
        report_outcome(self.converged, self.stop_reason + misfit)

    def mass_range(self) -> tuple[float, float]:
        r"""The least and the greatest excess mass of any model that fits the data.

        Call it after `run`, whose bounds, hard cells, depths and outliers it keeps. A model fits if
        it meets the run's tolerance or `target_misfit`. Without either, its mean :math:`|r|` may
        exceed the noise level by two standard deviations, as the true model's rarely does.

        Returns
        -------
        tuple of float
            The sum of model times cell volume: tonnes for g/cm3 (tonnes per metre in 2D).
        """
        return self._solved().mass_range()

    def greatest_depth_to_top(self) -> float:
        """The depth at or above which every model that fits the data departs from the reference.

        Call it after `run`. Models fit as for `mass_range`.

        Returns
        -------
        float
            Metres below the ground, to the top of a cell. Infinite if the reference model fits.
        """
        return self._solved().greatest_depth_to_top()

    def _solved(self) -> Extremes:
        if self._extremes is None and self.history:
            raise TimeoutError("The run did not finish.")
        if self._extremes is None:
            raise InputError("Call run first.")
        if self._extremes.problem.n_properties > 1:
            raise InputError("The mass and the depth to the top need a model of one property.")
        return self._extremes
