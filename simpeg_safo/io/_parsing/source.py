"""A file being read: its bytes, its lines, the limits on both, and what was assumed."""

import codecs
import contextlib
import os
import re
import stat
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from ..._errors import InputError, InputWarning
from ..._log import logger

FilePath = str | os.PathLike[str]

MAX_BYTES = 250_000_000
MAX_ROWS = 5_000_000
MAX_LINE_LENGTH = 250_000
_MAX_WORD_LENGTH = 2000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"PK\x03\x04": "a zip archive or a workbook; save the data as text",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word file; save it as .xlsx or .csv",
    b"%PDF": "a PDF document",
    b"CDF\x01": "a netCDF file, where text was expected",
    b"CDF\x02": "a netCDF file, where text was expected",
    b"\x89HDF": "a netCDF or HDF5 file, where text was expected",
    b"II*\x00": "a TIFF image, where text was expected",
    b"{\\rtf": "rich text; save it as plain text",
}
_TYPOGRAPHY = str.maketrans(
    {
        "\u2212": "-",
        "\u2013": "-",
        "\u066b": ".",
        "\uff0e": ".",
        "\uff0d": "-",
        "\f": " ",
        "\v": " ",
    }
    | dict.fromkeys("\ufeff\u200b\u200e\u200f")
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


class Doubt(str):
    """A note that also deserves a warning."""


class Line(NamedTuple):
    """A line that is not empty, and its number in the file, from 1."""

    number: int
    text: str


class Source:
    """An input: its name, for messages, its content, and the notes made while reading it."""

    def __init__(self, name: FilePath) -> None:
        self.name = os.fspath(name)
        self.content = b""
        self.notes: list[str] = []
        self.row_word = "line"
        self.open_line: int | None = None

    @cached_property
    def lines(self) -> list[Line]:
        """The content as text. A binary file is refused."""
        return split_lines(self, self.content)

    @cached_property
    def head(self) -> str:
        """Roughly the text with which the file starts, in any encoding, for telling its format."""
        return self.content[:20_000].replace(b"\0", b"").decode("ascii", "ignore")

    def beside(self, suffix: str) -> "Source | None":
        """The file of the same name with another suffix, in any case, if there is one."""
        stem = os.path.splitext(self.name)[0]
        paths = (stem + form for form in (suffix.lower(), suffix.upper()))
        return next((open_file(path) for path in paths if os.path.isfile(path)), None)

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error that names the input and the line."""
        where = self.name if line is None else f"{self.name}, {self.row_word} {line}"
        return InputError(f"{where}: {message}")

    def note(self, text: str) -> None:
        """Record something that was assumed or changed."""
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, text: str) -> None:
        """Record something that may well not be what the user meant."""
        self.note(Doubt(text))

    def note_if_last(self, line: int) -> None:
        """Record that values were taken from a line which may have been cut short."""
        if line == self.open_line:
            self.note(f"Line {line} has no line end: if the file was cut, it is incomplete.")

    def announce(self) -> None:
        """Log the notes, and warn of the doubts."""
        for note in self.notes:
            if isinstance(note, Doubt):
                warnings.warn(f"{self.name}: {note}", InputWarning, stacklevel=3)
            else:
                logger.info("%s: %s", self.name, note)


def quote(text: object) -> str:
    """A piece of a file, short and on one line, for a message."""
    text = str(text).strip()
    return repr(text if len(text) <= 50 else text[:47] + "...")


def listing(items: Iterable[object], limit: int = 20) -> str:
    """The first few items, joined by commas."""
    texts = [" ".join(str(item).split())[:40] for item in items]
    return ", ".join(texts[:limit]) + (", ..." if len(texts) > limit else "")


def open_file(path: FilePath) -> Source:
    """A file that is neither empty nor beyond the limit."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    source = Source(path)
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise source.error("this is a folder, not a file.")
        if status.st_size <= MAX_BYTES:
            with open(path, "rb") as file:
                source.content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise source.error(f"cannot be read: {error.strerror}.") from None
    if max(status.st_size, len(source.content)) > MAX_BYTES:
        raise source.error(f"the file is larger than the limit of {MAX_BYTES / 1e6:g} MB.")
    if not source.content:
        raise source.error("the file is empty.")
    return source


@contextlib.contextmanager
def reading(path: FilePath) -> Iterator[Source]:
    """Open a file, and announce its notes once it has been read."""
    source = open_file(path)
    yield source
    source.announce()


def _decode(source: Source, content: bytes) -> str:
    for signature, what in _FOREIGN.items():
        if content.startswith(signature):
            raise source.error(f"this is {what}.")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for name in (encoding,) if encoding else ("utf-8", "cp1252", "cp850"):
        try:
            text = content.decode(name)
        except UnicodeDecodeError:
            continue
        if name.startswith("cp"):
            source.note(f"The text is not UTF-8; its titles and names were read as {name}.")
        return text
    raise source.error("this is not text, or it is cut or damaged.")


def split_lines(source: Source, content: bytes) -> list[Line]:
    """Decode a text file. Empty rows, code fences and Excel's ``sep=`` line are left out."""
    text = _decode(source, content).rstrip("\x1a")
    if not text.isascii() or "\f" in text or "\v" in text:
        text = text.translate(_TYPOGRAPHY)
    text = re.sub("\r+\n|\r", "\n", text) if "\r\r\r" not in text else text.replace("\r", "\n")
    control = _CONTROL.search(text)
    # A stray byte is harmless in a title; in a number, its stand-in is refused.
    text, n_controls = _CONTROL.subn("\ufffd", text, count=21) if control else (text, 0)
    if control and n_controls > 20:
        raise source.error(
            f"byte {ord(control[0]):#04x} is not text; the file is binary or damaged.",
            text.count("\n", 0, control.start()) + 1,
        )
    if text.count("\n") > MAX_ROWS + 1000:
        raise source.error(f"the file has more than the limit of {MAX_ROWS:,} lines.")
    rows = text.split("\n")
    if max(map(len, rows)) > MAX_LINE_LENGTH:
        raise source.error(f"a line is longer than the limit of {MAX_LINE_LENGTH:,} characters.")
    for index, row in enumerate(rows):
        if len(row) > _MAX_WORD_LENGTH:
            rows[index] = re.sub(r"\s{100,}", " ", row)
            if max(map(len, re.split(r"[\s,;]+", row))) > _MAX_WORD_LENGTH:
                message = f"a word is longer than the limit of {_MAX_WORD_LENGTH:,} characters."
                raise source.error(message, index + 1)
    lines = [
        Line(number, row)
        for number, row in enumerate(rows, 1)
        if row.strip(' \t,;"\xa0') and not row.startswith(("```", "sep=", '"sep='))
    ]
    if not lines:
        raise source.error("the file is empty.")
    if not rows[-1][-1:].isspace():
        source.open_line = len(rows)
    return lines
