"""The public field data of the benchmarks, which keep their own licences and are not in here.

`field_data.csv` lists each file with its source, licence and SHA-256 checksum. Files are taken from
the folder that ``SIMPEG_SAFO_DATA`` names. Without that variable they are fetched once, into the
user's cache.
"""

import csv
import hashlib
import os
from pathlib import Path

import pooch

with open(Path(__file__).with_suffix(".csv"), encoding="utf-8", newline="") as _file:
    LISTED = {row["file"]: row for row in csv.DictReader(_file)}


class MissingData(Exception):
    """A listed file is not at hand, or is not the one that was measured."""


def folder(*prefixes):
    """The data's folder, once it holds every listed file whose name starts with a prefix."""
    given = os.environ.get("SIMPEG_SAFO_DATA")
    root = Path(given or pooch.os_cache("simpeg_safo"))
    for prefix in prefixes:
        names = [name for name in LISTED if name.startswith(prefix)]
        if not names:
            raise MissingData(f"field_data.csv lists no {prefix}")
        for name in names:
            _provide(root / name, LISTED[name], fetch=not given)
    return root


def path(name):
    """One file or subfolder, such as ``"bert/gallery.dat"``."""
    return folder(name) / name


def _provide(target, row, *, fetch):
    if not target.exists() and fetch and row["url"]:
        try:
            pooch.retrieve(row["url"], row["sha256"], target.name, target.parent)
        except (OSError, ValueError) as error:
            raise MissingData(f"{row['file']} could not be fetched: {error}") from None
    if not target.exists():
        raise MissingData(f"Put {row['file']} at {target}. Its source is {row['source']}.")
    if hashlib.sha256(target.read_bytes()).hexdigest() != row["sha256"]:
        raise MissingData(f"{target} does not have the checksum that field_data.csv lists.")
