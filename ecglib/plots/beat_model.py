"""Figures of the stage `beat_model`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecglib._checks import checked
from ecglib.leads import STANDARD
from ecglib.phantom import ELECTRODES, electrodes_from_leads, simulate
from ecglib.phantom.model import BeatModel, Ectopic
from ecglib.plots._style import BLACK, BLUE, COLOURS, GREY, VERMILION, new_figure

__all__ = ["anatomy", "ectopic", "errors", "infarction", "overlay", "rates", "regressions"]

_Traces = Mapping[str, tuple[np.ndarray, dict]]

_PALE = "#b4b4b4"
_FROM_R = "Time from the R peak (ms)"
_MODELS = {"gaussians": ("Five Gaussians", VERMILION), "waves": ("Wave model", BLUE)}


def _twelve(time_s: np.ndarray, traces: _Traces) -> Figure:
    """Draw traces over each other in three rows of four leads; limb and chest have a scale each."""
    figure, grid = new_figure(3, 4, height_in=3.6, sharex=True)
    for half in (grid[:, :2], grid[:, 2:]):
        for axes in half.flat[1:]:
            axes.sharey(half[0, 0])
        for axes in half[:, 1]:
            axes.tick_params(labelleft=False)
    _fill(figure, dict(zip(STANDARD, grid.T.flat, strict=True)), time_s, traces)
    return figure


def _fill(figure: Figure, panels: Mapping[str, Axes], time_s: np.ndarray, traces: _Traces) -> None:
    """Draw each lead's traces in its panel, with one legend and one pair of labels."""
    for lead, axes in panels.items():
        for label, (signal, style) in traces.items():
            axes.plot(1000 * time_s, signal[:, STANDARD.index(lead)], label=label, **style)
        axes.text(0.04, 0.97, lead, transform=axes.transAxes, va="top", fontweight="bold")
        axes.locator_params(nbins=4)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(traces))
    figure.supxlabel(_FROM_R)
    figure.supylabel("Amplitude (mV)")


@checked
def overlay(model: BeatModel, gaussians: np.ndarray) -> Figure:
    """Draw both fits over the representative beat, in 12 leads."""
    traces = {
        "Representative beat": (model.template, {"color": _PALE, "linewidth": 2.4}),
        "Five Gaussians": (gaussians, {"color": VERMILION, "linewidth": 0.8, "linestyle": "--"}),
        "Wave model": (model.fitted, {"color": BLUE, "linewidth": 0.8}),
    }
    return _twelve(model.time_s, traces)


@checked
def infarction(model: BeatModel, changed: BeatModel) -> Figure:
    """Draw a model before and after a change, in 12 leads."""
    traces = {
        "As fitted": (model.fitted, {"color": _PALE, "linewidth": 1.8}),
        "With simulated changes": (changed.fitted, {"color": VERMILION, "linewidth": 0.9}),
    }
    return _twelve(model.time_s, traces)


@checked
def anatomy(model: BeatModel, lead: str = "II") -> Figure:
    """Draw the parts of the model in one lead, and the electrode voltages that play the beat."""
    figure, (parts, limbs, chest) = new_figure(1, 3, height_in=2.7, sharex=True)
    time_ms, column = 1000 * model.time_s, STANDARD.index(lead)
    parts.plot(time_ms, model.template[:, column], color=_PALE, linewidth=2.4)
    for part, signal in model.components(model.time_s).items():
        if signal.any():
            parts.plot(time_ms, np.where(signal[:, column], signal[:, column], np.nan), label=part)
    for number, voltage in enumerate(electrodes_from_leads(model.template).T):
        axes = limbs if number < 3 else chest
        axes.plot(time_ms, voltage, label=ELECTRODES[number], linewidth=0.8)
    titles = (f"Parts of lead {lead}", "Limb electrodes", "Chest electrodes")
    for axes, title in zip((parts, limbs, chest), titles, strict=True):
        axes.set_title(title, pad=26)
        axes.locator_params(nbins=4)
        layout = {"handlelength": 1, "columnspacing": 0.8, "borderaxespad": 0, "labelspacing": 0.2}
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, **layout)
    parts.set_ylabel("Amplitude (mV)")
    limbs.set_xlabel(_FROM_R)
    return figure


@checked
def ectopic(model: BeatModel, shape: Ectopic, leads: Sequence[str] = ("II", "V1", "V5")) -> Figure:
    """Draw the fit to one ectopic shape, beside the model of the normal beat."""
    figure, grid = new_figure(1, len(leads), height_in=1.9, sharex=True, sharey=True, squeeze=False)
    beat = shape.beat
    traces = {
        "Ectopic beat": (beat.template, {"color": _PALE, "linewidth": 2.4}),
        "Its model": (beat.fitted, {"color": VERMILION, "linewidth": 0.9}),
        "Normal beat": (model.evaluate(beat.time_s), {"color": BLUE, "linewidth": 0.8, "ls": "--"}),
    }
    _fill(figure, dict(zip(leads, grid.flat, strict=True)), beat.time_s, traces)
    return figure


@checked
def errors(by_lead: pd.DataFrame, along: pd.DataFrame) -> Figure:
    """Draw both models' errors by lead, and along the beat for limb and chest leads."""
    figure, (top, bottom) = new_figure(2, 1, height_in=3.7)
    places = np.arange(len(by_lead))
    for shift, (name, (label, colour)) in zip((-0.19, 0.19), _MODELS.items(), strict=True):
        top.bar(places + shift, 1000 * by_lead[f"{name}_mv"], 0.38, color=colour, label=label)
        rows = along[along["model"] == name]
        for leads, words, dashes in ((STANDARD[6:], "chest", "-"), (STANDARD[:6], "limb", ":")):
            mean_uv = 1000 * rows[list(leads)].mean(axis=1)
            bottom.plot(rows["time_ms"], mean_uv, dashes, color=colour, label=f"{label}, {words}")
    top.set_xticks(places, by_lead["lead"])
    top.set_ylabel("RMS error (µV)")
    bottom.set(xlabel=_FROM_R, ylabel="Absolute error (µV)", ylim=(0, None))
    for axes in (top, bottom):
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    return figure


@checked
def rates(
    model: BeatModel,
    heart_rates: Sequence[float],
    leads: Sequence[str] = ("II", "V4"),
    *,
    measured: pd.DataFrame | None = None,
) -> Figure:
    """Draw 2.5 s of the phantom playing the model at each heart rate.

    The titles give the model's PR and QT, or those `measured`: a row per rate, with
    `pr_measured_ms` and `qt_measured_ms`.
    """
    height_in = 0.6 + 0.68 * len(heart_rates)
    figure, grid = new_figure(
        len(heart_rates), len(leads), height_in=height_in, sharex=True, sharey="col", squeeze=False
    )
    time_s = np.arange(0, 2.5, 0.002)
    for number, (row, heart_rate) in enumerate(zip(grid, heart_rates, strict=True)):
        played = simulate("sinus", heart_rate, 4, 500, source=model, variability=0, breathing=0)
        signal = played.recording.crop(0.25).signal[: len(time_s)]
        points = model.boundaries(60 / heart_rate)
        spans_ms = 1000 * np.diff([points[name] for name in ("p_on", "qrs_on", "t_off")])
        if measured is not None:
            spans_ms = measured[["pr_measured_ms", "qt_measured_ms"]].to_numpy()[number]
        named = zip(("PR", "QT"), spans_ms, strict=True)
        words = "".join(f", {name} {ms:.0f} ms" for name, ms in named if np.isfinite(ms))
        for axes, lead in zip(row, leads, strict=True):
            axes.plot(time_s, signal[:, STANDARD.index(lead)], color=BLACK, linewidth=0.8)
            axes.set_title(f"{lead} at {heart_rate:g} bpm{words}", loc="left", pad=2)
            words = ""
            axes.locator_params(axis="y", nbins=3)
    figure.supxlabel("Time (s)")
    figure.supylabel("Amplitude (mV)")
    return figure


@checked
def regressions(table: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    """Draw each record's QT, QTc and PR against its heart rate, with the fitted lines."""
    figure, grid = new_figure(2, 3, height_in=3.9, sharex=True)
    span = np.array([table["heart_rate"].min(), table["heart_rate"].max()])
    for axes, fit in zip(grid.flat, fits.to_dict("records"), strict=True):
        axes.plot(table["heart_rate"], table[fit["measure"]], "o", color=COLOURS[0], markersize=3)
        axes.plot(span, fit["intercept_ms"] + fit["slope"] * span, color=GREY)
        axes.set_title(fit["label"])
        axes.locator_params(nbins=4)
        if fit["measure"].startswith("qtc"):
            axes.sharey(grid[0, 0])
    grid[0, 0].autoscale()
    figure.supxlabel("Heart rate (bpm)")
    figure.supylabel("Interval (ms)")
    return figure
