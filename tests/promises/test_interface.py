"""A program written against the release keeps working. `released.py` wrote the lists."""

import importlib
import json
import runpy
from pathlib import Path

import pytest

released = runpy.run_path(str(Path(__file__).with_name("released.py")))
SIGNATURES, FLAGS = (
    json.loads((released["STORED"] / f"{name}.json").read_text())
    for name in ("signatures", "flags")
)
# Defaults that gave wrong results, with their new values. The old value is still accepted.
CORRECTED_DEFAULTS = {
    "gravity --regional": "'auto'",
    "simpeg_safo.optimization.BroydenSimulation(tolerance)": "auto",
    "simpeg_safo.gravity.invert(regional)": "auto",
}


def broken_calls(old, new):
    """The parameters of `old` that `new` does not take in the same way, and new required ones."""
    old, new = ([[*row.split(" ", 2), None][:3] for row in rows] for rows in (old, new))
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [row[1] for row in new]:
                yield name
        elif (
            name not in now
            or default not in (None, now[name][2])
            or (kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind))
        ):
            yield name
    known = [row[0] for row in old]
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield name


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["a POSITIONAL_OR_KEYWORD", "c KEYWORD_ONLY 0", "b KEYWORD_ONLY 1"], []),
        (["a POSITIONAL_OR_KEYWORD"], ["b"]),
        (["a KEYWORD_ONLY", "b KEYWORD_ONLY 2"], ["a", "b"]),
        (["c POSITIONAL_OR_KEYWORD", "a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY 1"], ["a", "c"]),
    ],
)
def test_the_comparison_finds_each_kind_of_break(new, broken):
    assert [*broken_calls(["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY 1"], new)] == broken


def inherited(path):
    """A member that our class defined once, and may now take from SimPEG's."""
    module, owner, member = path.rsplit(".", 2)
    value = getattr(getattr(importlib.import_module(module), owner), member)
    return released["parameters"](value) if callable(value) else None


def test_every_released_name_takes_its_released_arguments():
    now = released["signatures"]()
    broken = {
        f"{path}({name})"
        for path, old in SIGNATURES.items()
        for name in broken_calls(old or [], (now[path] if path in now else inherited(path)) or [])
    }
    assert broken == {name for name in CORRECTED_DEFAULTS if "(" in name}


def test_every_released_flag_is_taken_as_before():
    now = released["flags"]()
    for flag, old in FLAGS.items():
        new = now[flag]
        assert new["nargs"] == old["nargs"] or (old["nargs"], new["nargs"]) == (None, "+"), flag
        assert not new["choices"] or {*old["choices"]} <= {*new["choices"]}, flag
        assert new["default"] == CORRECTED_DEFAULTS.get(flag, old["default"]), flag
    commands = {flag.split()[0] for flag in FLAGS}
    required = {f for f, new in now.items() if new["required"] and f.split()[0] in commands}
    assert required <= {flag for flag, old in FLAGS.items() if old["required"]}
