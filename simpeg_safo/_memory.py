"""How much memory there is, and the refusal of jobs that cannot fit in it."""

import contextlib
import math
import os
import sys
from pathlib import Path

from ._errors import InputError


def available_memory() -> float:
    """Bytes that this process may still allocate; infinite where the system does not tell."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, ValueError, IndexError):
        meminfo = Path("/proc/meminfo").read_text()
        limits.append(1024 * int(meminfo.split("MemAvailable:")[1].split()[0]))
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container_limit).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            limits.append(address_space)
    return min(limits)


def format_bytes(n_bytes: float) -> str:
    """A size in MB or GB, for messages."""
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{max(n_bytes / 1e6, 1):.0f} MB"


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    """Refuse `what` if its estimated `n_bytes` do not fit, and say what to change."""
    available = available_memory()
    if n_bytes > available:
        raise InputError(
            f"{what} needs about {format_bytes(n_bytes)} of memory and "
            f"{format_bytes(available)} is available. {advice}"
        )


def peak_memory() -> float:
    """This process's greatest resident bytes so far; NaN where the system does not tell."""
    # Linux's rusage starts from the parent's peak, so its own record comes first.
    with contextlib.suppress(OSError, ValueError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    with contextlib.suppress(ImportError):
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return math.nan
