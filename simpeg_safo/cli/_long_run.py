"""A command's run under a checkpoint, which Ctrl-C ends with the best model so far."""

from collections.abc import Callable
from pathlib import Path
from typing import Any


def run_and_write(
    invert: Callable[[Path], Any], write: Callable[[Any], None], folder: Path
) -> None:
    """Call `invert` with the checkpoint's path, and `write` with its result, whole or not."""
    from .._checkpoint import FILE_NAME

    try:
        write(invert(folder / FILE_NAME))
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "result"):
            raise
        write(interrupt.result)
        raise KeyboardInterrupt(
            f"the best model so far is in {folder}; --resume continues from there"
        ) from None
    (folder / FILE_NAME).unlink(missing_ok=True)
