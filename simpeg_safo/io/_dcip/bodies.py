"""The bodies file: a small text that a user edits and a fit writes back."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._errors import InputError
from ...maps import Shape
from ...maps._internal import BOX_SIDES, KINDS
from ...resistivity import Body, BodyFit, Estimate
from ...resistivity._internal import PROPERTIES, check_bodies
from .._parsing.source import FilePath, Line, Source, quote, reading
from .._parsing.text import (
    COMMA_GROUPS,
    LARGEST,
    Cursor,
    one_line,
    strip_comment,
    to_number,
    write_lines,
)

FORMAT_VERSION = 1

_HEADING = re.compile(r"simpeg[-_ ]safo bodies(?: (?:version )?(\S+))?")
_VALUE_WITH_COMMA = re.compile(r"\s*[a-z]+[\s;:=]+([+-]?\d+,\d+)(?:[\s;]+fixed)?[\s;]*", re.I)
_HELP = """\
# Metres and ohm-m; z is elevation, but a cover's points are x and depth.
# Write 'fixed' after a value or a point to hold it; 'fixed x' or 'fixed z' holds half a corner."""
_STRONG_CORRELATION = 0.8


@dataclass
class _Entry:
    """The lines of one body."""

    kind: str
    name: str
    line: int
    values: dict[str, float] = field(default_factory=dict)
    points: list[list[float]] = field(default_factory=list)
    fixed: list[str] = field(default_factory=list)


def read_bodies(path: FilePath) -> list[Body]:
    """Read a bodies file, for ``resistivity.invert(profile, "polygons", bodies=...)``.

    Returns
    -------
    list of simpeg_safo.resistivity.Body
        The host first, even if the file has none.
    """
    with reading(path) as source:
        return bodies_from(source)


def is_bodies(source: Source) -> bool:
    """Whether the line that names the format comes early in a file."""
    cursor = Cursor(source, source.lines[:30])
    while cursor.remaining and not _HEADING.fullmatch(cursor.peek_text()):
        cursor.take("a title")
    return bool(cursor.remaining)


def bodies_from(source: Source) -> list[Body]:
    """The bodies in a file."""
    cursor = Cursor(source, source.lines)
    _read_heading(cursor)
    entries: list[_Entry] = []
    while cursor.remaining:
        line = cursor.take("a body")
        words = _words(cursor, line)
        key = words[0].lower() if words else ""
        if key in ("host", *KINDS):
            entries.append(_Entry(key, " ".join(words[1:]), line.number))
        elif not entries:
            raise cursor.unexpected(f"host, {', '.join(KINDS)} to begin a body")
        elif key in (*PROPERTIES, *BOX_SIDES):
            _read_value(cursor, entries[-1], words)
        elif to_number(key) is not None:
            _read_point(cursor, entries[-1], words)
        else:
            raise cursor.unexpected(
                f"a point, {', '.join((*PROPERTIES, *BOX_SIDES))} or a new body"
            )
    if not entries:
        raise source.error("the file holds no body.")
    bodies = [_make_body(source, entry) for entry in entries]
    try:
        return check_bodies(bodies)
    except InputError as error:
        raise source.error(str(error)) from None


def _read_heading(cursor: Cursor) -> None:
    """Pass any titles and the line that names the format."""
    while cursor.remaining:
        text = cursor.peek_text()
        if text.split()[:1] in [[kind] for kind in ("host", *KINDS)]:
            break
        line = cursor.take("the heading")
        if match := _HEADING.fullmatch(text):
            version = to_number(match[1] or "")
            if version is not None and version > FORMAT_VERSION and version % 1 == 0:
                message = f"format {version:g} is from a later release of simpeg_safo."
                raise cursor.source.error(message, line.number)
            if version != FORMAT_VERSION:
                raise cursor.unexpected(f"'simpeg-safo bodies {FORMAT_VERSION}'")
            return
    raise cursor.source.error(
        f"a bodies file starts with the line 'simpeg-safo bodies {FORMAT_VERSION}'."
    )


def _words(cursor: Cursor, line: Line) -> list[str]:
    # After a keyword there is one number, so a comma inside it cannot separate two.
    if match := _VALUE_WITH_COMMA.fullmatch(line.text):
        if COMMA_GROUPS.fullmatch(match[1]):
            raise cursor.source.error(
                f"{quote(match[1])} is ambiguous; write it with a decimal point and no thousands "
                "separator.",
                line.number,
            )
        line = Line(line.number, line.text.replace(",", "."))
    return cursor.words(Line(line.number, re.sub("^([^:=]*)[:=]", r"\1 ", line.text)))


def _numbers(cursor: Cursor, words: list[str], count: int, what: str) -> tuple[list[float], str]:
    """The numbers with which a line goes on, and the words after them."""
    values = [to_number(word) for word in words[:count]]
    numbers = [value for value in values if value is not None and abs(value) <= LARGEST]
    if len(numbers) < count:
        raise cursor.unexpected(what)
    cursor.source.note_if_last(cursor.last_line)
    return numbers, " ".join(words[count:]).lower()


def _read_value(cursor: Cursor, entry: _Entry, words: list[str]) -> None:
    key = words[0].lower()
    what = f"one number after {key}, optionally followed by 'fixed'"
    (value,), rest = _numbers(cursor, words[1:], 1, what)
    if rest not in ("", "fixed"):
        raise cursor.unexpected(what)
    if key in entry.values:
        raise cursor.source.error(f"this {entry.kind} has a {key} already.", cursor.last_line)
    if key in BOX_SIDES and entry.kind != "box":
        raise cursor.source.error(f"only a box has a {key}, not a {entry.kind}.", cursor.last_line)
    entry.values[key] = value
    entry.fixed += [key] * bool(rest)


def _read_point(cursor: Cursor, entry: _Entry, words: list[str]) -> None:
    if entry.kind in ("host", "box"):
        raise cursor.unexpected("left, right, top or bottom" if entry.kind == "box" else "no point")
    what = "x and z, optionally followed by 'fixed', 'fixed x' or 'fixed z'"
    point, rest = _numbers(cursor, words, 2, what)
    axes = {"": "", "fixed": "xz", "fixed x z": "xz", "fixed x": "x", "fixed z": "z"}
    if rest not in axes:
        raise cursor.unexpected(what)
    entry.points.append(point)
    free = "xz" if entry.kind == "polygon" else "z"
    entry.fixed += [f"{axis}{len(entry.points)}" for axis in axes[rest] if axis in free]


def _make_body(source: Source, entry: _Entry) -> Body:
    values, points, fixed = entry.values, entry.points, entry.fixed
    try:
        if entry.kind == "box":
            if missing := [side for side in BOX_SIDES if side not in values]:
                raise InputError(f"The box lacks its {' and '.join(missing)}.")
            points = np.reshape([values[side] for side in BOX_SIDES], (2, 2)).tolist()
            if values["left"] >= values["right"] or values["bottom"] >= values["top"]:
                raise InputError(
                    "A box needs left less than right, and bottom less than top. They are x and "
                    "elevation, not depth."
                )
        elif entry.kind == "polygon" and len(points) > 3 and points[0] == points[-1]:
            fixed = [re.sub(f"^([xz]){len(points)}$", r"\g<1>1", name) for name in fixed]
        shape = None if entry.kind == "host" else Shape(entry.kind, points)
        return Body(shape, *map(values.get, PROPERTIES), name=entry.name, fixed=fixed)
    except InputError as error:
        raise source.error(str(error)[0].lower() + str(error)[1:], entry.line) from None


def write_bodies(
    path: FilePath, bodies: BodyFit | Iterable[Body], *, overwrite: bool = False
) -> None:
    """Write bodies as :func:`read_bodies` reads them.

    The standard errors, strong correlations and warnings of a fit are written as comments.
    A file that exists is replaced only with `overwrite`.
    """
    fit = bodies if isinstance(bodies, BodyFit) else None
    listed = list(bodies.bodies) if isinstance(bodies, BodyFit) else check_bodies(bodies)
    named = check_bodies(dataclasses.replace(body, name=_plain(body.name)) for body in listed)
    lines = [f"simpeg-safo bodies {FORMAT_VERSION}", _HELP]
    if fit is not None:
        lines += ["# '+-' gives one standard error. '?' marks what the data do not resolve."]
        if fit.host == "smooth":
            lines += ["# The host and the layers vary smoothly. Their values here are means."]
        if fit.ip_unit:
            lines += [f"# Chargeability is in {one_line(fit.ip_unit)}."]
        lines += [f"# Warning: {one_line(warning)}" for warning in fit.warnings]
    for body, given in zip(named, listed, strict=True):
        lines += ["", *_body_lines(body, fit.estimates[given.name] if fit else {})]
    if fit is not None:
        lines += ["", f"# Correlations beyond {_STRONG_CORRELATION}:"]
        for i, j in itertools.combinations(range(len(fit.parameters)), 2):
            if abs(fit.correlation[i, j]) > _STRONG_CORRELATION:
                pair = " with ".join(one_line(" ".join(fit.parameters[k])) for k in (i, j))
                lines += [f"# {fit.correlation[i, j]:+.2f}  {pair}"]
    write_lines(path, lines, overwrite=overwrite)


def _plain(name: str) -> str:
    """A name without what the reader would take for a separator or a comment."""
    return one_line(strip_comment("x " + re.sub(r'[#!,;":=]|//', " ", name))[2:])


def _body_lines(body: Body, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    def line(text: str, names: list[str], mark: str = "") -> str:
        free = [estimates[name] for name in names if name in estimates and name not in body.fixed]
        errors = "  ".join(f"+- {e.error:.2g}{'' if e.resolved else ' ?'}" for e in free)
        return f"  {text + mark:<32}{'  # ' + errors if errors else ''}".rstrip()

    def number(name: str, value: float) -> str:
        # A fitted value needs no digits far beyond its error.
        if name in estimates and estimates[name].error > 0:
            value = round(
                value, 3 - int(np.floor(np.log10(min(estimates[name].error, abs(value) or 1))))
            )
        return repr(float(value) + 0.0).removesuffix(".0")

    yield body.kind if body.name == body.kind == "host" else f"{body.kind} {body.name}"
    values = {name: getattr(body, name) for name in PROPERTIES}
    shape = body.shape
    if shape is not None and shape.kind == "box":
        sides = dict(zip(shape.names, shape.parameters, strict=True))
        values |= {name: sides[name] for name in ("left", "right", "top", "bottom")}
    for name, value in values.items():
        if value is not None:
            yield line(f"{name} {number(name, value)}", [name], " fixed" * (name in body.fixed))
    if shape is not None and shape.kind != "box":
        for k, (x, z) in enumerate(shape.points, start=1):
            names = [name for name in (f"x{k}", f"z{k}") if name in shape.names]
            held = [name[0] for name in names if name in body.fixed]
            mark = " fixed" if len(held) == len(names) else f" fixed {held[0]}" if held else ""
            yield line(f"{number(f'x{k}', x)} {number(f'z{k}', z)}", names, mark)
    for name in ("top_depth", "thickness", "conductance", "transverse_resistance"):
        if (found := estimates.get(name)) is not None:
            doubt = "" if found.resolved else " ?"
            yield f"  # {name.replace('_', ' ')} {found.value:.4g} +- {found.error:.2g}{doubt}"
