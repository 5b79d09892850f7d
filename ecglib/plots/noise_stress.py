"""Figures of the noise stress test."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ecglib._checks import checked
from ecglib._wording import listing, method_name, number
from ecglib.beats import USABLE
from ecglib.plots._style import BLACK, BLUE, COLOURS, GREY, MARKERS, VERMILION, new_figure
from ecglib.stages.motion_artefacts import Mimic, NoiseStress

__all__ = ["f1_curves", "measurement_errors", "mimic_strips", "quality_curves", "score_boxes"]

_SNR_LABEL = "Signal-to-noise ratio (dB)"
_QUALITY_BINS = 10
_FEWEST_WINDOWS = 5


@checked
def score_boxes(stress: NoiseStress) -> Figure:
    """Draw Se and PPV over the compared records, by SNR and detector."""
    figure, panels = new_figure(2, 1, height_in=4.0, sharex=True)
    table = stress.per_record[stress.per_record["record"].isin(stress.compared)]
    levels, width = [np.inf, *stress.snrs_db], 0.8 / len(stress.detectors)
    for axes, score, label in zip(panels, ("se", "ppv"), ("Sensitivity", "PPV"), strict=True):
        for i, detector in enumerate(stress.detectors):
            own, style = table[table["detector"] == detector], _style(i)
            values = [100 - own.loc[own["snr_db"] == snr, score].dropna() for snr in levels]
            x = np.arange(len(levels)) - 0.4 + (i + 0.5) * width
            least, low, median, high, most = np.transpose(
                [one.quantile([0, 0.25, 0.5, 0.75, 1]) for one in values]
            )
            axes.vlines(x, least, most, color=style["color"], linewidth=0.6)
            axes.bar(x, high - low, 0.8 * width, low, color=style["color"], alpha=0.45)
            axes.plot(x, median, linestyle="", markersize=3.5, label=method_name(detector), **style)
        _shortfall_axis(axes, f"{label} (%)")
    panels[1].set_xticks(range(len(levels)), ["as recorded", *map(_number, stress.snrs_db)])
    panels[1].set_xlabel(_SNR_LABEL)
    _legend(figure, panels[0])
    return figure


@checked
def f1_curves(scores: pd.DataFrame, *, f1_limit: float = 99.0) -> Figure:
    """Draw pooled F1 against SNR, with its 95 % interval, from `NoiseStress.scores`."""
    figure, axes = new_figure(height_in=3.0)
    shortfall = scores.assign(**{name: 100 - scores[name] for name in ("f1", "f1_low", "f1_high")})
    _against_snr(axes, shortfall, "f1", ("f1_low", "f1_high"))
    axes.axhline(100 - f1_limit, color=BLACK, linewidth=0.7, linestyle="--")
    _shortfall_axis(axes, "F1 (%)")
    _legend(figure, axes)
    return figure


@checked
def measurement_errors(rhythm: pd.DataFrame, qt: pd.DataFrame) -> Figure:
    """Draw the errors of heart rate, RMSSD and QT, from `NoiseStress.rhythm` and `.qt`."""
    figure, (rate, rmssd, interval) = new_figure(1, 3, height_in=2.7)
    _against_snr(rate, rhythm, "rate_error_bpm", short=True)
    _against_snr(rmssd, rhythm, "rmssd_error_ms", short=True)
    rate.set_ylabel("Heart rate error (bpm)")
    rmssd.set_ylabel("RMSSD, median error (ms)")
    interval.axhline(0, color=GREY, linewidth=0.5)
    interval.errorbar(qt["snr_db"], qt["mean_ms"], qt["sd_ms"], fmt="o", color=BLACK, capsize=2)
    interval.set(xlabel="SNR (dB)", ylabel="QT change, mean and SD (ms)")
    interval.set_xticks(qt["snr_db"], map(_number, qt["snr_db"]))
    interval.invert_xaxis()
    _legend(figure, rate)
    return figure


@checked
def mimic_strips(mimics: Sequence[Mimic]) -> Figure:
    """Draw each strip as recorded and with noise, marking the artefact that passed for a beat."""
    figure, panels = new_figure(len(mimics), height_in=0.4 + 1.5 * len(mimics), squeeze=False)
    for axes, mimic in zip(panels[:, 0], mimics, strict=True):
        clean, noisy = (trace - np.nanmedian(trace) for trace in (mimic.clean, mimic.noisy))
        axes.plot(mimic.time_s, clean, color=GREY, linewidth=0.6, label="As recorded")
        axes.plot(mimic.time_s, noisy, color=BLUE, linewidth=0.8, label="With noise")
        span = (mimic.at_s - 0.08, mimic.at_s + 0.08)
        axes.axvspan(*span, color=VERMILION, alpha=0.25, linewidth=0, label="False detection")
        for time_s, symbol in mimic.labels.itertuples(index=False):
            axes.text(time_s, 0.98, symbol, transform=axes.get_xaxis_transform(), va="top")
        fooled = listing(map(method_name, mimic.fooled))
        title = f"Record {mimic.record} at {_number(mimic.snr_db)} dB. Fooled: {fooled}"
        axes.set_title(textwrap.fill(title, 80), loc="left")
        axes.set(ylabel=f"ECG ({mimic.unit})", xlim=mimic.time_s[[0, -1]])
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.margins(y=0.2)
    panels[-1, 0].set_xlabel("Time (s)")
    _legend(figure, panels[0, 0])
    return figure


@checked
def quality_curves(stress: NoiseStress) -> Figure:
    """Draw how often a detector errs at each quality, and what excluding poor windows removes."""
    figure, (chance, trade) = new_figure(1, 2, height_in=2.9)
    windows = stress.windows().sort_values("quality", kind="stable")
    bins = np.minimum((windows["quality"] * _QUALITY_BINS).astype(int), _QUALITY_BINS - 1)
    cuts = np.linspace(0, len(windows), 101).astype(int)
    for i, detector in enumerate(stress.detectors):
        errors = windows[f"errors:{detector}"]
        share = (errors > 0).groupby(bins).agg(["mean", "size"]).query(f"size >= {_FEWEST_WINDOWS}")
        middle = (share.index + 0.5) / _QUALITY_BINS
        chance.plot(middle, 100 * share["mean"], label=method_name(detector), **_style(i))
        if errors.any():
            removed = np.r_[0, errors.cumsum()][cuts] / errors.sum()
            trade.plot(
                100 * cuts / len(windows), 100 * removed, markevery=(4 + 2 * i, 20), **_style(i)
            )
    chance.axvline(USABLE, color=BLACK, linewidth=0.7, linestyle="--")
    chance.set(xlabel="Quality index", ylabel="Windows with an error (%)", xlim=(0, 1))
    trade.plot([0, 100], [0, 100], color=GREY, linewidth=0.7, linestyle=":")
    trade.set(xlabel="Windows excluded, poorest first (%)", ylabel="Errors removed (%)")
    _legend(figure, chance)
    return figure


def _style(index: int) -> dict[str, Any]:
    marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
    return {"color": COLOURS[index % len(COLOURS)], "marker": marker}


def _number(value: float) -> str:
    return number(value, "g")


def _legend(figure: Figure, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4 if len(labels) > 6 else 3)


def _shortfall_axis(axes: Any, label: str) -> None:
    """Show 100 - y on a scale that is logarithmic from 99.9 % down, where detectors differ."""
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    axes.set_yticks([0, 0.1, 1, 10, 100], ["100", "99.9", "99", "90", "0"])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set(ylim=(100, -0.03), ylabel=label)
    axes.grid(axis="y")
    axes.set_axisbelow(True)


def _against_snr(
    axes: Any,
    table: pd.DataFrame,
    column: str,
    band: tuple[str, str] | None = None,
    *,
    short: bool = False,
) -> None:
    """Draw a line per detector with noise growing to the right, and the clean score apart."""
    levels = np.sort(table.loc[np.isfinite(table["snr_db"]), "snr_db"].unique())
    clean_at = levels[-1] + max(np.ptp(levels) * (0.35 if short else 0.2), 1)
    for i, (detector, own) in enumerate(table.groupby("detector", sort=False)):
        noisy = own[np.isfinite(own["snr_db"])]
        axes.plot(noisy["snr_db"], noisy[column], label=method_name(detector), **_style(i))
        axes.plot(clean_at, own[column].iloc[0], **_style(i))
        if band:
            edges = (noisy[edge] for edge in band)
            axes.fill_between(noisy["snr_db"], *edges, color=_style(i)["color"], alpha=0.12, lw=0)
    axes.set_xticks([*levels, clean_at], [*map(_number, levels), "∞" if short else "as recorded"])
    axes.set_xlabel("SNR (dB)" if short else _SNR_LABEL)
    axes.invert_xaxis()
