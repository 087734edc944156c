"""Code that the worked studies share, to print private results beside non-private ones."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import stats

import evalgebra as ev

BUDGET = ev.PureDP(1)
Frame: TypeAlias = Any
"""A pandas DataFrame, which has no types without pandas-stubs."""
Questions: TypeAlias = Mapping[str, ev.Expression[ev.Estimate | ev.PValue]]


class Ordinary(NamedTuple):
    """An estimate with its 95% interval, and no privacy."""

    value: float
    low: float
    high: float


Answers: TypeAlias = Mapping[str, Ordinary | float]
"""The non-private answers, keyed by the name of the question. A bare number is a p-value."""


def normal(value: float, variance: float) -> Ordinary:
    margin = float(stats.norm.ppf(0.975)) * math.sqrt(variance)
    return Ordinary(value, value - margin, value + margin)


def ratio(first: tuple[float, float], second: tuple[float, float]) -> Ordinary:
    """The ratio of two independent (estimate, variance) pairs, by the delta method on the log."""
    variance = sum(variance / value**2 for value, variance in (first, second))
    return Ordinary(*map(math.exp, normal(math.log(first[0] / second[0]), variance)))


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--draws", type=int, default=100, help="how often to repeat the noise")
    return parser


def compare(
    dataset: ev.Dataset,
    table: Frame,
    private: Callable[[], Questions],
    ordinary: Callable[[Frame], Answers],
    draws: int,
) -> None:
    """Print the first draw of noise, and a summary of all of them.

    The data is public, so the noise may be seeded and drawn again and again. A real study makes
    one evaluator, with a ledger and without ``noise=``.
    """
    noise = ev.SeededNoise(0)
    runs = [
        ev.Evaluator({dataset: table}, BUDGET, noise=noise, strict=True).run(private())
        for _ in range(draws)
    ]
    print(f"| | Private | Ordinary | Over {draws} draws |\n|---|---|---|---|")
    for name, usual in ordinary(table).items():
        found = [run[name] for run in runs if name in run]
        first = _shown(found[0]) if found else ""
        print(f"| {name} | {first} | {_shown(usual)} | {_summary(found, usual) if found else ''} |")


def _shown(answer: ev.Estimate | ev.PValue | Ordinary | float) -> str:
    if isinstance(answer, ev.Estimate | Ordinary):
        return f"{answer.value:.3f} ({answer.low:.3f} to {answer.high:.3f})"
    return f"{answer.p if isinstance(answer, ev.PValue) else answer:.2g}"


def _summary(found: list[ev.Estimate | ev.PValue], usual: Ordinary | float) -> str:
    if isinstance(usual, Ordinary):
        widths = [each.high - each.low for each in found if isinstance(each, ev.Estimate)]
        return f"{np.mean(widths) / (usual.high - usual.low):.2f} times as wide"
    rejected = [each.p <= 0.05 for each in found if isinstance(each, ev.PValue)]
    return f"at most 0.05 in {np.mean(rejected):.0%}"
