"""Timing, and the table that every benchmark prints. Import it before NumPy."""

import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"
# A cache of its own, so that no figure depends on what was run before.
FOLDER = tempfile.TemporaryDirectory(prefix="dde-benchmarks-")
os.environ["DDE_CACHE_DIR"] = os.path.join(FOLDER.name, "cache")

# On Linux a child starts with its parent's peak memory, so a small process stands between.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
wall, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(code, wall, used.ru_utime + used.ru_stime, megabytes)
"""
IMPORTS = [sys.executable, "-c", "import numpy, scipy.linalg"]


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def process(command, expected=0):
    printed = subprocess.check_output([sys.executable, "-c", MEASURE, *command], cwd=FOLDER.name)
    code, *cost = map(float, printed.split())
    if code != expected:
        raise SystemExit(f"{' '.join(command)} ended with exit {code:g}")
    return Cost(*cost)


def command(line, expected=0):
    return process([sys.executable, "-m", "dde", *line.split()], expected)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def fastest(*calls, rounds=5):
    """The least time of each call. They take turns, so that noise falls on all alike."""
    times = [[seconds(call) for call in calls] for _ in range(rounds)]
    least = [min(column) for column in zip(*times, strict=True)]
    return least if len(calls) > 1 else least[0]


@cache
def baseline():
    """A process that imports NumPy and scipy.linalg: the yardstick where there is no peer."""
    return min(process(IMPORTS).wall for _ in range(7))


def duration(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def heading(title):
    print(f"\n{title}\n\n| Case | Measured | Ratio | Target |\n|---|---|---|---|")


def row(case, measured, ratio="", target=""):
    print(f"| {case} | {measured} | {ratio} | {target} |", flush=True)


def timed_row(case, value, target="", more=""):
    row(case, duration(value) + more, f"{value / baseline():.2g} baselines", target)
