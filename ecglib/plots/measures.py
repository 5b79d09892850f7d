"""Figures of `ecglib.measure`: a record's page, its panels alone, and a cohort by condition."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ecglib._checks import checked
from ecglib.measures import BANDS_HZ, Measures, Strip, spectrum
from ecglib.plots._style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    WIDTH_IN,
    new_figure,
    styled,
    time_unit,
)
from ecglib.plots.paper import _Sheet

__all__ = [
    "plot_conditions",
    "plot_median_beat",
    "plot_page",
    "plot_rate",
    "plot_strips",
    "plot_variability",
]

_TYPES = {"N": (BLUE, "o"), "S": (ORANGE, "^"), "V": (VERMILION, "s"), "Q": (BLACK, "x")}
_WAVES = {
    "P": ("p_on", "p_off", GREEN),
    "QRS": ("qrs_on", "qrs_off", SKY),
    "T": ("t_on", "t_off", PURPLE),
}
_LEFT_OUT = "#dddddd"


@checked
def plot_page(result: Measures) -> Figure:
    """Draw everything about one record: its rate, its variability, its median beat and strips."""
    rows = [1.25, 1.6] + [1.05] * ((len(result.strips) + 1) // 2)
    with styled():
        figure = _Sheet(figsize=(WIDTH_IN, sum(rows) + 0.25), layout="constrained")
        top, middle, *lower = figure.subfigures(len(rows), height_ratios=rows, squeeze=False)[:, 0]
        _rate(top.subplots(), result)
        panels = [_poincare, _spectrum] + [_median_beat] * (result.median_beat is not None)
        for axes, panel in zip(middle.subplots(1, len(panels)), panels, strict=True):
            panel(axes, result)
        for row, part in enumerate(lower):
            pair = result.strips[2 * row : 2 * row + 2]
            for axes, strip in zip(
                part.subplots(1, len(pair), squeeze=False)[0], pair, strict=True
            ):
                _strip(axes, result, strip)
        figure.suptitle(f"{result.name}{' (simulated)' * result.simulated}".strip())
    return figure


@checked
def plot_rate(result: Measures) -> Figure:
    """Draw each beat's rate by its type, with the stretches that were left out."""
    figure, axes = new_figure(height_in=2.1)
    _rate(axes, result)
    return figure


@checked
def plot_variability(result: Measures) -> Figure:
    """Draw the Poincaré plot and the spectrum of the NN intervals."""
    figure, (left, right) = new_figure(1, 2, height_in=2.4)
    _poincare(left, result)
    _spectrum(right, result)
    return figure


@checked
def plot_median_beat(result: Measures) -> Figure:
    """Draw the median normal beat with its waves shaded."""
    figure, axes = new_figure(height_in=2.2)
    _median_beat(axes, result)
    return figure


@checked
def plot_strips(result: Measures) -> Figure:
    """Draw the example strips, with each beat's type."""
    count = max(len(result.strips), 1)
    figure, axes = new_figure(count, height_in=1.25 * count, squeeze=False)
    for each, strip in zip(axes[:, 0], result.strips, strict=False):
        _strip(each, result, strip)
    return figure


@checked
def plot_conditions(records: pd.DataFrame, headings: Mapping[str, str]) -> Figure:
    """Draw a panel for each measure in `headings`: each record, and each condition's median."""
    groups = list(records.groupby("condition", sort=False))
    height_in = 0.8 + 0.28 * len(groups)
    figure, axes = new_figure(1, len(headings), height_in=height_in, sharey=True, squeeze=False)
    for each, (column, heading) in zip(axes[0], headings.items(), strict=True):
        for row, (_, group) in enumerate(groups):
            values = group[column].dropna()
            spread = np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
            each.plot(values, row + spread, "o", color=BLUE, alpha=0.6, markersize=3, mew=0)
            each.vlines(values.median(), row - 0.38, row + 0.38, BLACK)
        each.set(xlabel=heading, ylim=(len(groups) - 0.5, -0.5))
        each.xaxis.set_major_locator(MaxNLocator(3))
    names = [f"{str(name)[:30] or 'All'} ({len(group)})" for name, group in groups]
    axes[0, 0].set_yticks(range(len(groups)), names)
    return figure


def _rate(axes: Axes, result: Measures) -> None:
    beats, windows = result.beats, result.windows
    span_s = windows["start_s"].iloc[0], windows["stop_s"].iloc[-1]
    unit_s, unit = time_unit(span_s[1] - span_s[0])
    rate, types = 60000 / beats["rr_ms"], beats["type"].where(beats["type"].isin(_TYPES), "Q")
    size = np.clip(80 / np.sqrt(len(beats) + 1), 1.5, 4)
    for name, (colour, marker) in _TYPES.items():
        if (own := (types == name) & rate.notna()).any():
            style = {
                "color": colour,
                "markersize": size * (0.8 if name == "N" else 1.4),
                "mew": 0.5 * (name == "Q"),
                "label": name,
            }
            axes.plot(beats["time_s"][own] / unit_s, rate[own], marker, rasterized=True, **style)
    if len(windows) > 1:
        edges = np.r_[windows["start_s"], span_s[1]] / unit_s
        axes.stairs(
            windows["heart_rate_bpm"],
            edges,
            baseline=None,
            color=BLACK,
            zorder=3,
            label="Window mean",
        )
    if len(spans := result.left_out[["start_s", "stop_s"]].to_numpy() / unit_s):
        bars = np.c_[spans[:, 0], np.diff(spans)]
        axes.broken_barh(
            bars, (0, 1), transform=axes.get_xaxis_transform(), color=_LEFT_OUT, label="Left out"
        )
    axes.set(xlabel=f"Time ({unit})", ylabel="Rate (bpm)", xlim=np.divide(span_s, unit_s))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 0.98),
            ncols=6,
            markerscale=3.5 / size,
            borderaxespad=0,
            handletextpad=0.3,
        )


def _poincare(axes: Axes, result: Measures) -> None:
    nn = result.beats["nn_ms"].to_numpy()
    pairs = np.c_[nn[:-1], nn[1:]]
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if not len(pairs):
        return _absent(axes, "Poincaré plot", "no successive NN intervals")
    size = np.clip(60 / np.sqrt(len(pairs)), 1.2, 4)
    axes.plot(*pairs.T, ".", color=BLUE, markersize=size, mew=0, alpha=0.7, rasterized=True)
    margin = 0.05 * np.ptp(pairs) + 5 / result.scale
    limits = pairs.min() - margin, pairs.max() + margin
    axes.plot(limits, limits, color=GREY, linewidth=0.5, zorder=1)
    axes.set(
        xlim=limits,
        ylim=limits,
        xlabel="NN (ms)",
        ylabel="Next NN (ms)",
        title="Poincaré plot",
        aspect=1,
    )
    axes.locator_params(nbins=4)
    return None


def _spectrum(axes: Axes, result: Measures) -> None:
    found = spectrum(
        result.beats["time_s"].to_numpy(), result.beats["nn_ms"].to_numpy(), result.scale
    )
    if found is None:
        return _absent(axes, "Spectrum", result.missing["lf_ms2"])
    hz, density = (values[found[0] <= 0.5 * result.scale] for values in found)
    axes.plot(hz, density, color=BLACK)
    for (name, band), colour in zip(BANDS_HZ.items(), (ORANGE, SKY), strict=True):
        inside = (hz >= band[0] * result.scale - hz[1]) & (hz <= band[1] * result.scale)
        axes.fill_between(
            hz, density, where=inside, color=colour, linewidth=0, label=name[:2].upper()
        )
    axes.set(xlabel="Frequency (Hz)", ylabel="Density (ms²/Hz)", title="Spectrum", xlim=(0, hz[-1]))
    axes.set_ylim(0, 1.25 * density.max() or 1)
    axes.legend(loc="upper right", ncols=2, handlelength=1, columnspacing=1, borderaxespad=0)
    return None


def _median_beat(axes: Axes, result: Measures) -> None:
    shape, points = result.median_beat, result.median_points_ms
    if shape is None or points is None or shape[result.lead].isna().all():
        return _absent(axes, "Median beat", "too few normal beats")
    axes.plot(shape[result.lead], color=BLACK)
    for name, (start, stop, colour) in _WAVES.items():
        if points[[start, stop]].notna().all():
            axes.axvspan(points[start], points[stop], color=colour, alpha=0.3, linewidth=0)
            middle = points[[start, stop]].mean()
            axes.text(
                middle,
                0.98,
                name,
                transform=axes.get_xaxis_transform(),
                ha="center",
                va="top",
                size=7,
            )
    axes.margins(x=0, y=0.08)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.16 * (top - bottom))  # room for the waves' names
    first, last = axes.get_xlim()  # a number at the very end would run off the page
    ticks = np.array(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(first, last))
    axes.set_xticks(ticks[(ticks >= first) & (ticks < last - 0.06 * (last - first))])
    axes.set(xlabel="Time from R (ms)", ylabel=_amplitude(result), title="Median beat")
    return None


def _strip(axes: Axes, result: Measures, strip: Strip) -> None:
    axes.plot(strip.time_s, strip.signal, color=BLACK, linewidth=0.6)
    span_s = strip.time_s[0], strip.time_s[-1]
    shown = result.beats[result.beats["time_s"].between(*span_s) & result.beats["usable"]]
    for time_s, name in zip(shown["time_s"], shown["type"], strict=True):
        style: dict[str, Any] = {
            "color": _TYPES.get(name, _TYPES["Q"])[0],
            "weight": "bold",
            "size": 7,
        }
        axes.text(
            time_s, 1, name, transform=axes.get_xaxis_transform(), ha="center", va="top", **style
        )
    for start_s, stop_s, _ in result.left_out.itertuples(index=False):
        if start_s < span_s[1] and stop_s > span_s[0]:
            axes.axvspan(start_s, stop_s, color=_LEFT_OUT, linewidth=0)
    axes.margins(y=0.35)
    axes.set(xlim=span_s, xlabel="Time (s)", ylabel=_amplitude(result), title=strip.title)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=6)


def _amplitude(result: Measures) -> str:
    return f"{result.lead[:12]} ({'mV' if result.calibrated else 'raw'})"


def _absent(axes: Axes, title: str, reason: str) -> None:
    axes.set(title=title, xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    axes.text(
        0.5,
        0.5,
        fill(f"Missing: {reason}", 24),
        transform=axes.transAxes,
        ha="center",
        va="center",
        color=GREY,
    )
