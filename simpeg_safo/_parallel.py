"""Independent jobs, here or on a Dask cluster. Dask is imported only to connect."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from ._errors import InputError
from ._memory import format_bytes

Item = TypeVar("Item")
Result = TypeVar("Result")

_BLOCK_BYTES = 256e6
# Dask starts to spill to disk at this share of a worker's memory.
_USABLE = 0.6


def check_client(client: Any) -> None:
    """Refuse anything but None or a Dask client that has workers."""
    if client is None:
        return
    if not hasattr(client, "nthreads") or not hasattr(client, "submit"):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    try:
        client.wait_for_workers(1, timeout=30)
    except TimeoutError:
        raise InputError("The Dask cluster has no worker.") from None


def count_blocks(client: Any, size: float, what: str, advice: str, per_worker: int = 1) -> float:
    """Into how many blocks to cut `size` bytes. Refuses more than the workers can hold."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    room = _USABLE * sum(worker["memory_limit"] or math.inf for worker in workers)
    if size > room:
        raise InputError(
            f"{what} needs about {format_bytes(size)} of memory and the Dask workers can hold "
            f"{format_bytes(room)}. Add workers, or {advice}."
        )
    return max(per_worker * len(workers), size / _BLOCK_BYTES)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], client: Any = None
) -> list[Result]:
    """`function` of each item, in order: on the client's workers, or here without one."""
    if client is None:
        return [function(item) for item in items]
    check_client(client)
    # Wrapped, so that Dask neither looks into the arguments nor converts them.
    futures = [client.submit(_Job(function, item), pure=False) for item in items]
    try:
        return client.gather(futures)
    finally:
        client.cancel(futures)


class _Job:
    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self._function, self._item = function, item

    def __call__(self) -> Any:
        return self._function(self._item)


@contextlib.contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package's 'dask' extra.") from None
    try:
        client = Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
