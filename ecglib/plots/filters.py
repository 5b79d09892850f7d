"""Figures of the stage `filter_selection`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator

from ecglib._checks import checked
from ecglib._wording import method_name
from ecglib.filters import OFFSET_LIMIT_MV, ImpulseTest
from ecglib.noise import KIND_WORDS
from ecglib.plots._style import BLACK, BLUE, COLOURS, GREY, MARKERS, VERMILION, new_figure
from ecglib.waves import POINT_LABELS

__all__ = [
    "distortion",
    "held_out",
    "impulses",
    "noise_removed",
    "responses",
    "search_map",
    "traces",
]

_CURVES_PER_PANEL = 4
_CHOICES = {"Thesis": method_name("daniel2023")}
_DASHES = ("-", "--", "-.", ":")


def _panels(names: Sequence[str]) -> tuple[Figure, list[tuple[Any, str, dict[str, Any]]]]:
    """Share curves out over panels, few enough to tell apart. Returns axes and style by name."""
    count = math.ceil(len(names) / _CURVES_PER_PANEL)
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure, grid = new_figure(
        rows, columns, height_in=0.5 + 1.6 * rows, sharex=True, sharey=True, squeeze=False
    )
    for spare in grid.flat[count:]:
        spare.remove()
        grid[-2, -1].xaxis.set_tick_params(labelbottom=True)
    places = [divmod(number, _CURVES_PER_PANEL) for number in range(len(names))]
    return figure, [
        (grid.flat[panel], name, {"color": COLOURS[place], "linestyle": _DASHES[place]})
        for name, (panel, place) in zip(names, places, strict=True)
    ]


def _name_rows(axes: Any, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.invert_yaxis()


def _legends_above(figure: Figure) -> None:
    for axes in figure.axes:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)


@checked
def traces(
    leads: Mapping[str, Any],
    fs: float,
    *,
    span_s: Sequence[float] = (2.0, 5.0),
    marks: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw versions of one lead over each other, the first in grey.

    `marks` gives sample positions to mark on the version of the same name.
    """
    figure, axes = new_figure(height_in=2.4)
    for number, (name, lead) in enumerate(leads.items()):
        time_s = np.arange(len(lead)) / fs
        shown = (time_s >= span_s[0]) & (time_s <= span_s[1])
        colour = (GREY, *COLOURS)[number % len(COLOURS)]
        axes.plot(time_s[shown], np.asarray(lead)[shown], color=colour, label=name)
        at_s = np.asarray((marks or {}).get(name, ()), dtype=float) / fs
        at_s = at_s[(at_s >= span_s[0]) & (at_s <= span_s[1])]
        marker = MARKERS[number % len(MARKERS)]
        axes.plot(at_s, np.interp(at_s, time_s, lead), marker, color=colour, markersize=6)
    axes.set(xlabel="Time (s)", ylabel="Amplitude (mV)")
    figure.legend(loc="outside upper center", ncols=len(leads))
    return figure


@checked
def responses(curves: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    """Draw gain against frequency for each filter."""
    figure, places = _panels(list(curves))
    for axes, name, style in places:
        hz, gain_db = curves[name]
        # The lowest gain of each narrow band, so that thinning the curve keeps its notches.
        starts = np.unique(np.geomspace(1, len(hz) - 1, 900).astype(int))
        axes.semilogx(
            hz[starts], np.minimum.reduceat(gain_db, starts), label=method_name(name), **style
        )
        axes.set(xlim=(0.02, hz[-1]), ylim=(-62, 4), yticks=[-60, -40, -20, 0])
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(True)
    _legends_above(figure)
    figure.supxlabel("Frequency (Hz)")
    figure.supylabel("Gain (dB)")
    return figure


@checked
def impulses(tests: Mapping[str, ImpulseTest]) -> Figure:
    """Draw the baseline around the 3 mV pulse for each filter, over the band that is allowed."""
    figure, places = _panels(list(tests))
    for axes, name, style in places:
        axes.plot(tests[name].time_s, tests[name].output_mv, label=method_name(name), **style)
    for axes in figure.axes:
        axes.axhspan(-OFFSET_LIMIT_MV, OFFSET_LIMIT_MV, color="#e8e8e8", zorder=0)
        axes.set(xlim=(-0.6, 0.8), ylim=(-0.85, 0.45), yticks=[-0.8, -0.4, 0, 0.4])
    _legends_above(figure)
    figure.supxlabel("Time from the start of the pulse (s)")
    figure.supylabel("Output (mV)")
    return figure


@checked
def distortion(measured: pd.DataFrame, st_limit_uv: float, r_limit_percent: float) -> Figure:
    """Draw the median, quartiles and 5th to 95th percentiles of each filter's changes."""
    groups = measured.groupby("filter", sort=False)
    names = list(dict.fromkeys(measured["filter"]))
    figure, pair = new_figure(1, 2, height_in=0.8 + 0.15 * len(names), sharey=True)
    sides = (
        ("st_change_uv", st_limit_uv, "Change in ST level (µV)"),
        ("r_change_percent", r_limit_percent, "Change in R amplitude (%)"),
    )
    for axes, (column, limit, label) in zip(pair, sides, strict=True):
        low, q1, median, q3, high = (
            groups[column].quantile(q).to_numpy() for q in (0.05, 0.25, 0.5, 0.75, 0.95)
        )
        rows = np.arange(len(names))
        axes.axvspan(-limit, limit, color="#e8e8e8")
        axes.hlines(rows, low, high, color=BLUE, linewidth=0.8)
        axes.hlines(rows, q1, q3, color=BLUE, linewidth=4)
        axes.plot(median, rows, "|", color=BLACK, markersize=7)
        axes.set_xlabel(label)
    _name_rows(pair[0], [method_name(name) for name in names])
    return figure


@checked
def noise_removed(summary: pd.DataFrame) -> Figure:
    """Draw the share of each kind of noise that each filter removes."""
    figure, row = new_figure(1, len(KIND_WORDS), height_in=0.9 + 0.2 * len(summary), sharey=True)
    for axes, (kind, words) in zip(row, KIND_WORDS.items(), strict=True):
        axes.barh(range(len(summary)), summary[f"{kind}_removed"], color=BLUE, height=0.65)
        axes.set(title=words.capitalize(), xlim=(0, 104), xticks=[0, 50, 100])
    _name_rows(row[0], [method_name(name) for name in summary["filter"]])
    figure.supxlabel("Noise power removed (%)")
    return figure


@checked
def search_map(scores: pd.DataFrame, lowpass_hz: Sequence[float], orders: Sequence[int]) -> Figure:
    """Draw each point's loss over band and order, relative to its least; `scores` pools leads."""
    points = [point for point in POINT_LABELS if point != "r_peak"]
    figure, grid = new_figure(2, 4, height_in=3.1, sharex=True, sharey=True)
    loss = scores.set_index(["point", "candidate"])["loss_ms"]
    for axes, point in zip(grid.flat, points, strict=True):
        values = np.array([[loss[point, f"{hz:g}/{n}"] for hz in lowpass_hz] for n in orders])
        least = np.fmin.reduce(values, axis=None)
        image = axes.pcolormesh(values - least, vmin=0, vmax=30, cmap="viridis_r")
        axes.set_title(POINT_LABELS[point])
        if np.isfinite(least):
            row, column = np.argwhere(values == least)[0]
            axes.plot(column + 0.5, row + 0.5, "*", color=VERMILION, markersize=7)
            axes.set_title(f"{POINT_LABELS[point]}: {least:.1f} ms")
    grid[0, 0].set_xticks(np.arange(len(lowpass_hz)) + 0.5, [f"{hz:g}" for hz in lowpass_hz])
    grid[0, 0].set_yticks(np.arange(len(orders)) + 0.5, [str(order) for order in orders])
    figure.colorbar(image, ax=grid, label="Loss above the least (ms)", extend="max", aspect=30)
    figure.supxlabel("Upper edge of the band (Hz)")
    figure.supylabel("Order")
    return figure


@checked
def held_out(comparison: pd.DataFrame) -> Figure:
    """Draw each choice's loss at each point, and its gain on the first choice with the interval."""
    labels = list(dict.fromkeys(comparison["label"]))
    figure, (left, right) = new_figure(1, 2, height_in=1.0 + 0.2 * len(labels), sharey=True)
    groups = comparison.groupby("choice", sort=False)
    for number, (name, rows) in enumerate(groups):
        places = np.arange(len(labels)) + 0.22 * (number - (groups.ngroups - 1) / 2)
        style = {"color": (GREY, *COLOURS)[number], "marker": MARKERS[number], "linestyle": ""}
        left.plot(rows["loss_ms"], places, label=_CHOICES.get(name, name), **style)
        right.plot(rows["gain_ms"], places, **style)
        right.hlines(places, rows["gain_low"], rows["gain_high"], color=style["color"])
    right.axvline(0, color=GREY, linewidth=0.6)
    left.set(xlabel="Loss (ms)", xlim=(0, None))
    right.set_xlabel("Gain on the baseline (ms)")
    _name_rows(left, labels)
    for axes in (left, right):
        axes.yaxis.set_minor_locator(FixedLocator([row + 0.5 for row in range(len(labels) - 1)]))
        axes.tick_params(axis="y", which="both", length=0)
        axes.grid(axis="y", which="minor")
    figure.legend(loc="outside upper center", ncols=groups.ngroups)
    return figure
