"""A row of a table of file formats, and the choice among the rows."""

from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

from .source import Source

_Content = TypeVar("_Content")


class Format(NamedTuple, Generic[_Content]):
    """How to tell a format by a file's content, and how to read it."""

    detect: Callable[[Source], bool]
    read: Callable[[Source], _Content]


def detect(formats: Iterable[Format[_Content]], source: Source) -> Format[_Content] | None:
    """The first of `formats` that knows the file."""
    return next((format for format in formats if format.detect(source)), None)
