"""Figures of the stage `detector_scoring`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ecglib._checks import as_floats, checked
from ecglib._wording import method_name
from ecglib.beats import BeatScore, as_labels
from ecglib.plots._style import BLACK, BLUE, GREY, ORANGE, VERMILION, new_figure
from ecglib.recording import Recording
from ecglib.stages.detector_scoring import ErrorStrip

__all__ = ["error_strips", "heat_map", "marked_beats", "poincare_deviations", "ranking"]

_MOST_RECORDS = 50


@checked
def ranking(table: pd.DataFrame) -> Figure:
    """Draw each detector's gross F1 and error rate, with their intervals.

    Parameters
    ----------
    table
        The result of `DetectorComparison.ranking`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> from ecglib.stages.detector_scoring import DetectorComparison, run_detectors
    >>> record = PhantomRecord("bigeminy", {"rhythm": "bigeminy"})
    >>> comparison = DetectorComparison([run_detectors(record, detectors=["kujala2023"])])
    >>> figure = ranking(comparison.ranking())
    """
    figure, (left, right) = new_figure(1, 2, height_in=0.7 + 0.18 * len(table), sharey=True)
    rows = np.arange(len(table))
    for axes, name in ((left, "f1"), (right, "error_rate")):
        axes.hlines(rows, table[f"{name}_low"], table[f"{name}_high"], color=BLUE, clip_on=False)
        axes.plot(table[name], rows, "o", color=BLUE, clip_on=False)
        axes.grid(axis="x")
        axes.set_axisbelow(True)
    marks = np.where(table["trained_on"] > 0, " *", "")
    left.set_yticks(rows, table["detector"].map(method_name) + marks)
    left.set(xlabel="Gross F1 (%)", ylim=(len(table) - 0.5, -0.5))
    left.set_xlim(min(left.get_xlim()[0], 99.9), 100)
    left.ticklabel_format(axis="x", useOffset=False)
    top = max(1.0, 1.2 * table[["error_rate", "error_rate_high"]].fillna(0).to_numpy().max())
    ticks = [tick for tick in (0, 0.01, 0.1, 1, 10, 100, 1000) if tick <= top]
    right.set_xscale("symlog", linthresh=0.01, linscale=0.5)
    right.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    right.xaxis.set_minor_locator(NullLocator())
    right.set(xlabel="Error rate (%, logarithmic above 0.01)", xlim=(0, top))
    return figure


@checked
def heat_map(scores: pd.DataFrame, detectors: Sequence[str]) -> Figure:
    """Draw the errors of each record and detector.

    Parameters
    ----------
    scores
        The result of `DetectorComparison.per_record`. Of more than 50 records, those with the
        highest mean error rate are drawn.
    detectors
        The columns, from left to right.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> from ecglib.stages.detector_scoring import DetectorComparison, run_detectors
    >>> record = PhantomRecord("bigeminy", {"rhythm": "bigeminy"})
    >>> comparison = DetectorComparison([run_detectors(record, detectors=["kujala2023"])])
    >>> figure = heat_map(comparison.per_record(), comparison.detectors)
    """
    scores = scores.assign(errors=scores["fp"] + scores["fn"])
    by_record = scores.groupby("record", sort=False)
    difficulty = by_record["error_rate"].mean().fillna(0)
    records = difficulty.index[difficulty.index.isin(difficulty.nlargest(_MOST_RECORDS).index)]
    rate, errors = (
        scores.pivot(index="record", columns="detector", values=name).loc[records, list(detectors)]
        for name in ("error_rate", "errors")
    )
    figure, axes = new_figure(height_in=max(2.2, 1.1 + 0.125 * len(records)))
    scale = SymLogNorm(linthresh=0.1, linscale=0.5, vmin=0, vmax=100)
    mesh = axes.pcolormesh(rate, norm=scale, cmap="YlOrBr", edgecolors="white", linewidth=0.4)
    for row, column in np.argwhere(errors.to_numpy() > 0):
        ink = "white" if rate.iat[row, column] > 8 else BLACK
        count = f"{errors.iat[row, column]:,}"
        text = axes.text(column + 0.5, row + 0.55, count, ha="center", va="center", size=6.5, c=ink)
        text.set_in_layout(False)
    names = [method_name(detector) for detector in detectors]
    seen = by_record["seen_by_default"].any()
    axes.set_yticks(np.arange(len(records)) + 0.5, [r + " *" * bool(seen[r]) for r in records])
    axes.set_xticks(np.arange(len(detectors)) + 0.5, names, rotation=35, ha="right")
    axes.tick_params(length=0)
    axes.invert_yaxis()
    axes.set_ylabel("Record")
    axes.spines[:].set_visible(False)
    bar = figure.colorbar(mesh, label="Error rate (%)", aspect=max(15, len(records)), format="%g")
    bar.minorticks_off()
    return figure


@checked
def error_strips(strips: Sequence[ErrorStrip]) -> Figure:
    """Draw stretches of signal with every beat and every error marked.

    Parameters
    ----------
    strips
        The result of `DetectorComparison.worst_errors`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> from ecglib.stages.detector_scoring import DetectorComparison, run_detectors
    >>> record = PhantomRecord("bigeminy", {"rhythm": "bigeminy"})
    >>> comparison = DetectorComparison([run_detectors(record, detectors=["kujala2023"])])
    >>> figure = error_strips(comparison.worst_errors())
    """
    figure, panels = new_figure(len(strips), height_in=0.6 + 1.2 * len(strips), squeeze=False)
    for axes, strip in zip(panels[:, 0], strips, strict=True):
        _draw_strip(axes, strip)
        counts = f"{len(strip.missed)} missed, {len(strip.false)} false"
        title = f"{method_name(strip.detector)} on record {strip.record}: {counts}"
        axes.set_title(title, loc="left")
    axes.set_xlabel("Time in the record (s)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


@checked
def marked_beats(
    recording: Recording, reference: Any, detected: Any = (), score: BeatScore | None = None
) -> Figure:
    """Draw a few seconds of a lead, with reference beats above it and detections below.

    Parameters
    ----------
    recording
        Its first lead is drawn whole, so crop it first.
    reference, detected
        The beats, as `score_beats` takes them.
    score
        What `score_beats` made of them. Its missed and false beats get marks of their own.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from ecglib import phantom
    >>> heart = phantom.simulate(duration=5)
    >>> figure = marked_beats(heart.recording, heart.truth["r_peak"])
    """
    errors = (score.missed, score.false) if score else (np.empty(0), np.empty(0))
    source = ("", "", recording.leads[0], recording.calibrated, recording.fs, 0)
    marks = (as_labels(reference)[0], as_floats("detected", detected), *errors)
    figure, axes = new_figure(height_in=1.9)
    _draw_strip(axes, ErrorStrip(*source, recording.signal[:, 0], *marks))
    axes.set_xlabel("Time (s)")
    used = [line for line in axes.lines[1:] if len(line.get_xdata())]
    figure.legend(handles=used, loc="outside upper center", ncols=4)
    return figure


def _draw_strip(axes: Axes, strip: ErrorStrip) -> None:
    times = (strip.start + np.arange(len(strip.signal))) / strip.fs
    axes.plot(times, strip.signal, color=BLACK, linewidth=0.6)
    low, high = axes.get_ylim()
    marks = (
        ("reference beat", np.setdiff1d(np.rint(strip.reference), strip.missed), 0.95, "v", GREY),
        ("missed beat", strip.missed, 0.95, "o", VERMILION),
        ("detection", np.setdiff1d(np.rint(strip.detected), strip.false), 0.05, "^", BLUE),
        ("false detection", strip.false, 0.05, "X", ORANGE),
    )
    for label, positions, height, marker, colour in marks:
        axes.plot(
            (strip.start + positions) / strip.fs,
            np.full(len(positions), height),
            marker,
            color=colour,
            label=label,
            markersize=5,
            transform=axes.get_xaxis_transform(),
        )
    margin = 0.1 * (high - low)
    axes.set(xlim=(times[0], times[-1]), ylim=(low - margin, high + margin))
    axes.set_ylabel(f"{strip.lead} ({'mV' if strip.calibrated else 'uncalibrated'})")
    axes.ticklabel_format(axis="x", useOffset=False)


@checked
def poincare_deviations(table: pd.DataFrame) -> Figure:
    """Draw the Poincaré deviation as a dot per record and detector.

    Parameters
    ----------
    table
        The result of `DetectorComparison.consistency`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> from ecglib.stages.detector_scoring import DetectorComparison, run_detectors
    >>> record = PhantomRecord("bigeminy", {"rhythm": "bigeminy"})
    >>> comparison = DetectorComparison([run_detectors(record, detectors=["kujala2023"])])
    >>> figure = poincare_deviations(comparison.consistency())
    """
    groups = table.groupby("detector", sort=False)["poincare_ms"]
    figure, axes = new_figure(height_in=0.7 + 0.18 * groups.ngroups)
    for row, (_, values) in enumerate(groups):
        axes.plot(values, np.full(len(values), row), "o", color=BLUE, alpha=0.6, mew=0)
    axes.set_yticks(range(groups.ngroups), [method_name(str(name)) for name, _ in groups])
    axes.set(xlabel="Poincaré deviation (ms)", ylim=(groups.ngroups - 0.5, -0.5))
    axes.set_xlim(left=0)
    axes.grid(axis="x")
    return figure
