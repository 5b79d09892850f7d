"""Figures of the agreement between two devices.

`measurements` is a table like `Cohort.measurements`, and `results` holds the rows of
`summarise(assess(...))` to draw, one panel each.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ecglib._checks import checked
from ecglib.plots._style import (
    BLACK,
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    MARKERS,
    SKY,
    VERMILION,
    new_figure,
    time_unit,
)
from ecglib.stages.device_validation import Cohort

__all__ = ["beat_overlays", "bland_altman_panels", "drift", "histograms", "icc_forest", "scatters"]

_MOST_PANELS = 20
_MOST_POINTS = 5000
_BAND = "#d9d9d9"
_ACCEPTED: dict[str, Any] = {"color": VERMILION, "linestyle": ":", "linewidth": 1.2}
_BIAS_ACCEPTED: dict[str, Any] = {"color": GREEN, "linestyle": "-.", "linewidth": 0.9}
_LIMITS: dict[str, Any] = {"color": BLACK, "linestyle": "--", "linewidth": 0.8}


def _columns(count: int) -> int:
    return count if count <= 4 else 4 if count in (7, 8) or count > 12 else 3


def _grid(count: int, row_in: float) -> tuple[Figure, list[Axes]]:
    columns = _columns(count)
    rows = -(-count // columns)
    height = 2.6 if count <= 2 else row_in * rows + 0.4
    figure, axes = new_figure(rows, columns, height_in=height, squeeze=False)
    for spare in axes.flat[count:]:
        spare.remove()
    for panel in axes.flat[:count]:
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(3 if columns == 4 else 4))
    return figure, list(axes.flat[:count])


def short(text: str, length: int = 24) -> str:
    """Cut a name to fit a figure."""
    return text if len(text) <= length else f"{text[: length - 1]}…"


def _series(measurements: pd.DataFrame, results: pd.DataFrame) -> Iterator[tuple[Any, Any, Any]]:
    for row in results.head(_MOST_PANELS).itertuples():
        own = measurements[
            (measurements["measure"] == row.measure) & (measurements["lead"] == row.lead)
        ]
        own = own[own["device"] == row.device] if getattr(row, "device", "") else own
        if getattr(row, "worst_condition", "") and getattr(row, "condition", ""):
            own = own[own["condition"].astype(object).replace("", "no condition") == row.condition]
            row = row._replace(label=f"{row.condition}: {row.label}")
        test, reference = own[["test", "reference"]].dropna().to_numpy(float).T
        yield row, test, reference


def _panels(
    measurements: pd.DataFrame, results: pd.DataFrame, draw: Callable[..., None], legend: list[Any]
) -> Figure:
    figure, axes = _grid(min(len(results), _MOST_PANELS), 1.75)
    for panel, (row, test, reference) in zip(axes, _series(measurements, results), strict=True):
        lead = f", {short(row.lead, 8)}" if row.lead else ""
        device = f"{short(row.device, 18)}\n" if getattr(row, "device", "") else ""
        panel.set_title(device + short(row.label, 24 if _columns(len(axes)) < 4 else 20) + lead)
        draw(panel, row, test, reference)
    figure.legend(handles=legend, loc="outside lower center", ncols=len(legend), columnspacing=1.2)
    return figure


def _dots(panel: Axes, x: np.ndarray, y: np.ndarray, off: np.ndarray) -> None:
    """Draw the pairs; of very many, an even sample and those that differ most."""
    if len(x) > _MOST_POINTS:
        keep = np.union1d(np.arange(0, len(x), len(x) // _MOST_POINTS), np.argsort(off)[-200:])
        x, y = x[keep], y[keep]
    many = len(x) > 150
    size, alpha = (1.8, 0.35) if many else (3, 0.75)
    panel.plot(x, y, "o", color=BLUE, markersize=size, alpha=alpha, mew=0, rasterized=many)


def _differences(row: Any, test: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return 100 * (test / reference - 1) if row.form == "ratio" else test - reference


def _label(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text


@checked
def bland_altman_panels(measurements: pd.DataFrame, results: pd.DataFrame) -> Figure:
    """Plot differences against means, with the bias, the limits and their intervals."""

    def draw(panel: Axes, row: Any, test: np.ndarray, reference: np.ndarray) -> None:
        differences = _differences(row, test, reference)
        _dots(panel, (test + reference) / 2, differences, np.abs(differences))
        panel.axhline(row.bias, color=BLACK, linewidth=0.9)
        for level in (row.lower, row.upper):
            panel.axhline(level, **_LIMITS)
        if row.accept_limits > 3 * np.abs([*panel.get_ylim()]).max():
            bounds = (row.accept_bias, row.accept_limits)
            far = "accepted: " + " / ".join(f"±{bound:g}" for bound in bounds if pd.notna(bound))
            panel.text(
                1,
                1,
                far,
                ha="right",
                va="top",
                size=6.5,
                color=VERMILION,
                transform=panel.transAxes,
            )
        elif pd.notna(row.accept_limits):
            for level in (-row.accept_limits, row.accept_limits):
                panel.axhline(level, **_ACCEPTED)
        if row.accept_bias <= 3 * np.abs([*panel.get_ylim()]).max():
            for level in (-row.accept_bias, row.accept_bias):
                panel.axhline(level, **_BIAS_ACCEPTED)
        # A wide interval runs off the panel rather than squeeze the points flat.
        low, high = panel.get_ylim()
        low, high = low - 0.1 * (high - low), high + 0.15 * (high - low)
        for name in ("bias", "lower", "upper"):
            ends = np.clip([getattr(row, f"{name}_low"), getattr(row, f"{name}_high")], low, high)
            panel.axhspan(*ends, color=_BAND, linewidth=0, zorder=0)
        panel.set_ylim(low, high)
        panel.set(xlabel=_label("Mean", row.value_unit), ylabel=_label("Difference", row.unit))

    legend = [
        Line2D([], [], color=BLACK, label="bias"),
        Line2D([], [], label="limits of agreement", **_LIMITS),
        Patch(color=_BAND, label="their CIs"),
        Line2D([], [], label="accepted limits", **_ACCEPTED),
        Line2D([], [], label="accepted bias", **_BIAS_ACCEPTED),
    ]
    return _panels(measurements, results, draw, legend)


@checked
def scatters(measurements: pd.DataFrame, results: pd.DataFrame) -> Figure:
    """Plot the test device against the reference, with the line of equality."""

    def draw(panel: Axes, row: Any, test: np.ndarray, reference: np.ndarray) -> None:
        _dots(panel, reference, test, np.abs(test - reference))
        ends = (*panel.get_xlim(), *panel.get_ylim())
        span = min(ends), max(ends)
        panel.plot(span, span, color=GREY, linewidth=0.7, zorder=0)
        panel.set(xlim=span, ylim=span)
        panel.set(xlabel=_label("Reference", row.value_unit), ylabel=_label("Test", row.value_unit))

    return _panels(measurements, results, draw, [Line2D([], [], color=GREY, label="equality")])


@checked
def histograms(measurements: pd.DataFrame, results: pd.DataFrame) -> Figure:
    """Plot the distribution of the differences, beside the normal curve that the limits assume."""

    def draw(panel: Axes, row: Any, test: np.ndarray, reference: np.ndarray) -> None:
        differences = _differences(row, test, reference)
        half = max(4 * row.sd, 1e-6 * abs(row.bias), 1e-9)
        bins = 2 * int(np.clip(np.sqrt(len(test)) / 2, 4, 12)) + 1
        edges = np.linspace(row.bias - half, row.bias + half, bins + 1)
        counts = np.histogram(differences.clip(edges[0], edges[-1]), edges)[0]
        panel.stairs(100 * counts / len(test), edges, fill=True, color=SKY)
        if row.sd > 0:
            z = np.linspace(-4, 4, 81)
            height = 100 * 8 / bins / np.sqrt(2 * np.pi)
            panel.plot(row.bias + z * row.sd, height * np.exp(-(z**2) / 2), color=BLACK, lw=0.8)
        panel.set(xlabel=_label("Difference", row.unit), ylabel="Pairs (%)")

    return _panels(measurements, results, draw, [Line2D([], [], color=BLACK, label="normal curve")])


@checked
def icc_forest(results: pd.DataFrame) -> Figure:
    """Plot each ICC(A,1) with its interval. A hollow mark is one that its range makes mislead."""
    results = results.dropna(subset="icc")
    if "device" in results and results["device"].nunique() > 1:
        lead = results["lead"] if results["lead"].nunique() > 2 else ""
        results = results.assign(lead=(results["device"] + " " + lead).str.strip())
    elif results["lead"].nunique() == 2:  # epochs are of no lead, and need no colour of their own
        results = results.assign(lead=results["lead"].replace("", results["lead"].max()))
    labels, leads = list(results["label"].unique()), list(results["lead"].unique())
    figure, panel = new_figure(height_in=1.2 + len(labels) * min(0.1 + 0.06 * len(leads), 0.34))
    handles = []
    for number, lead in enumerate(leads):
        own = results[results["lead"] == lead]
        y = own["label"].map(labels.index) + 0.8 * ((number + 0.5) / len(leads) - 0.5)
        colour, marker = COLOURS[number % 7], MARKERS[number % 8]
        panel.hlines(y, own["icc_low"].clip(lower=0), own["icc_high"], color=colour, linewidth=1)
        faces = [("white" if warning else colour) for warning in own["icc_warning"]]
        x = own["icc"].clip(lower=0)
        panel.scatter(
            x, y, 14, faces, marker=marker, edgecolors=colour, lw=0.8, zorder=3, clip_on=False
        )
        if lead:
            handles.append(Line2D([], [], color=colour, marker=marker, label=short(lead, 12)))
    for edge in (0.5, 0.75, 0.9):
        panel.axvline(edge, color=_BAND, linewidth=0.8, zorder=0)
    for middle, word in (
        (0.25, "poor"),
        (0.625, "moderate"),
        (0.825, "good"),
        (0.955, "excellent"),
    ):
        panel.text(
            middle,
            1,
            word,
            ha="center",
            va="bottom",
            color=GREY,
            size=7,
            transform=panel.get_xaxis_transform(),
        )
    panel.set_yticks(range(len(labels)), [short(label) for label in labels])
    panel.set(
        xlim=(0, 1.01),
        ylim=(len(labels) - 0.5, -0.5),
        xlabel="ICC(A,1); values below 0 are drawn at 0",
    )
    handles.append(Line2D([], [], color=GREY, marker="o", mfc="white", label="range misleads"))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 7))
    return figure


@checked
def drift(cohort: Cohort) -> Figure:
    """Plot how the test clock runs away from the reference's, and each pair's drift."""
    pairs = cohort.pairs
    traces = [comparison.trace for comparison in cohort.comparisons if len(comparison.trace)]
    traces = traces or [np.zeros((1, 2))]
    figure, axes = new_figure(1, 1 + (len(traces) > 1), height_in=2.2, squeeze=False)
    scale, unit = time_unit(max(trace[-1, 0] for trace in traces))
    left = axes[0, 0]
    if len(traces) == 1:
        left.plot(*(traces[0] / (scale, 1)).T, "o-", color=BLUE, markersize=2, linewidth=0.5)
    else:
        lines = [trace / (scale, 1) for trace in traces]
        left.add_collection(LineCollection(lines, color=BLUE, alpha=0.5, linewidth=0.6))
        left.autoscale_view()
        right, order = axes[0, 1], np.arange(1, len(pairs) + 1)
        right.vlines(order, pairs["drift_low"], pairs["drift_high"], color=BLUE, linewidth=0.8)
        right.plot(order, pairs["drift_ppm"], "o", color=BLUE, markersize=2.5)
        right.set(xlabel="Pair of recordings", ylabel="Drift (ppm)")
        right.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        right.ticklabel_format(axis="y", useOffset=False)
    left.set(xlabel=f"Time both recorded ({unit})", ylabel="Test clock ahead by (ms)")
    return figure


@checked
def beat_overlays(cohort: Cohort) -> Figure:
    """Overlay both devices' beats: for each lead, the typical pair and the one least alike."""
    results = [(c.summary["pair"], lead) for c in cohort.comparisons for lead in c.leads]
    scored = cohort.leads.dropna(subset="shape_r").sort_values("shape_r", kind="stable")
    shown = {}
    for lead in cohort.leads["lead"].unique():
        own = scored.index[scored["lead"] == lead]
        if len(own) > 1 and scored["lead"].nunique() <= 3:
            shown[own[len(own) // 2]] = "typical"
        if len(own):
            shown[own[0]] = "least alike" if len(own) > 1 else ""
    figure, axes = _grid(min(len(shown), _MOST_PANELS), 1.9)
    for panel, (index, role) in zip(axes, shown.items(), strict=False):
        name, result = results[index]
        assert result.overlay is not None and result.grid_s is not None  # as it has a score
        beats = result.overlay
        if not result.in_mv:
            beats = beats / np.median(np.ptp(beats, axis=2), axis=1)[:, None, None]
        for own, colour, style in zip(beats, (BLACK, VERMILION), ("-", "--"), strict=True):
            lines = [np.column_stack([1000 * result.grid_s, beat]) for beat in own]
            panel.add_collection(LineCollection(lines, color=colour, alpha=0.15, lw=0.4))
            panel.plot(1000 * result.grid_s, np.median(own, axis=0), style, color=colour, lw=0.9)
        lead = short(result.about["lead"], 10)
        pair = "Pair " * name.isdecimal() + short(name, 20 if _columns(len(axes)) < 4 else 15)
        title = f"{lead}, r = {scored.loc[index, 'shape_r']:.3f}\n{pair}"
        panel.set_title(f"{role}: " * ("typical" in shown.values()) + title, size=7.5)
        panel.set(
            xlabel="From QRS (ms)",
            ylabel="Amplitude (mV)" if result.in_mv else "Share of range",
        )
    handles = [
        Line2D([], [], color=BLACK, label="reference"),
        Line2D([], [], color=VERMILION, linestyle="--", label="test"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure
