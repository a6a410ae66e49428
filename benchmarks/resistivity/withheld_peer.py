"""pyGIMLi's prediction of readings that it was not given, kept under build/ for later runs."""

import hashlib
import time

import numpy as np

from benchmarks.baselines.dc import DEFAULT_ERROR
from benchmarks.release import ROOT

CACHE = ROOT / "build" / "withheld"


def predict(profile, withheld, *, compute=True):
    """Resistances for every reading, from ERTManager's defaults on those not `withheld`.

    None if they are not in the cache and `compute` is false.
    """
    values = (profile.electrodes, profile.abmn, profile.resistance, withheld)
    text = repr([np.asarray(v, dtype=np.float32).tolist() for v in values])
    path = CACHE / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.npz"
    if not path.exists():
        if not compute:
            return None
        start = time.process_time()
        predicted = _invert(profile, withheld)
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path, predicted=predicted, seconds=time.process_time() - start)
    return np.load(path)["predicted"]


def _relative_errors(profile):
    """The file's errors, or 3 % where they are missing, stacking errors or beyond belief."""
    if profile.standard_deviation is None or getattr(profile, "errors_are_stacking", False):
        return np.full(profile.n_data, DEFAULT_ERROR)
    with np.errstate(all="ignore"):
        errors = profile.standard_deviation / np.abs(profile.resistance)
    return np.where((errors > 0) & (np.nanmedian(errors) < 0.5), errors, DEFAULT_ERROR)


def _invert(profile, withheld):
    import pygimli as pg
    from pygimli.physics import ert

    pg.setThreadCount(1)
    apparent = profile.apparent_resistivity
    is_array = np.isfinite(apparent)
    # It takes logarithms, so its users remove what is not positive.
    used = ~withheld & (apparent > 0)
    # The other readings stay in the survey, to be predicted, with a made-up value and no weight.
    # Errors and lambda are scaled so that chi-squared and the model are those of the used ones.
    share = used.sum() / is_array.sum()
    data = pg.DataContainerERT()
    for x, z in profile.electrodes - profile.electrodes[0]:
        data.createSensor([x, z])
    data.resize(int(is_array.sum()))
    for name, numbers in zip("abmn", profile.abmn[is_array].T, strict=True):
        data[name] = numbers.astype(float)
    data["k"] = profile.geometric_factor[is_array]
    data["rhoa"] = np.where(used, apparent, np.median(apparent[used]))[is_array]
    data["err"] = np.where(used, _relative_errors(profile) * share**0.5, 1e4)[is_array]
    data["valid"] = np.ones(data.size())
    manager = ert.ERTManager(data)
    manager.fop._core.setThreadCount(1)
    manager.invert(lam=20 / share, verbose=False)
    predicted = np.full(profile.n_data, np.nan)
    predicted[is_array] = np.array(manager.inv.response) / profile.geometric_factor[is_array]
    return predicted
