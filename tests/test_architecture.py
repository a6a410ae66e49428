import ast
import importlib
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

import simpeg_safo

ROOT = Path(simpeg_safo.__file__).parent
PLUGIN_PARTS = ("regularization", "directives", "optimization", "inversion", "data_misfit", "maps")
PLUGIN_PARTS += ("_problem",)
# A module may import from lower layers and from its own part. Plugin parts may use each other.
LAYERS = [("_numerics",), PLUGIN_PARTS, ("gravity", "resistivity"), ("io", "plotting"), ("cli",)]
LAYER = {part: level for level, parts in enumerate(LAYERS) for part in parts}


@cache
def syntax(path):
    return [*ast.walk(ast.parse(path.read_text(encoding="utf-8")))]


def imports(path):
    package = ("simpeg_safo", *path.relative_to(ROOT).parent.parts)
    for node in syntax(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def modules():
    for path in sorted(ROOT.rglob("*.py")):
        part = path.relative_to(ROOT).parts[0].removesuffix(".py")
        if part != "__main__":
            yield from ((path.name, part, target) for target in imports(path))


def test_imports_run_one_way():
    wrong = []
    for name, part, target in modules():
        other = target[1] if target[0] == "simpeg_safo" and len(target) > 1 else None
        if other in LAYER and other != part:
            siblings = part in PLUGIN_PARTS and other in PLUGIN_PARTS
            if not siblings and LAYER[other] >= LAYER.get(part, 0):
                wrong.append(f"{part}/{name} imports {other}")
    assert not wrong


def test_numerics_know_no_simpeg_and_plugin_parts_no_physics():
    wrong = [
        f"{part}/{name} imports {'.'.join(target)}"
        for name, part, target in modules()
        if target[0] == "simpeg"
        and (
            part == "_numerics"
            or (part in PLUGIN_PARTS and {"potential_fields", "electromagnetics"} & set(target))
        )
    ]
    assert not wrong


def nodes(kind):
    for path in sorted(ROOT.rglob("*.py")):
        name = path.relative_to(ROOT)
        yield from ((name, node) for node in syntax(path) if isinstance(node, kind))


def is_private(name):
    named_tuple = name in ("_replace", "_asdict")  # public, in spite of the underscore
    return name.startswith("_") and not name.endswith("__") and not named_tuple


def test_packages_meet_only_at_public_names_and_internal_interfaces():
    """A public package declares in `_internal.py` what others may use of its private modules."""
    wrong = [
        f"{part}/{name} imports {'.'.join(target)}"
        for name, part, target in modules()
        if target[0] == "simpeg_safo"
        and len(target) > 2
        and (
            is_private(target[-1])
            if is_private(target[1]) or target[1] == part or target[2] == "_internal"
            else any(map(is_private, target[2:]))
        )
        and not (target[1] == part == "cli" and len(target) == 3)  # the table of commands
    ]
    assert not wrong


def test_no_object_reaches_into_another():
    own = ("self", "cls", "super()")
    wrong = [
        f"{path}:{node.lineno} {ast.unparse(node)}"
        for path, node in nodes(ast.Attribute)
        if is_private(node.attr) and ast.unparse(node.value) not in own
    ]
    wrong += [
        f"{path}:{node.lineno} {ast.unparse(node)}"
        for path, node in nodes(ast.Call)
        if ast.unparse(node.func) in ("getattr", "setattr")
        and ast.unparse(node.args[0]) not in own
        and is_private(str(getattr(node.args[1], "value", "")))
    ]
    assert not wrong


def test_no_two_classes_share_a_name():
    counts = Counter(node.name.lstrip("_") for _, node in nodes(ast.ClassDef))
    # Both `gravity` and `resistivity` released these two names.
    assert {name for name, count in counts.items() if count > 1} == {"Body", "Result"}


def test_no_folder_holds_more_than_twelve_modules():
    counts = Counter(path.parent for path in ROOT.rglob("*.py"))
    assert not [folder for folder, count in counts.items() if count > 12]


@pytest.mark.parametrize("namespace", simpeg_safo._NAMESPACES)
def test_every_public_name_is_documented(namespace):
    module = importlib.import_module(f"simpeg_safo.{namespace}")
    assert module.__all__
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_importing_everything_changes_nothing_in_simpeg_and_loads_no_extra():
    script = """
import sys
import simpeg, simpeg.potential_fields, simpeg.electromagnetics.static

def snapshot():
    modules = [m for name, m in sys.modules.items() if name.split(".")[0] == "simpeg"]
    classes = {v for m in modules for v in vars(m).values() if isinstance(v, type)}
    owners = modules + [c for c in classes if c.__module__.startswith("simpeg.")]
    return {(o, n): id(v) for o in owners for n, v in vars(o).items() if callable(v)}

before, loaded = snapshot(), set(sys.modules)
import simpeg_safo
for name in simpeg_safo._NAMESPACES:
    getattr(simpeg_safo, name)
after = snapshot()
print([key for key in before if after[key] != before[key]])
print(sorted({"distributed", "harmonica", "pygimli", "pymoo"} & set(sys.modules) - loaded))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["[]", "[]"]
