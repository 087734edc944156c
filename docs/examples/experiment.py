"""The command line, tables and figures that the paper's four experiments share."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

import evalgebra as ev

T = TypeVar("T")
Floats: TypeAlias = NDArray[np.float64]

NON_PRIVATE, GAUSSIAN, LAPLACE, ONE_RELEASE = "non-private", "Gaussian", "Laplace", "one release"
COLOURS = {NON_PRIVATE: "#0072b2", GAUSSIAN: "#e69f00", LAPLACE: "#009e73", ONE_RELEASE: "#cc3399"}


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="a CSV file, which may be gzipped")
    parser.add_argument("output", type=Path, help="the figure to write, such as figure.png")
    parser.add_argument("--quick", action="store_true", help="fewer budgets and fewer draws")
    return parser


def budgets(epsilons: Sequence[float], quick: bool) -> list[ev.RDP]:
    """The paper's grid of budgets, or only two of them in quick mode."""
    if quick:
        return [ev.RDP(2, epsilons[1]), ev.RDP(2, epsilons[-1])]
    return [ev.RDP(order, epsilon) for order in (2, 10, 50) for epsilon in epsilons]


def routes(gaussian: T, laplace: Callable[[], T], one_release: T) -> dict[str, T]:
    """Name each route (way to make a test private). Untempered Laplace needs a scale below 1."""
    try:
        return {GAUSSIAN: gaussian, LAPLACE: laplace(), ONE_RELEASE: one_release}
    except ev.MechanismUnavailable:
        return {GAUSSIAN: gaussian, ONE_RELEASE: one_release}


def name(cost: ev.RDP) -> str:
    return f"RDP({cost.order:g}, {cost.epsilon:g})"


def print_table(title: str, rows: Mapping[str, Mapping[str, str]]) -> None:
    """A Markdown table, in which a route that is missing from a row is unavailable there."""
    columns = max((list(row) for row in rows.values()), key=len)
    print(f"\n| {title} | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    for heading, row in rows.items():
        print(f"| {heading} | {' | '.join(row.get(each, 'unavailable') for each in columns)} |")


def panels(figure: Figure, titles: Sequence[str], columns: int) -> Iterator[Axes]:
    """Axes that share their scales, one for each title."""
    columns = min(columns, len(titles))
    rows = -(-len(titles) // columns)
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for ax, title in zip(grid.flat, titles, strict=False):
        ax.set_title(title, fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
        yield ax


def draw(ax: Axes, x: Sequence[float], curves: Mapping[str, Floats], marker: str = "") -> None:
    """One curve for each route, and a note if the Laplace mechanism has none."""
    for route, curve in curves.items():
        # The non-private curve is broad and pale, so that it shows under those that match it.
        width, opacity = (4, 0.4) if route == NON_PRIVATE else (1.4, 1)
        ax.plot(x, curve, marker=marker, color=COLOURS[route], lw=width, alpha=opacity, label=route)
    if LAPLACE not in curves:
        note = ax.text(0.04, 0.04, "no Laplace", color=COLOURS[LAPLACE], transform=ax.transAxes)
        note.set_bbox({"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8})


def save(figure: Figure, path: Path, x_label: str, y_label: str) -> None:
    lines = {str(line.get_label()): line for ax in figure.axes for line in ax.lines}
    named = {label: line for label, line in lines.items() if not label.startswith("_")}
    figure.legend(named.values(), named, loc="outside upper center", ncols=7, frameon=False)
    figure.supxlabel(x_label, fontsize="medium")
    figure.supylabel(y_label, fontsize="medium")
    figure.savefig(path, dpi=80)
