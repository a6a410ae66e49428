"""Write `stored/`: the public interface of a release, and files that a user keeps from it.

Run it only with the release on the path, and never to make a failing test pass:

    git archive 1c40ee3 --prefix=release/ | tar -x -C /tmp
    PYTHONPATH=/tmp/release python tests/promises/released.py

All the data are synthetic.
"""

import argparse
import contextlib
import importlib
import inspect
import itertools
import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np

import simpeg_safo
from simpeg_safo import cli, io, resistivity
from simpeg_safo._checkpoint import Checkpoint

STORED = Path(__file__).parent / "stored"
MODULES = (
    *("", ".cli", ".data_misfit", ".directives", ".gravity", ".gravity.synthetic", ".inversion"),
    *(".io", ".maps", ".optimization", ".plotting", ".regularization", ".resistivity"),
    *(".resistivity.conversions", ".resistivity.design"),
)
GRAVITY = ["--bounds", "0", "2", "--cell-size", "10", "10", "--depth", "50"]
# Each run's command, and the step at which it is interrupted.
RUNS = {
    "compact": (["gravity", "stations.csv", *GRAVITY], 3),
    "no_errors": (["gravity", "no_errors.csv", *GRAVITY], 3),
    "regional": (["gravity", "stations.csv", *GRAVITY, "--regional", "0"], 3),
    "binary": (["gravity", "stations.csv", *GRAVITY, "--method", "binary"], 2),
    "dc": (["dcip", "line.dat"], 2),
    "ip": (["dcip", "line.dat"], 4),
    "crooked": (["dcip", "crooked.ohm"], 2),
    "lake": (["dcip", "lake.dat"], 2),
}


def parameters(function):
    """Name, kind and default of each parameter."""
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" {p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def signatures():
    """Each public name with its parameters, or with None if it is not called."""
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"simpeg_safo{suffix}")
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_class = isinstance(thing, type) and not issubclass(thing, Exception)
            found[path] = parameters(thing) if is_class or inspect.isfunction(thing) else None
            ours = [c for c in getattr(thing, "__mro__", ()) if "simpeg_safo" in c.__module__]
            for member in {m for c in ours for m in [*vars(c), *inspect.get_annotations(c)]}:
                if not member.startswith("_"):
                    value = getattr(thing, member, None)
                    called = inspect.isroutine(value) and callable(value)
                    found[f"{path}.{member}"] = parameters(value) if called else None
    return dict(sorted(found.items()))


def flags():
    """The count of values, the choices and the default of each command's arguments."""
    parser = importlib.import_module("simpeg_safo.cli._main")._make_parser()
    commands = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{name} {flag}": {
            "nargs": action.nargs,
            "choices": [*(action.choices or ())],
            "required": action.required,
            "default": repr(action.default),
        }
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    }


def write_surveys():
    random = np.random.default_rng(0)
    x, y = np.mgrid[5:100:10, 5:100:10].reshape(2, -1)
    gz = 5e3 / ((x - 50) ** 2 + (y - 50) ** 2 + 25**2) ** 1.5 + random.normal(0, 0.004, x.size)
    rows = np.column_stack([x, y, 0 * x, gz, np.full(x.size, 0.004)])
    np.savetxt("stations.csv", rows, "%.5g", ",", header="x,y,z,gz,std", comments="")
    np.savetxt("no_errors.csv", rows[:, :4], "%.5g", ",", header="x,y,z,gz", comments="")

    electrodes = np.column_stack([2.0 * np.arange(16), np.zeros(16)])
    abmn = [(i + 1, i, i + n + 1, i + n + 2) for n in range(1, 6) for i in range(14 - n)]
    empty = resistivity.Profile(electrodes, abmn, np.ones(len(abmn)))
    mesh, _ = resistivity.build_mesh(empty)
    block = (abs(mesh.cell_centers - [15, -2.5]) < [3, 1.5]).all(axis=1)
    survey, order = empty.to_simpeg().survey, np.argsort(empty.simpeg_order)
    plain, polarized = (
        resistivity.Simulation2D(mesh, survey, rho=np.where(block, rho, 101.0 + eta)).dpred()[order]
        for rho, eta in ((20.0, 0), (22.0, 1))
    )
    ip = 1000 * (1 - plain / polarized) * random.normal(1, 0.03, plain.size)
    line = resistivity.Profile(
        electrodes, abmn, plain * random.normal(1, 0.025, plain.size), ip=ip, ip_unit="mV/V"
    )
    io.write_dcip("line.dat", line, format="res2dinv")

    # The release put these electrodes on a straight line, and ignored the water.
    places = [f"{x:g} {0.15 * np.sin(x):.2f} {5 + x / 50:g}" for x in electrodes[:, 0]]
    table = np.column_stack([line.abmn + 1, line.resistance, ip])
    rows = [" ".join(f"{value:.5g}" for value in row) for row in table]
    parts = "16", "# x y z", *places, str(len(rows)), "# a b m n r ip", *rows, ""
    Path("crooked.ohm").write_text("\n".join(parts))
    values = zip(line.abmn, line.apparent_resistivity, ip, strict=True)
    rows = [f"{2 * b} 2 {m - a} {rho:.5g} {eta:.5g}" for (a, b, m, _), rho, eta in values]
    head = "Lake", "2", "3", str(len(rows)), "0", "1", "Chargeability", "mV/V", "0.1,1.0"
    tail = "1", "2", "0 -1", "30 -1.5", "1", "0", "1", "30 0", "-100 100", "0", "1", "0", "0", ""
    Path("lake.dat").write_text("\n".join([*head, *rows, *tail]))


def interrupt_at(step):
    calls, update = itertools.count(1), Checkpoint.update

    def count(checkpoint, state):
        update(checkpoint, state)
        if checkpoint.path and next(calls) == step:
            raise KeyboardInterrupt

    return mock.patch.object(Checkpoint, "update", count)


def main():
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    print("Writing what", Path(simpeg_safo.__file__).parent, "gives")
    with contextlib.chdir(STORED):
        for name, content in (("signatures", signatures()), ("flags", flags())):
            rows = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in content.items())
            Path(f"{name}.json").write_text(f"{{\n{rows}\n}}\n")
        write_surveys()
        for name, (command, step) in RUNS.items():
            with interrupt_at(step):
                assert cli.main([*command, "--quiet", "--out", "run"]) == 130
            Path("run/checkpoint.npz").rename(f"{name}.npz")
            assert cli.main([*command, "--quiet", "--out", "run", "--overwrite"]) == 0
            shutil.copy(f"run/{'density.den' if 'gravity' in command else 'model.csv'}", "model")
            Path("model").rename(f"{name}.model")
            shutil.rmtree("run")
        assert cli.main([*RUNS["compact"][0], "--quiet", "--out", "gravity_result"]) == 0
        polygons = ["--method", "polygons", "--quiet", "--out", "dcip_result"]
        assert cli.main([*RUNS["dc"][0], *polygons]) == 0
        for picture in Path().glob("*/*.png"):
            picture.write_bytes(b"")  # only their names are promised


if __name__ == "__main__":
    main()
