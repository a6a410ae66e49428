"""The type alias that all modules share."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
