"""What the comparison scripts share: finding the peers and field data, timing, tables."""

import argparse
import importlib.util
import sys
import time
from pathlib import Path

from simpeg_safo._memory import peak_memory


def make_parser(description):
    """An argument parser with ``--shared``."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--shared",
        type=Path,
        default=Path(__file__).resolve().parents[3] / "shared",
        help="folder that holds peers/ (the baselines) and data/ (public field data)",
    )
    return parser


def load_peer(shared, name):
    """Import ``peers/<name>.py``."""
    path = shared / "peers" / f"{name}.py"
    if not path.is_file():
        sys.exit(f"{path} is missing: give the folder of the baselines with --shared")
    spec = importlib.util.spec_from_file_location(f"peer_{name}", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def timed(function, *args, **kwargs):
    """Return the function's result and its wall time in seconds."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def peak_gigabytes():
    """This process's greatest resident memory so far."""
    return peak_memory() / 1e9


def print_header(*names):
    """Start a Markdown table."""
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells):
    """Print one row of a Markdown table at once, so that a long run shows its progress."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
