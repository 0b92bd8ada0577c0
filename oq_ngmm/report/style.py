"""The look that every figure shares. Colours are Okabe and Ito's, which colour-blind readers tell apart."""

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib
from matplotlib import ticker
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, SKY, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
INK, GREY = "#222222", "#8a8a8a"
WIDTH = 9.0

_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555555",
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "figure.constrained_layout.h_pad": 0.09,
    "figure.constrained_layout.w_pad": 0.07,
    "legend.frameon": False,
    "text.parse_math": False,
}

_UNITS = {"PGV": "cm/s", "PGD": "cm", "IA": "m/s", "CAV": "g·s", "RSD575": "s", "RSD595": "s"}
_UNITS |= {"EAS": "g·s", "FAS": "m/s"}

P = ParamSpec("P")


def styled(plot: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw in our look, and leave the user's Matplotlib settings alone."""

    @functools.wraps(plot)
    def draw(*arguments: P.args, **keywords: P.kwargs) -> Figure:
        with matplotlib.rc_context(_SETTINGS):
            return plot(*arguments, **keywords)

    return draw


def panels(count: int, across: int, height: float, **sharing: Any) -> tuple[Figure, list[Any]]:
    """A figure of the page's width with `count` axes, in rows of `height` inches."""
    across = min(across, count)
    rows = math.ceil(count / across)
    figure = Figure(figsize=(WIDTH if across > 1 else 0.7 * WIDTH, height * rows + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, across, squeeze=False, **sharing).ravel())
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def legend_below(figure: Figure, axes: Any, columns: int = 5) -> None:
    """One legend for all panels."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def log_axis(axes: Any, which: str, most: int = 6) -> None:
    """A logarithmic x or y axis with up to `most` plain numbers. Call it after plotting."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    # On a longer axis these labels would touch.
    close = (range(1, 10), (1, 2, 3, 5)) if high < 8 * low else ()
    for steps in (*close, (1, 2, 5), (1, 3), (1,)):
        ticks = [tick for decade in decades for step in steps if low <= (tick := step * 10.0**decade) <= high]
        if len(ticks) <= most:
            break
    if ticks:
        axis.set_major_locator(ticker.FixedLocator(ticks[:: math.ceil(len(ticks) / most)]))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}".replace("e-0", "e-")))
    axis.set_minor_formatter(ticker.NullFormatter())


def unit_of(imt: str) -> str:
    """The unit of a ground motion."""
    return _UNITS.get(imt.partition("(")[0], "g")
