"""The state of a run on disk, from which it continues exactly."""

import hashlib
import os
import time
import warnings
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ._atomic import atomic_path
from ._errors import InputError, InputWarning
from ._log import logger

FORMAT_VERSION = 1
FILE_NAME = "checkpoint.npz"
_LEAST_INTERVAL = 5.0

State = dict[str, Any]


class Checkpoint:
    """Holds a run's latest state, and writes it to `path` from time to time.

    A state maps names to arrays and numbers that the run will not change afterwards. It has at
    least ``model`` and ``history``. `identity` maps a word such as "data" to the values that the
    run rests on; a file that was made from others is refused. Without a path nothing is written.

    Attributes
    ----------
    latest : dict or None
        The last state that was given or, with `resume`, read.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        identity: Mapping[str, Sequence[Any]] | None = None,
        *,
        resume: bool = False,
    ) -> None:
        self.path = None if path is None else Path(path)
        self.latest: State | None = None
        self._due, self._unwritten = 0.0, False
        if self.path is None:
            if resume:
                raise InputError("resume=True needs the path of a checkpoint.")
            return
        self._identity = {name: _digest(values) for name, values in (identity or {}).items()}
        if self.path.is_dir():
            raise InputError(f"The checkpoint {self.path} is a folder; give a file's name.")
        if resume and self.path.exists():
            self.latest = self._read(self.path)
            logger.info("Resuming after iteration %d.", len(self.latest["history"]) - 1)
        elif resume:
            message = f"There is no checkpoint {self.path}, so the run starts from the beginning."
            warnings.warn(message, InputWarning, stacklevel=3)

    def update(self, state: State) -> None:
        """Take a new state. Writing takes at most a twentieth of a long run's time."""
        self.latest, self._unwritten = state, True
        start = time.monotonic()
        if start >= self._due:
            self.flush()
            self._due = start + max(_LEAST_INTERVAL, 20 * (time.monotonic() - start))

    def flush(self) -> None:
        """Write the latest state now."""
        if self.path is None or self.latest is None or not self._unwritten:
            return
        content = {f"state.{name}": value for name, value in self.latest.items()}
        content |= {f"identity.{name}": digest for name, digest in self._identity.items()}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(self.path) as temporary, open(temporary, "wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, **content)
        self._unwritten = False

    def _read(self, path: Path) -> State:
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                content = {name: archive[name] for name in archive.files}
            version = int(content["format_version"])
            if version <= FORMAT_VERSION:
                len(content["state.history"])
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path} is damaged, or is not a checkpoint.") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, from a later release of simpeg_safo.")
        for name, digest in self._identity.items():
            if content.get(f"identity.{name}") != digest:
                raise InputError(
                    f"The checkpoint {path} was made from other {name}. Resume with the same "
                    "input, or start a new run."
                )
        return {
            name: value.item() if value.ndim == 0 else value
            for name, value in section(content, "state").items()
        }


def was_made_without(path: str | os.PathLike[str] | None, name: str, of: str = "identity") -> bool:
    """Whether there is a readable checkpoint whose identity, or "state", has no such part."""
    try:
        with zipfile.ZipFile(path or "") as archive:
            return f"{of}.{name}.npy" not in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def prefixed(prefix: str, state: State) -> State:
    """A part's state under a prefix, to merge into a larger one."""
    return {f"{prefix}.{name}": value for name, value in state.items()}


def section(state: State, prefix: str) -> State:
    """The inverse of `prefixed`."""
    start = len(prefix) + 1
    return {name[start:]: value for name, value in state.items() if name.startswith(f"{prefix}.")}


def _digest(values: Sequence[Any]) -> str:
    digest = hashlib.sha256()
    for value in values:
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            digest.update(repr(array.shape).encode())
            digest.update((array.astype("<f8") + 0.0).tobytes())
        else:
            digest.update(repr(array.tolist()).encode())
    return digest.hexdigest()
