import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import simpeg_safo

ROOT = Path(simpeg_safo.__file__).parent
PLUGIN_PARTS = ("regularization", "directives", "optimization", "inversion", "data_misfit", "maps")
# A module may import from lower layers and from its own part. Plugin parts may use each other.
LAYERS = [("_numerics",), PLUGIN_PARTS, ("gravity", "resistivity"), ("io", "plotting"), ("cli",)]
LAYER = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def imports(path):
    package = ("simpeg_safo", *path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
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
