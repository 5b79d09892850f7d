"""Figures of the representative QRS loop and its variability."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ecglib._arrays import spread
from ecglib._checks import checked
from ecglib.beats import whole
from ecglib.leads import FRANK
from ecglib.plots._planes import new_planes
from ecglib.plots._style import BLACK, BLUE, SKY, VERMILION, new_figure
from ecglib.stages.qrs_loop import STEPS
from ecglib.vcg import QrsLoop

__all__ = ["plot_beats", "plot_deviations", "plot_loop", "plot_overlay", "plot_steps"]

_MOST_BEATS_DRAWN = 150
_MOST_DIAGNOSES = 6
_DOT_EVERY_MS = 10
_KEPT = {"color": SKY, "lw": 0.4, "rasterized": True}
_REJECTED = {"color": VERMILION, "lw": 0.5, "rasterized": True}


@checked
def plot_beats(result: QrsLoop) -> Figure:
    """X, Y and Z of the synchronised beats and their mean, and the bounds within the whole beat."""
    figure, (above, below) = new_figure(2, 3, height_in=3.3, sharey="row")
    for axes, median, lead in zip(above, result.median_beat.T, FRANK, strict=True):
        axes.plot(result.median_beat_ms, median, color=BLACK)
        axes.axvspan(*result.time_ms[[0, -1]], color=SKY, alpha=0.3, lw=0)
        axes.set(title=lead, xlim=(-250, 350))
    above[0].set_ylabel("Median beat (mV)")
    _overlay(below, result)
    _legend(figure)
    return figure


@checked
def plot_overlay(result: QrsLoop) -> Figure:
    """X, Y and Z of the beats and their mean, within the loop's bounds."""
    figure, panels = new_figure(1, 3, height_in=2.1, sharey=True)
    for axes, lead in zip(panels, FRANK, strict=True):
        axes.set_title(lead)
    _overlay(panels, result)
    _legend(figure)
    return figure


def _overlay(panels: np.ndarray, result: QrsLoop) -> None:
    for column, axes in enumerate(panels):
        for flags, look, label in (
            (~result.kept, _REJECTED, "Rejected beats"),
            (result.kept, _KEPT, "Kept beats"),
        ):
            if len(beats := _some(result, flags)):
                # One line, broken by NaN, is far quicker than a line for each beat.
                times = np.tile(np.r_[result.time_ms, np.nan], len(beats))
                values = np.pad(beats[:, :, column], ((0, 0), (0, 1)), constant_values=np.nan)
                axes.plot(times, values.ravel(), label=None if column else label, **look)
        axes.plot(result.time_ms, result.loop[:, column], BLACK, label=None if column else "Mean")
        axes.set_xlabel("Time from the X peak (ms)")
    panels[0].set_ylabel("Beats (mV)")


@checked
def plot_loop(result: QrsLoop) -> Figure:
    """The representative loop over its beats, in the three planes and in space."""
    kept = _some(result, result.kept)
    figure, draw = new_planes(kept.reshape(-1, 3))
    draw(kept, label="Kept beats", **_KEPT)
    draw(result.loop, color=BLACK, label="Representative loop")
    every = np.arange(result.time_ms[0], result.time_ms[-1], _DOT_EVERY_MS)
    dots = np.column_stack([np.interp(every, result.time_ms, axis) for axis in result.loop.T])
    draw(dots, color=BLACK, ls="", marker=".", label=f"Every {_DOT_EVERY_MS} ms")
    early = len(dots) // 3
    draw(dots[[early]], color=VERMILION, ls="", marker="D", label=f"{early * _DOT_EVERY_MS} ms in")
    _legend(figure)
    return figure


@checked
def plot_deviations(result: QrsLoop) -> Figure:
    """Each beat's largest distance from the loop, and its shift, along the recording."""
    figure, (upper, lower) = new_figure(2, 1, height_in=2.7, sharex=True, height_ratios=(3, 2))
    time_s, deviations = result.beats / result.fs, result.deviations_percent
    for flags, colour, marker, label in (
        (result.kept, BLUE, ".", "Kept beats"),
        (~result.kept, VERMILION, "x", "Rejected beats"),
    ):
        upper.plot(time_s[flags], deviations[flags], marker, color=colour, label=label)
        lower.plot(time_s[flags], result.shifts_ms[flags], marker, color=colour)
    upper.axhline(result.delta_max, color=BLACK, ls="--", lw=0.7, label="δmax")
    upper.set_ylabel("Deviation (%)")
    _percent_scale(upper, deviations)
    lower.set(xlabel="Time (s)", ylabel="Shift (ms)")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


@checked
def plot_steps(records: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """Each record's delta_max at the three steps, by diagnosis, beside the published figures."""
    diagnoses = records["diagnosis"].value_counts().index[:_MOST_DIAGNOSES]
    diagnoses = [name for name in summary["diagnosis"].unique() if name in diagnoses]
    rows = 1 + (len(diagnoses) > 3)
    columns = -(-len(diagnoses) // rows)
    figure, grid = new_figure(rows, columns, height_in=0.6 + 1.8 * rows, sharey=True, squeeze=False)
    handles = {}
    for axes, diagnosis in zip(grid.flat, diagnoses, strict=False):
        values = records.loc[records["diagnosis"] == diagnosis, list(STEPS)]
        handles["A record"] = axes.plot(range(3), values.T, ".-", color=SKY, lw=0.6)[0]
        (handles["Median"],) = axes.plot(range(3), values.median(), "o-", color=BLUE, lw=1.6)
        paper = summary[(summary["diagnosis"] == diagnosis) & (summary["method"] == "published")]
        if len(paper):
            published = paper[list(STEPS)].iloc[0]
            (handles["Kijonka et al."],) = axes.plot(range(3), published, "s--", color=VERMILION)
        axes.set_title(f"{diagnosis[:32]} ({len(values)})")
        axes.set(xticks=range(3), xticklabels=["1", "2", "3"], xlabel="Step", xlim=(-0.3, 2.3))
    for axes in grid.flat[len(diagnoses) :]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel("δmax (%)")
    _percent_scale(grid[0, 0], records[list(STEPS)].to_numpy())
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=3)
    return figure


def _some(result: QrsLoop, flags: np.ndarray) -> np.ndarray:
    beats = result.aligned[flags & whole(result.aligned)]
    return beats[spread(len(beats), _MOST_BEATS_DRAWN)]


def _percent_scale(axes: Axes, values: np.ndarray) -> None:
    """Use a logarithmic axis where ectopics would flatten everything else."""
    if np.nanmin(values) > 0.1 and np.nanmax(values) > 10 * np.nanmin(values):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    else:
        axes.set_ylim(bottom=0)


def _legend(figure: Figure) -> None:
    for line in figure.legend(loc="outside upper center", ncols=4).get_lines():
        line.set_linewidth(1.2)
