"""Tools that the benchmarks share: a measured figure with its target, timers and peak memory."""

import math
import statistics
import time
import tracemalloc
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    detail: str = ""
    least: float = -math.inf
    most: float = math.inf

    @property
    def missed(self):
        return not (math.isnan(self.value) or self.least <= self.value <= self.most)

    def __str__(self):
        if math.isnan(self.value):
            return f"skip  {self.name}: {self.detail}"
        bounds = [
            f"{sign} {x:g}"
            for sign, x in ((">=", self.least), ("<=", self.most))
            if math.isfinite(x)
        ]
        verdict = "MISS" if self.missed else "ok" if bounds else ""
        target = f" (target {' and '.join(bounds)})" if bounds else ""
        return f"{verdict:5} {self.name}: {self.value:.4g}{target}  {self.detail}".rstrip()


def not_installed(peer):
    return Figure(peer, math.nan, "not installed; see docs/performance.md")


def timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def seconds(*actions, repeats=5):
    """The median time of each action after a warm-up. They alternate, to share any load."""
    rounds = [[timed(action)[0] for action in actions] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def peak_megabytes(action):
    """The most that Python and NumPy held at once during the action."""
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def ratio(name, ours, reference, **bounds):
    return Figure(
        name, ours / reference, f"{ours * 1e3:.4g} ms over {reference * 1e3:.4g} ms", **bounds
    )
