import runpy
from pathlib import Path

import numba

import simpeg_safo

SCRIPT = """
from simpeg_safo._numerics.compiled import compiled

@compiled
def double(x):
    return 2 * x
"""


def test_a_loop_runs_where_no_cache_can_be_written(tmp_path, monkeypatch):
    # Plain files in the places of the folders stop even the superuser.
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loop.py").write_text(SCRIPT)
    double = runpy.run_path(str(tmp_path / "loop.py"))["double"]
    assert double(21) == 42
    assert double.stats.cache_path is None


def test_no_other_module_compiles():
    modules = Path(simpeg_safo.__file__).parent.rglob("*.py")
    assert [p.name for p in modules if "import numba" in p.read_text("utf-8")] == ["compiled.py"]
