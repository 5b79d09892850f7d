"""Figures of lead transforms, heart-rate levels and their templates."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, to_hex
from matplotlib.figure import Figure

from ecglib._checks import checked
from ecglib.leads import FRANK
from ecglib.plots._planes import new_planes
from ecglib.plots._style import BLACK, BLUE, COLOURS, GREY, MARKERS, VERMILION, new_figure
from ecglib.stages.vcg_templates import TRANSFORM_NAMES, WIDE_BPM
from ecglib.vcg import Extraction, TemplateLibrary

__all__ = [
    "TRANSFORM_NAMES",
    "plot_differences",
    "plot_intervals",
    "plot_levels",
    "plot_loops",
    "plot_rate",
    "plot_rr",
    "plot_transforms",
]

_MOST_RATE_TICKS = 9
_BINS = 60


def level_colours(count: int) -> list[str]:
    """One colour per level, from dark at the lowest rate to light at the highest."""
    return [to_hex(colour) for colour in mpl.colormaps["plasma"](np.linspace(0, 0.87, count))]


@checked
def plot_transforms(records: pd.DataFrame) -> Figure:
    """Each record's correlation and RMS error with its Frank leads, and their medians."""
    figure, (left, right) = new_figure(1, 2, height_in=2.4)
    groups = records.groupby("transform", sort=False)
    for number, (name, rows) in enumerate(groups):
        centre = rows["axis"].map(FRANK.index) + 0.26 * (number - (groups.ngroups - 1) / 2)
        jitter = np.linspace(-0.06, 0.06, len(rows))
        look = {"marker": MARKERS[number], "color": COLOURS[number], "s": 10, "linewidths": 0}
        for axes, values in ((left, rows["r"]), (right, 1000 * rows["rms_mv"])):
            label = TRANSFORM_NAMES[name] if axes is left else None
            axes.scatter(centre + jitter, values, alpha=0.7, label=label, **look)
            medians = values.groupby(centre).median()
            axes.hlines(medians, medians.index - 0.11, medians.index + 0.11, color=BLACK)
    for axes, label in ((left, "Correlation"), (right, "RMS error (µV)")):
        axes.set(xticks=range(3), xticklabels=FRANK, xlabel="Axis", ylabel=label)
    right.set_ylim(bottom=0)
    figure.legend(loc="outside upper center", ncols=3, markerscale=1.6)
    return figure


@checked
def plot_rr(detected_s: np.ndarray, corrected_s: np.ndarray, faulty: np.ndarray) -> Figure:
    """The RR intervals before and after correction, with the `faulty` detections marked."""
    figure, axes = new_figure(height_in=2.1)
    rr_ms, ends_s = 1000 * np.diff(detected_s), detected_s[1:]
    axes.plot(ends_s, rr_ms, ".", color=GREY, label="As detected")
    axes.plot(corrected_s[1:], 1000 * np.diff(corrected_s), color=BLUE, label="Corrected")
    odd = faulty[1:].astype(bool)
    axes.plot(ends_s[odd], rr_ms[odd], "x", color=VERMILION, ms=6, label="Ectopic, missed or extra")
    axes.set(xlabel="Time (s)", ylabel="RR interval (ms)")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


@checked
def plot_rate(result: Extraction) -> Figure:
    """The smoothed rate of each beat in its level's colour, over the uncorrected rate."""
    figure, axes = new_figure(height_in=2.3)
    beats, colours = result.beats, np.array(level_colours(len(result.library.templates)))
    minutes, rate, level = beats["time_s"] / 60, beats["heart_rate_bpm"], beats["level"]
    dots = {"linewidths": 0, "rasterized": True}
    raw = 60 / beats["time_s"].diff()
    axes.scatter(minutes, raw, s=4, color="#bbbbbb", label="Beat to beat, uncorrected", **dots)
    used = level > 0
    axes.scatter(minutes[used], rate[used], s=7, color=colours[level[used] - 1], **dots)
    odd = beats["status"].isin(["ectopic", "extra"]) | (beats["rr_class"] == "missed")
    low, high = rate.min() - 15, rate.max() + 15
    ticks = np.full(odd.sum(), low + 0.03 * (high - low))
    axes.plot(minutes[odd], ticks, "|", color=BLACK, label="Ectopic, missed or extra")
    axes.set(xlabel="Time (min)", ylabel="Heart rate (bpm)", ylim=(low, high))
    figure.legend(loc="outside upper center", ncols=2, markerscale=2)
    _rate_key(figure, axes, result.library)
    return figure


@checked
def plot_levels(library: TemplateLibrary) -> Figure:
    """Every template between its cut points, and the spread at the lowest and highest rate."""
    count, colours = len(library.leads), level_colours(len(library.templates))
    figure, axes = new_figure(
        count, 2, height_in=0.6 + 1.2 * count, sharex=True, sharey="row", squeeze=False
    )
    for index, (template, colour) in enumerate(zip(library.templates, colours, strict=True)):
        cut = slice(*template.cut)
        time_ms = library.time_ms(template)[cut]
        for (left, right), mean, sd in zip(
            axes, template.mean[cut].T, template.sd[cut].T, strict=True
        ):
            left.plot(time_ms, mean, color=colour, lw=0.7)
            if index in (0, len(colours) - 1):
                right.fill_between(time_ms, mean - sd, mean + sd, color=colour, alpha=0.3, lw=0)
                right.plot(time_ms, mean, color=colour)
    for (left, _), lead in zip(axes, library.leads, strict=True):
        left.set_ylabel(f"{lead} ({'mV' if library.calibrated else 'raw'})")
        left.locator_params(nbins=5)
    axes[0, 0].set_title("All levels")
    axes[0, 1].set_title("Lowest and highest level, ± 1 SD")
    for bottom in axes[-1]:
        bottom.set_xlabel("Time from the QRS (ms)")
    _rate_key(figure, axes, library)
    return figure


@checked
def plot_differences(result: Extraction) -> Figure:
    """A histogram of total difference per level, with its threshold and its outliers."""
    templates, beats = result.library.templates, result.beats.dropna(subset="difference_percent")
    figure, axes = new_figure(height_in=1.1 + 0.12 * len(templates))
    top = 1.5 * max(result.thresholds_percent)
    edges, colours = np.linspace(0, top, _BINS + 1), level_colours(len(templates))
    for level, rows in beats.groupby("level"):
        counts, _ = np.histogram(rows["difference_percent"].clip(upper=top), edges)
        heights = level + 0.85 * counts / counts.max()
        axes.stairs(heights, edges, baseline=level, fill=True, color=colours[level - 1])
    levels = np.arange(1, len(templates) + 1)
    axes.vlines(result.thresholds_percent, levels, levels + 1, color=BLACK, label="Threshold")
    rejected = beats[beats["status"] != "kept"]
    at = rejected["difference_percent"].clip(upper=top)
    axes.plot(at, rejected["level"] + 0.4, "x", color=VERMILION, label="Rejected", clip_on=False)
    axes.set(xlim=(0, top), ylim=(0.8, len(templates) + 1), xlabel="Total difference (%)")
    axes.set_yticks(levels + 0.4, [f"{template.heart_rate_bpm:.0f}" for template in templates])
    axes.set_ylabel("Level (bpm)")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


@checked
def plot_loops(library: TemplateLibrary) -> Figure:
    """Each level's loop in the three planes and in space. The leads must be X, Y and Z."""
    loops = [template.mean[slice(*template.cut)] for template in library.templates]
    figure, draw = new_planes(np.vstack(loops))
    for loop, colour in zip(loops, level_colours(len(loops)), strict=True):
        draw(loop, color=colour, lw=0.7)
    _rate_key(figure, figure.axes, library, pad=0.06)
    return figure


@checked
def plot_intervals(results: Mapping[str, Extraction]) -> Figure:
    """QT and QRS duration against rate, with a line per record."""
    figure, panels = new_figure(1, 2, height_in=2.5, sharex=True)
    tables = {name: result.library.measures() for name, result in results.items()}
    wide = [name for name, table in tables.items() if np.ptp(table["heart_rate_bpm"]) >= WIDE_BPM]
    named = next((few for few in (list(tables), wide) if len(few) <= len(COLOURS) - 2), [])
    handles = {}
    for name, table in tables.items():
        look: dict[str, Any] = {"color": GREY if named else BLUE, "marker": ".", "alpha": 0.5}
        label = "Other records" if named else "A record"
        if name in named:
            number, label = named.index(name), name
            look = {"color": COLOURS[number], "marker": MARKERS[number], "ms": 3, "zorder": 3}
        (handles[label],) = panels[0].plot(table["heart_rate_bpm"], table["qt_ms"], **look)
        panels[1].plot(table["heart_rate_bpm"], table["qrs_ms"], **look)
    rates = np.linspace(*panels[0].get_xlim())
    (reference,) = panels[0].plot(rates, 400 * (60 / rates) ** (1 / 3), "--", color=BLACK, lw=0.7)
    handles["QTc of 400 ms (Fridericia)"] = reference
    panels[0].set(xlabel="Heart rate (bpm)", ylabel="QT (ms)")
    panels[1].set(xlabel="Heart rate (bpm)", ylabel="QRS duration (ms)")
    panels[1].set_ylim(0, 1.15 * panels[1].get_ylim()[1])
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4)
    return figure


def _rate_key(figure: Figure, axes: Any, library: TemplateLibrary, pad: float = 0.02) -> None:
    count = len(library.templates)
    steps = BoundaryNorm(np.arange(count + 1) - 0.5, count)
    key = ScalarMappable(steps, ListedColormap(level_colours(count)))
    bar = figure.colorbar(key, ax=axes, label="Level (bpm)", aspect=30, pad=pad)
    shown = range(0, count, -(-count // _MOST_RATE_TICKS))
    bar.set_ticks(shown, labels=[f"{library.templates[i].heart_rate_bpm:.0f}" for i in shown])
    bar.minorticks_off()
