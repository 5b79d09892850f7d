"""Figures of the stage `delineation_scoring`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ecglib._checks import checked
from ecglib._wording import listing, method_name
from ecglib.plots._style import BLACK, BLUE, COLOURS, GREEN, GREY, MARKERS, VERMILION, new_figure
from ecglib.recording import Recording
from ecglib.stages.delineation_scoring import WaveStrip
from ecglib.waves import CSE_POINTS, MEAN_LIMIT_MS, POINT_LABELS, WAVES, as_array

__all__ = ["interval_errors", "lead_errors", "point_scores", "wave_strips"]

_WAVE_COLOURS = (GREEN, VERMILION, BLUE)
_SHOWN_S = 4.0
_POINT_MARKERS = {"onset": ">", "peak": "o", "offset": "<"}


@checked
def point_scores(table: pd.DataFrame) -> Figure:
    """Draw F1, mean error and SD with their intervals, from `DelineatorComparison.by_point`."""
    figure, panels = new_figure(3, height_in=5.0, sharex=True)
    place = {point: position for position, point in enumerate(POINT_LABELS)}
    groups = table.groupby("delineator", sort=False)
    statistics = (("f1", "f1"), ("mean_ms", "mean"), ("sd_ms", "sd"))
    for number, (name, rows) in enumerate(groups):
        x = rows["point"].map(place) + _dodge(number, groups.ngroups)
        look = _look(number)
        for at in x[_not_offered(rows)]:
            words = {"rotation": 90, "ha": "center", "size": 6.5, "color": look["color"]}
            panels[0].text(
                at, 0.03, "not offered", transform=panels[0].get_xaxis_transform(), **words
            )
        for axes, (value, stem) in zip(panels, statistics, strict=True):
            axes.vlines(x, rows[f"{stem}_low"], rows[f"{stem}_high"], color=look["color"], lw=0.8)
            axes.plot(x, rows[value], label=method_name(str(name)), **look)
    limits = table.drop_duplicates("point").dropna(subset="cse_sd_ms")
    _limit_marks(panels[2], limits["point"].map(place), limits["cse_sd_ms"])
    panels[1].axhline(0, color=GREY, linewidth=0.6)
    band = panels[1].axhspan(-MEAN_LIMIT_MS, MEAN_LIMIT_MS, color=GREY, alpha=0.15, linewidth=0)
    for axes, label in zip(panels, ("F1 (%)", "Mean error (ms)", "SD of error (ms)"), strict=True):
        axes.set_ylabel(label)
        axes.grid(axis="y")
        axes.set_axisbelow(True)
    panels[2].set_xticks(list(place.values()), list(POINT_LABELS.values()))
    panels[2].set_ylim(bottom=0)
    handles, labels = panels[2].get_legend_handles_labels()
    _legend(figure, [*handles, band], [*labels, "Limit on the mean"])
    return figure


@checked
def lead_errors(table: pd.DataFrame) -> Figure:
    """Draw each lead's SD against its CSE limit, from `DelineatorComparison.by_lead`."""
    figure, panels = new_figure(len(CSE_POINTS), height_in=5.4, sharex=True)
    place = {lead: position for position, lead in enumerate(table["lead"].unique())}
    names = table["delineator"].unique()
    for axes, point in zip(panels, CSE_POINTS, strict=True):
        rows = table[table["point"] == point]
        for number, name in enumerate(names):
            own = rows[rows["delineator"] == name]
            x = own["lead"].map(place) + _dodge(number, len(names))
            axes.plot(x, own["sd_ms"], label=method_name(name), **_look(number))
        if len(lacking := rows.loc[_not_offered(rows), "delineator"].unique()):
            note = f"Not offered by {listing(map(method_name, lacking), most=2)}"
            axes.set_title(note, loc="right", size=7, color=GREY, pad=1)
        limits = rows.drop_duplicates("lead")
        _limit_marks(axes, limits["lead"].map(place), limits["cse_sd_ms"])
        axes.set_ylabel(f"{POINT_LABELS[point]}\nSD (ms)")
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.set_xticks(list(place.values()), list(place))
    axes.set_xlabel("Lead")
    _legend(figure, *axes.get_legend_handles_labels())
    return figure


@checked
def interval_errors(table: pd.DataFrame) -> Figure:
    """Draw each record's error, from `DelineatorComparison.interval_errors`."""
    names = list(table["delineator"].unique())
    groups = table.groupby("interval", sort=False)
    height_in = 1.1 + 0.26 * len(names)
    figure, panels = new_figure(1, groups.ngroups, height_in=height_in, sharey=True, squeeze=False)
    for axes, (interval, rows) in zip(panels[0], groups, strict=True):
        limit = rows["iec_mean_ms"].iloc[0]
        axes.axvspan(-limit, limit, color=GREY, alpha=0.2, linewidth=0)
        for name, errors in rows.groupby("delineator")["error_ms"]:
            row = names.index(name)
            spread = row + _dodge(np.arange(len(errors)), len(errors)) * 0.7
            axes.plot(errors, spread, ".", color=BLUE, alpha=0.6, mew=0, ms=5)
            axes.vlines(errors.mean(), row - 0.4, row + 0.4, color=BLACK)
        axes.set(title=interval, xlabel="Error (ms)")
    panels[0, 0].set_yticks(range(len(names)), list(map(method_name, names)))
    panels[0, 0].set_ylim(len(names) - 0.5, -0.5)
    return figure


@checked
def wave_strips(strips: Sequence[WaveStrip]) -> Figure:
    """Draw strips with the reference waves shaded and the detected points marked."""
    figure, panels = new_figure(len(strips), height_in=0.7 + 0.95 * len(strips), squeeze=False)
    for axes, strip in zip(panels[:, 0], strips, strict=True):
        samples = np.arange(len(strip.signal))
        times = (strip.start + samples) / strip.fs
        axes.plot(times, strip.signal, color=BLACK, linewidth=0.6)
        for wave, colour in enumerate(_WAVE_COLOURS):
            labelled = (strip.start + strip.reference[:, 3 * wave : 3 * wave + 3]) / strip.fs
            spans = [(np.nanmin(w), np.nanmax(w) - np.nanmin(w)) for w in labelled if any(w >= 0)]
            across = axes.get_xaxis_transform()
            axes.broken_barh(spans, (0, 1), color=colour, alpha=0.18, lw=0, transform=across)
            for column, marker in enumerate(_POINT_MARKERS.values(), start=3 * wave):
                at = strip.detected[:, column]
                at = at[(at >= 0) & (at < len(samples))]
                heights = np.interp(at, samples, strip.signal)
                axes.plot((strip.start + at) / strip.fs, heights, marker, color=colour, ms=3.5)
        axes.set_xlim(times[0], times[-1])
        axes.margins(y=0.1)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.set_ylabel(f"{strip.lead} ({'mV' if strip.calibrated else 'uncal.'})")
        rhythm = "" if strip.rhythm == "not stated" else f" ({strip.rhythm})"
        who = method_name(strip.delineator)
        axes.set_title(f"{who} on record {strip.record}{rhythm}", loc="left")
    axes.set_xlabel("Time in the record (s)")
    handles = [Patch(color=colour, alpha=0.3, linewidth=0) for colour in _WAVE_COLOURS]
    marks = [Line2D([], [], marker=m, color=GREY, ls="none") for m in _POINT_MARKERS.values()]
    labels = [f"reference {wave}" for wave in WAVES] + list(_POINT_MARKERS)
    figure.legend([*handles, *marks], labels, loc="outside upper center", ncols=6)
    return figure


def waves_on_lead(recording: Recording, reference: Any, detected: Any = None) -> Figure:
    """Draw the first lead of a short recording as `wave_strips` does, from tables of points."""
    strip = WaveStrip(
        record=recording.name,
        rhythm="not stated",
        lead=recording.leads[0],
        delineator="",
        calibrated=recording.calibrated,
        fs=recording.fs,
        start=0,
        signal=recording.signal[: round(_SHOWN_S * recording.fs), 0],
        reference=as_array(reference),
        detected=as_array({"r_peak": []} if detected is None else detected),
    )
    figure = wave_strips([strip])
    figure.axes[0].set_title("", loc="left")
    figure.axes[0].set_xlabel("Time (s)")
    return figure


def _not_offered(table: pd.DataFrame) -> np.ndarray:
    return ~np.broadcast_to(table.get("offered", True), len(table))


def _look(number: int) -> dict[str, Any]:
    colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
    return {"color": colour, "marker": marker, "linestyle": "none", "markersize": 3.5}


def _dodge(number: Any, count: int) -> Any:
    """Spread `count` marks evenly within one slot of a categorical axis."""
    return (number - (count - 1) / 2) * 0.72 / count


def _limit_marks(axes: Any, positions: Any, limits: Any) -> None:
    middle = np.asarray(positions, dtype=float)
    axes.hlines(limits, middle - 0.45, middle + 0.45, color=BLACK, lw=0.9, label="CSE limit")


def _legend(figure: Figure, handles: list[Any], labels: list[str]) -> None:
    columns = min(len(labels), 4 if max(map(len, labels)) < 24 else 3)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)
