"""The messages that the page on reading a result explains are still those that a run gives."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_each_quoted_message_is_in_the_code():
    page = (ROOT / "docs" / "reading-a-result.md").read_text("utf-8")
    tables = re.findall(r"^\| The message says .*\n.*\n((?:\|.*\n)+)", page, re.M)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    quotes = [quote.strip() for cell in cells for quote in cell.split(";")]
    strings = "\n".join(
        node.value.lower()
        for path in ROOT.glob("simpeg_safo/**/*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    assert quotes
    assert [quote for quote in quotes if quote.lower() not in strings] == []
