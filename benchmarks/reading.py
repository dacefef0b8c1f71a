"""The cost of a refusal past each limit, and the growth of reading below the limits."""

import sys
from functools import partial
from itertools import count
from pathlib import Path

import harness as h

import dde

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from test_limits import FILES, REQUESTS  # noqa: E402

FRESH = count(1)  # no two files are alike, so nothing is remembered from the last


def saved(name, text):
    path = Path(h.FOLDER.name, name)
    path.write_text(text)
    return path


def ring(size, line):
    rate = f"-{next(FRESH)}*x{{0}} + tanh(delay(x{{1}}, 1))"
    return "\n".join(line.format(i, rate.format(i, (i + 1) % size)) for i in range(size))


def long_sum(size):
    terms = " + ".join(f"a{i}*sin({next(FRESH)}*x)" for i in range(size))
    return f'[equations]\nx = "{terms}"\n[parameters]\n' + "".join(f"a{i}=1\n" for i in range(size))


SHAPES = {
    "states, TOML": ("a.toml", 100, lambda n: "[equations]\n" + ring(n, 'x{} = "{}"')),
    "states, .ode": ("a.ode", 100, lambda n: ring(n, "x{}'={}")),
    "terms and parameters": ("a.toml", 1000, long_sum),
}

if __name__ == "__main__":
    h.heading(f"Reading (baseline {h.duration(h.baseline())})")
    lines = [f"show {saved(name, text).name}" for name, (text, _) in FILES.items()] + REQUESTS
    costs = [h.command(line, expected=2) for line in lines]
    memory = f", {max(cost.megabytes for cost in costs):.0f} MB"
    slowest = max(cost.wall for cost in costs)
    h.timed_row(f"costliest of {len(lines)} refusals", slowest, "under 2 s and 500 MB", memory)
    for shape, (name, size, text) in SHAPES.items():
        small, large = (
            min(h.seconds(partial(dde.load, saved(name, text(n)))) for _ in range(3))
            for n in (size, 10 * size)
        )
        measured = f"{h.duration(large)}; {h.duration(small)}"
        h.row(
            f"{10 * size:,} {shape}; {size:,}", measured, f"{large / small:.1f} times", "about 10"
        )
