"""One look for every figure: sized for an A4 text block, in colour-blind safe colours."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, YELLOW, BLACK, GREY = "#CC79A7", "#56B4E9", "#F0E442", "#000000", "#777777"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
WAVE_SHADES = {"P": GREEN, "QRS": SKY, "T": PURPLE}
WIDTH_IN = 6.3
MAX_HEIGHT_IN = 8.0

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "figure.labelsize": 8,
    "figure.titlesize": 9,
    "font.size": 8,
    "grid.color": "#dddddd",
    "grid.linewidth": 0.5,
    "image.cmap": "viridis",
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "svg.hashsalt": "ecglib",
    "text.parse_math": False,  # a dollar sign in a record name is text
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
}


def use_style() -> None:
    """Make the report's style matplotlib's default in this process."""
    mpl.rcParams.update(_STYLE)


def styled() -> AbstractContextManager[None]:
    """Use the report's style for one figure, leaving the user's own settings as they are."""
    return mpl.rc_context(_STYLE)


def new_figure(
    rows: int = 1, columns: int = 1, *, height_in: float = 3.0, **options: Any
) -> tuple[Figure, Any]:
    """Return a page-wide figure and its axes. `options` go to `Figure.subplots`."""
    figure = Figure(figsize=(WIDTH_IN, min(height_in, MAX_HEIGHT_IN)), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def time_unit(longest_s: float) -> tuple[float, str]:
    """Return the seconds in the unit that suits an axis of time, and its name."""
    return (3600, "h") if longest_s > 3 * 3600 else (60, "min") if longest_s > 300 else (1, "s")
