"""Logging and progress. The level of the ``simpeg_safo`` logger governs both."""

import contextlib
import io
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import TextIO

from tqdm import tqdm

from ._errors import ConvergenceWarning


class _Console(logging.Handler):
    """Writes records above any progress bar, to `stream` or else to standard error."""

    stream: TextIO | None = None

    def emit(self, record: logging.LogRecord) -> None:
        # An application that configured logging gets the record through propagation.
        if not logging.getLogger().handlers:
            tqdm.write(self.format(record), file=self.stream or sys.stderr)


logger = logging.getLogger("simpeg_safo")
console = _Console()
logger.addHandler(console)
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)


class Progress:
    """Progress of a long job: a bar on a terminal, otherwise one log line a step."""

    def __init__(self, label: str, total: int | None = None) -> None:
        self._label = label
        self._count = 0
        shown = logger.isEnabledFor(logging.INFO) and sys.stderr.isatty()
        self._bar = tqdm(desc=label, total=total, leave=False, unit="step") if shown else None

    def step(self, status: str) -> None:
        """Count one step and show its status."""
        self._count += 1
        if self._bar is None:
            logger.info("%s %d: %s", self._label, self._count, status)
            return
        if self._bar.total is not None:
            self._bar.total = max(self._bar.total, self._count)
        self._bar.set_postfix_str(status, refresh=False)
        self._bar.update()

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def report_outcome(converged: bool, outcome: str) -> None:
    """Log how a run ended, or warn if it missed its target."""
    if converged:
        logger.info("Done: %s", outcome)
    else:
        warnings.warn(f"The target was missed: {outcome}.", ConvergenceWarning, stacklevel=3)


@contextlib.contextmanager
def without_progress() -> Iterator[None]:
    """Hide the progress of a run that only serves another."""
    level = logger.level
    logger.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        logger.setLevel(level)


@contextlib.contextmanager
def quiet_simpeg() -> Iterator[None]:
    """Hide SimPEG's tables, notices and solver advice while one of our inversions runs."""
    from simpeg.utils import PerformanceWarning, get_logger

    simpeg_logger = get_logger()
    level = simpeg_logger.level
    simpeg_logger.setLevel(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore", PerformanceWarning)
            yield
    finally:
        simpeg_logger.setLevel(level)
