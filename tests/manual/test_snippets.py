"""Every snippet of the manual and the README runs.

A block that is not code must be marked as ``text``. The Python blocks of a page run in their order
and share their variables. Each block starts in a new copy of the files of `snippet_inputs`.
"""

import importlib.util
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from simpeg_safo import gravity, io, plotting, resistivity
from simpeg_safo.cli import main
from tests.manual import snippet_inputs

ROOT = Path(__file__).parents[2]
FENCE = re.compile(r"^( *)```(.*)\n((?s:.*?))^\1```$", re.M)
# What docs/index.md says that every snippet has imported.
IMPORTED = {
    "np": np,
    "gravity": gravity,
    "io": io,
    "plotting": plotting,
    "resistivity": resistivity,
}


def snippets(page):
    """The language, the number of the first line and the text of each block of code."""
    text = page.read_text(encoding="utf-8")
    return [
        (block[2] or "sh", text.count("\n", 0, block.start(3)) + 1, block[3])
        for block in FENCE.finditer(text)
        if block[2] != "text" and not block[2].startswith("{")
    ]


PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("docs/figures/*.md")]
PAGES = {page.relative_to(ROOT).as_posix(): page for page in sorted(PAGES) if snippets(page)}


def run_command(words):
    """Run our own command. Of one that installs, tests or measures, check what it names."""
    match words:
        case [setting, *command] if "=" in setting:
            run_command(command)
        case ["simpeg-safo", *arguments]:
            if "--out" in arguments:  # a page's commands are often alternatives, with one --out
                shutil.rmtree(arguments[arguments.index("--out") + 1], ignore_errors=True)
            assert main(arguments) == 0, shlex.join(words)
        case ["make", target, *_]:
            assert re.search(f"^{target}:", (ROOT / "Makefile").read_text(), re.M), target
        case ["python", "-m", module, *_]:
            assert importlib.util.find_spec(module), module
        case ["pip", "install", target] if found := re.fullmatch(r"\.(?:\[(.+)\])?", target):
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            assert not found[1] or found[1] in project["optional-dependencies"]
        case ["pip", "install", "--no-deps", *_]:
            pass  # a peer for a benchmark
        case _:
            pytest.fail(f"Unknown command: {shlex.join(words)}")


def run_snippet(language, code, place, variables):
    if language in ("sh", "bash"):
        for line in code.replace("\\\n", " ").splitlines():
            if words := shlex.split(line, comments=True):
                run_command(words)
        return
    if language == "diff":  # the script after the change
        code = "\n".join(line[1:] for line in code.splitlines() if not line.startswith("-"))
    else:
        assert language == "python", f"Unknown language: {language}"
    page, first_line = place
    exec(compile("\n" * (first_line - 1) + code, page, "exec"), variables)


def save_unrendered(figure, target, savefig=Figure.savefig, **options):
    """Leave a picture's file empty, since rendering would take most of the time."""
    if isinstance(target, str | Path):
        Path(target).touch()
    else:
        savefig(figure, target, **options)


@pytest.fixture(scope="module")
def input_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    snippet_inputs.write_files(folder)
    return folder


@pytest.mark.filterwarnings("default::simpeg_safo.ConvergenceWarning")
@pytest.mark.parametrize("name", PAGES)
def test_the_snippets_of_a_page_run(name, input_files, tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", save_unrendered)
    page = PAGES[name]
    variables = IMPORTED | snippet_inputs.VARIABLES.get(page.name, dict)()
    for language, first_line, code in snippets(page):
        monkeypatch.chdir(shutil.copytree(input_files, tmp_path / str(first_line)))
        variables["ax"] = Figure().subplots()
        run_snippet(language, code, (page, first_line), variables)


@pytest.mark.parametrize(
    ("language", "code", "error"),
    [
        ("sh", "simpeg-safo gravity survey.csv --no-such-flag", AssertionError),
        ("sh", "make nothing", AssertionError),
        ("python", "gravity.no_such_function()", AttributeError),
    ],
)
def test_an_outdated_snippet_fails(language, code, error):
    with pytest.raises(error):
        run_snippet(language, code, ("page.md", 1), dict(IMPORTED))
