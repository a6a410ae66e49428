"""What the benchmarks share: arguments, timing and tables."""

import argparse
import time

from simpeg_safo._memory import peak_memory


def make_parser(description):
    """An argument parser whose help is the script's docstring."""
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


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
