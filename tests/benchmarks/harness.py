"""Timing and reporting for the benchmarks, which are run by hand."""

import os
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

# The benchmarks share the tests' processes and oracles.
sys.path.insert(0, str(Path(__file__).parents[1]))


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def race(*functions, check=None, seconds=4.0):
    """Return each function's best warm time. They take turns, after their answers are checked."""
    first = [timed(function) for function in functions]
    if check is not None:
        check(*(result for _, result in first))
    best, spent = [float("inf")] * len(functions), [0.0] * len(functions)
    for turn in range(15):
        for index, function in enumerate(functions):
            if turn < 2 or spent[index] < seconds:
                elapsed = timed(function)[0]
                best[index], spent[index] = min(best[index], elapsed), spent[index] + elapsed
    return best


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def heading(title, *columns):
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def folder_argument(name):
    """Take ``name=PATH`` off the command line, and return the path if it was there."""
    given = [word for word in sys.argv if word.startswith(f"{name}=")]
    sys.argv[:] = [word for word in sys.argv if word not in given]
    return Path(given[0].partition("=")[2]) if given else None


def main(sections):
    """Run the sections named on the command line, or all."""
    names = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"No section {sorted(unknown)}. Choose among: {', '.join(names)}")
    packages = ", ".join(f"{x} {version(x)}" for x in ("numpy", "numba", "scikit-learn", "POT"))
    machine = f"{platform.machine()}, {os.cpu_count()} processors"
    print(f"{machine}, Python {platform.python_version()}, {packages}")
    for name in sys.argv[1:] or names:
        names[name]()
