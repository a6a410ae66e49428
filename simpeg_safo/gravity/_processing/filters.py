"""Regional removal, gridding, upward continuation and derivatives of gz."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from simpeg import Data

from ..._checks import check_observed, require, require_positive, standard_deviations
from ..._errors import InputError
from ..._log import logger
from ..._memory import require_memory
from ..._numerics.field_processing.harmonic import HarmonicField
from ..._numerics.field_processing.lattice import Lattice
from ..._numerics.field_processing.trend import polynomial_basis, principal_coordinates
from ..._typing import Array
from .._forward.dense import survey_rows
from .._survey.data import checked_bounds, flip_sign, make_data


def _stations(data: Data) -> Array:
    """The (n, 3) stations of checked gz data."""
    check_observed(data)
    stations, components = survey_rows(data.survey)
    if (components != "gz").any():
        raise InputError(f"Processing needs gz alone, but the data hold {np.unique(components)}.")
    return stations


def _errors(data: Data) -> Array | None:
    """The checked standard deviations, or None where the data have none."""
    deviations = standard_deviations(data)
    if deviations is not None:
        require_positive(deviations, "The standard deviations of the data")
    return deviations


def harmonic_field(data: Data) -> HarmonicField:
    """The field through the data, in SimPEG's sign."""
    stations = _stations(data)
    places = np.unique(stations[:, :2], axis=0)
    if len(places) < 9:
        raise InputError(f"Rebuilding the field needs 9 stations or more; there are {len(places)}.")
    if not principal_coordinates(places)[1].all():
        raise InputError(
            "The stations lie on one line. Gridding, continuation, derivatives and Euler depths "
            "need stations that cover an area."
        )
    deviations = _errors(data)
    return HarmonicField(
        stations, data.dobs, np.ones(data.nD) if deviations is None else deviations
    )


def remove_regional(
    data: Data, degree: int, *, bounds: tuple[ArrayLike, ArrayLike] | None = None
) -> Data:
    r"""Subtract a polynomial in x and y from gz.

    Parameters
    ----------
    data : simpeg.Data
        gz in mGal, on a grid, scattered or along a line.
    degree : int
        0 for a constant, 1 for a plane, and so on.
    bounds : pair of float or array_like, optional
        Least and greatest density contrast, in g/cm3. With them, the polynomial is fitted together
        with a compact body and leaves that body's anomaly in the data. Without them it is fitted
        alone, by least squares, and takes much of the anomaly away. Give them before an inversion.

    Returns
    -------
    simpeg.Data
        The residual field, with the same stations and standard deviations.

    Notes
    -----
    The regional field is :math:`\sum_{i + j \le n} c_{ij} x^i y^j`.

    Examples
    --------
    >>> from simpeg_safo.gravity.synthetic import make_case
    >>> residual = remove_regional(make_case("slab").data, 1)
    >>> bool(abs(residual.dobs.mean()) < 1e-12)
    True
    """
    stations, deviations = _stations(data), _errors(data)
    if isinstance(degree, bool) or not isinstance(degree, Integral) or degree < 0:
        raise InputError(f"The regional's degree must be a whole number from 0, not {degree!r}.")
    extent = principal_coordinates(stations[:, :2])[1]
    n_terms = (degree + 1) * (degree + 2) // 2 if extent.all() else degree + 1
    n_places = len(np.unique(stations[:, :2], axis=0))
    if n_terms >= n_places:
        raise InputError(
            f"A regional of degree {degree} has {n_terms} terms, which would fit all "
            f"{n_places} stations exactly. Lower the degree."
        )
    basis, gz = polynomial_basis(stations[:, :2], degree), flip_sign(data.dobs)
    coefficients = basis.T @ gz
    if bounds is not None:
        from ..._numerics.field_processing.regional import fit_beside_body

        lower, upper = checked_bounds(bounds)
        spread = np.ptp(gz - basis @ coefficients)
        errors = np.full(gz.size, 0.005 * spread) if deviations is None else deviations
        if spread > 0:
            logger.info("Fitting a regional of degree %d together with a compact body", degree)
            limits = lower.min(), upper.max()
            coefficients = fit_beside_body(stations, gz, errors, basis, limits, lambda _: None)
    return make_data(stations, gz - basis @ coefficients, deviations)


def grid_data(data: Data, spacing: float | None = None) -> Data:
    """Interpolate gz to the nodes of a regular grid, leaving out those in gaps and outside.

    Parameters
    ----------
    data : simpeg.Data
        gz in mGal, at stations that cover an area.
    spacing : float, optional
        Distance between nodes, in metres. The default is the stations' own.

    Returns
    -------
    simpeg.Data
        Data at the nodes, x running fastest. Heights and standard deviations are interpolated
        linearly; the errors of neighbouring nodes are no longer independent.
    """
    xy = _stations(data)[:, :2]
    if spacing is not None:
        require_positive(spacing, "The spacing")
        n_nodes = np.prod(np.ptp(xy, axis=0) / spacing + 2)
        require_memory(200 * n_nodes, f"A grid at {spacing:g} m", "Widen the spacing.")
    field = harmonic_field(data)
    nodes, covered = field.drape(field.lattice if spacing is None else Lattice.over(xy, spacing))
    nodes, deviations = nodes[covered], _errors(data)
    if nodes.size == 0:
        raise InputError(
            f"No node of a grid at {spacing} m is near a station. Use a smaller spacing."
        )
    if deviations is not None:
        deviations = field.interpolate(deviations, nodes[:, :2])
    return make_data(nodes, flip_sign(field(nodes)), deviations)


def continue_upward(data: Data, height: float) -> Data:
    r"""Continue gz upward, and raise the stations with it.

    Parameters
    ----------
    data : simpeg.Data
        gz in mGal, at stations that cover an area: gridded or scattered, level or on terrain.
    height : float
        How far each station rises, in metres.

    Returns
    -------
    simpeg.Data
        Data in the same order, with the same standard deviations.

    Notes
    -----
    An equivalent layer is fitted to the field and continued. The residual of that fit is gridded,
    padded and filtered by :math:`e^{-|k| h}`.

    Examples
    --------
    >>> from simpeg_safo.gravity.synthetic import make_case
    >>> higher = continue_upward(make_case("slab").data, 2.5)
    >>> higher.survey.receiver_locations[0].tolist()
    [2.5, 2.5, 2.5]
    """
    require(np.isfinite(height) and height >= 0, height, "The height to continue to", "0 or more")
    stations = _stations(data)
    gz = harmonic_field(data)(stations, height) if height else data.dobs
    return make_data(stations + np.array([0.0, 0.0, height]), flip_sign(gz), _errors(data))


def derivatives(data: Data) -> Array:
    """The derivatives of gz along x, y and z at the stations.

    Parameters
    ----------
    data : simpeg.Data
        gz in mGal, at stations that cover an area. Continue noisy data upward first.

    Returns
    -------
    numpy.ndarray
        (n, 3) derivatives in mGal/m, with gz and z positive up. Times 10,000 they are SimPEG's
        gxz, gyz and gzz in Eotvos.
    """
    field, stations = harmonic_field(data), _stations(data)
    return np.column_stack([field(stations, axis=axis) for axis in range(3)])
