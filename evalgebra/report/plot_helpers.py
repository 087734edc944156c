"""Axes, labels and colours that the plots share. Matplotlib is imported on first use."""

from __future__ import annotations

import base64
import io
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypedDict

from evalgebra import _checks
from evalgebra._html import Html, escaped, tag
from evalgebra._text import as_escapes, escape_controls, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the palette of Okabe and Ito, which stays distinct under colour blindness.
BLUE, SKY, RED = "#0072b2", "#56b4e9", "#d55e00"
GREY, ORANGE = "#555555", "#b57d00"
GROUP_COLOURS = BLUE, RED, "#009e73", "#cc79a7", "black", ORANGE, SKY, "#888888"

LOG_10 = math.log(10)
"""Evidence is drawn as log₁₀ E on a linear axis, because E itself overflows a float."""


class _TextProperties(TypedDict):
    parse_math: bool
    usetex: bool


PLAIN_TEXT = _TextProperties(parse_math=False, usetex=False)
"""Text properties that stop matplotlib from reading a dollar sign as the start of a formula."""


def require_plots() -> None:
    """Raise an ImportError that says what to install, unless matplotlib is installed."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "plots and reports need matplotlib, which comes with the plot extra; "
            'run pip install ".[plot]" in a clone of evalgebra'
        ) from error


def axes(ax: Axes | None, height: float = 3.8) -> Axes:
    """The caller's axes, or those of a new pyplot figure."""
    require_plots()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")
    return _checks.instance(ax, Axes, "ax", "a matplotlib Axes")


def html_figure(
    draw: Callable[[Axes], object],
    caption: str,
    watermark: str | None,
    height: float = 3.1,
    width: float = 4.8,
    kind: str | None = None,
) -> Html:
    """A plot as an SVG image with the CSS class ``kind``. It leaves pyplot's state alone."""
    from matplotlib.figure import Figure

    title_height = 0.25 if watermark else 0
    figure = Figure(figsize=(width, height + title_height), layout="constrained")
    svg = io.BytesIO()
    if watermark:
        figure.suptitle(watermark, color=RED, fontweight="bold", fontsize="medium")
    draw(figure.add_subplot())
    figure.savefig(svg, format="svg", metadata={"Date": None})
    # Inside <img>, an SVG cannot run scripts, and its ids cannot collide with another SVG's.
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    image = Html(f'<img src="{source}" alt="{escaped(caption)}">')
    return tag("figure", image, tag("figcaption", caption), kind=kind)


def label(text: str, width: int = 56, lines: int = 3) -> str:
    """A label's text, wrapped, with escapes for the characters that no configured font has."""
    from matplotlib import font_manager, rcParams

    manager = font_manager.fontManager
    families = (font_manager.FontProperties(family=[each]) for each in rcParams["font.family"])
    fonts = [font_manager.get_font(manager.findfont(family)) for family in families]
    max_length = width * lines
    shown = "".join(
        each if any(font.get_char_index(ord(each)) for font in fonts) else as_escapes(each)
        for each in escape_controls(shortened(text, max_length))
    )
    return textwrap.fill(shortened(shown, max_length), width)


def evidence_axis(ax: Axes, level: float) -> float:
    """Label the y axis in e-values, draw the threshold 1 / level, and return its height."""
    from matplotlib.ticker import MaxNLocator

    def power(exponent: float, _: float) -> str:
        return f"{10**exponent:g}" if abs(exponent) <= 3 else f"$10^{{{exponent:.0f}}}$"

    ax.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
    ax.yaxis.set_major_formatter(power)
    ax.set_ylabel("e-value")
    height = -math.log10(level)
    ax.axhline(height, color=RED, linestyle="--", linewidth=1, label=f"threshold {1 / level:.4g}")
    return height


def log_axis(ax: Axes) -> None:
    """A logarithmic x axis, with a few plain numbers on it however little or much it spans."""
    from matplotlib.ticker import Locator, LogLocator, MaxNLocator

    class FewTicks(Locator):
        def __call__(self) -> Sequence[float]:
            low, high = ax.get_xlim()
            steps: tuple[float, ...] = (1, 2, 5) if high < 300 * low else (1,)
            if high < 8 * low:
                steps = 1, 1.5, 2, 3, 5, 7
            locator = (
                MaxNLocator(4, steps=[1, 2, 5, 10])
                if high < 3 * low
                else LogLocator(subs=steps, numticks=6)
            )
            ticks = {1.0, *locator.tick_values(low, high)}
            return sorted(tick for tick in ticks if low <= tick <= high)

    ax.set_xscale("log")
    ax.minorticks_off()
    ax.xaxis.set_major_locator(FewTicks())
    ax.xaxis.set_major_formatter("{x:g}")


def add_legend(ax: Axes, privacy_warning: str | None = None, columns: int = 3) -> Axes:
    """Hide the top and right spines, and put the legend above, titled by any privacy warning."""
    ax.spines[["top", "right"]].set_visible(False)
    legend = ax.legend(
        title=privacy_warning,
        title_fontproperties={"size": "small", "weight": "bold"},
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        alignment="right",
        borderaxespad=0,
        columnspacing=1,
    )
    legend.get_title().set_color(RED)
    for text in legend.get_texts():
        text.set(**PLAIN_TEXT)
    return ax
