"""The manual's table of our parts in stock scripts says what they do."""

from pathlib import Path

import pytest

from benchmarks.plugin.stock_problems import PROBLEMS
from benchmarks.plugin.table import PARTS, run

PAGE = Path(__file__).parents[2] / "docs" / "compatibility.md"
HEADER, *ROWS = (
    [cell.strip(" `") for cell in line.strip("|").split("|")]
    for line in PAGE.read_text(encoding="utf-8").splitlines()
    if line.startswith("| ") and "---" not in line
)
TABLE = {row[0]: dict(zip(HEADER[1:], row[1:], strict=True)) for row in ROWS}
# Stock itself needs no test. The genetic search solves for hundreds of models of a non-linear
# problem, which on a mesh is too slow for a test.
ENTRIES = [
    (name, part)
    for name in PROBLEMS
    for part in PARTS
    if part != "stock" and not (part == "BinaryGA" and "D DC" in name and "1D" not in name)
]


def test_the_table_is_whole():
    assert [*TABLE] == [*PROBLEMS] and HEADER[1:] == [*PARTS]


@pytest.mark.parametrize(("name", "part"), ENTRIES)
def test_a_part_recovers_the_model_and_fits_or_is_refused_by_name(name, part):
    entry, stated = run(name, part), TABLE[name][part]
    if stated == "refused":
        assert part in entry.refusal and "Use " in entry.refusal
    else:
        assert not entry.refusal and entry.fits, entry
        assert entry.correlation > max(float(stated) - 0.15, 0.75 * float(TABLE[name]["stock"]))
