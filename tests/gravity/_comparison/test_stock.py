import gc

import numpy as np

from simpeg_safo import gravity
from simpeg_safo.gravity._comparison.stock import run_stock, stock_simulation


def test_defaults_beat_stock_which_runs_with_its_garbage_frozen(monkeypatch):
    case = gravity.synthetic.make_case("slab")
    everywhere = np.ones(case.mesh.n_cells)
    frozen = []
    monkeypatch.setattr(gc, "collect", lambda: frozen.append(gc.get_freeze_count()))
    simulation = stock_simulation(case.mesh, case.data.survey, everywhere > 0)
    stock = run_stock(case.data, simulation, (0 * everywhere, everywhere), sparse=True)
    # Its IRLS ends near the edge of its own tolerance, on a side that rounding decides.
    assert stock.history[-1] < 1.25 and min(frozen) > 0 == gc.get_freeze_count()
    ours = gravity.invert(case.data, case.mesh, case.bounds).model
    assert case.relative_error(ours) < 0.85 * case.relative_error(stock.model)
    assert case.overlap(ours) > case.overlap(stock.model) > 0.5
