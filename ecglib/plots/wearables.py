"""Figures of a wearable study: heart rates against time, one pair's beats, and the ranking."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecglib._checks import checked
from ecglib.io import Rhythm
from ecglib.plots._style import BLACK, BLUE, COLOURS, MARKERS, VERMILION, new_figure, time_unit
from ecglib.plots.agreement import short
from ecglib.recording import Recording
from ecglib.stages.device_validation import EPOCH_RATE, Cohort, Comparison
from ecglib.sync import Synchronisation

__all__ = ["by_condition", "heart_rates", "pairing", "ranking"]

_MOST_DEVICES = 6
_EXAMPLE_BEATS = 60
_CLOSE_S = 8
_RANKED = (EPOCH_RATE, "rr_ms", "rmssd_ms")
_HANDLES = (("reference", BLACK), ("test", VERMILION))


@checked
def heart_rates(cohort: Cohort) -> Figure:
    """Plot both heart rates against time, with the conditions marked.

    Of many pairs, it shows each device's typical one; or a lone device's best, typical and worst.
    """
    pairs, shown = cohort.pairs, dict.fromkeys(cohort.pairs.index, "")
    if len(pairs) > 3:
        each = pairs.sort_values("epoch_mape", kind="stable").groupby("device").groups
        shown = {rows[len(rows) // 2]: "typical: " * (len(rows) > 1) for rows in each.values()}
        if len(each) == 1:
            (rows,) = each.values()
            shown = {rows[0]: "best: "} | shown | {rows[-1]: "worst: "}
    shown = dict(list(shown.items())[:_MOST_DEVICES])
    figure, axes = new_figure(len(shown), height_in=0.8 + 1.25 * len(shown), squeeze=False)
    scale, unit = time_unit(max(np.ptp([0, *cohort.comparisons[k].rates["time_s"]]) for k in shown))
    for panel, (index, role) in zip(axes[:, 0], shown.items(), strict=True):
        own = cohort.comparisons[index]
        dots: dict[str, Any] = {
            "marker": "o",
            "markersize": 2.5 if len(own.rates) < 60 else 0.9,
            "mew": 0,
        }
        dots["rasterized"] = len(own.rates) > 3000
        for (side, colour), width in zip(_HANDLES, (1.2, 0.7), strict=True):
            panel.plot(own.rates["time_s"] / scale, own.rates[side], color=colour, lw=width, **dots)
        low, high = panel.get_ylim()
        low, high = min(low, (low + high) / 2 - 3), max(high, (low + high) / 2 + 3)
        marked = own.conditions[own.conditions["condition"] != own.summary["condition"]]
        for number, (name, start, stop) in enumerate(marked.itertuples(index=False)):
            panel.axvspan(start / scale, stop / scale, color="#e8e8e8", linewidth=0, zorder=0)
            if len(marked) <= 16:
                at = ((start + stop) / 2 / scale, 0.98 - 0.1 * (number % 2))
                place = panel.get_xaxis_transform()
                panel.text(*at, short(name, 14), transform=place, ha="center", va="top", size=7)
        panel.set(
            ylim=(low, high + 0.25 * (high - low) * bool(len(marked))), ylabel="Heart rate (bpm)"
        )
        mape = own.summary["epoch_mape"]
        score = f", MAPE {mape:.1f} %" if mape >= 0.05 else ", MAPE under 0.1 %" * bool(mape >= 0)
        panel.set_title(role + short(own.summary["pair"], 50) + score, loc="left")
    axes[-1, 0].set_xlabel(f"Time on the reference's clock ({unit})")
    handles = [Line2D([], [], color=colour, label=side) for side, colour in _HANDLES]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure


@checked
def pairing(comparison: Comparison) -> Figure:
    """Plot both devices' RR intervals over some paired beats, and the difference of each."""
    beats = comparison.leads[0].beats.dropna(subset="rr_ms_test")
    names = {"rr_ms_reference": "reference_ms", "rr_ms_test": "test_ms"}
    return paired_intervals(beats.rename(columns=names))


def paired_intervals(beats: pd.DataFrame) -> Figure:
    """Plot a typical stretch of `Synchronisation.intervals`, and the difference of each pair."""
    spans = beats["time_s"].diff(_EXAMPLE_BEATS - 1).dropna().to_numpy()
    usual = np.argsort(spans, kind="stable")[len(spans) // 2] if len(spans) else 0
    beats = beats.iloc[usual:].head(_EXAMPLE_BEATS)
    figure, (top, bottom) = new_figure(2, height_in=3.2, sharex=True, height_ratios=(2, 1))
    times, theirs, ours = (beats[key] for key in ("time_s", "reference_ms", "test_ms"))
    top.plot(times, theirs, "o-", color=BLACK, markersize=3, linewidth=0.6, label="reference")
    top.plot(times, ours, "x", color=VERMILION, markersize=4, label="test")
    top.set(ylabel="RR (ms)")
    bottom.axhline(0, color=BLACK, linewidth=0.5)
    bottom.plot(times, ours - theirs, "o", color=BLUE, markersize=2.5)
    bottom.set(xlabel="Time on the reference's clock (s)", ylabel="Difference (ms)")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def as_recorded(
    devices: Mapping[str, Recording | Rhythm], peaks: Mapping[str, np.ndarray] | None = None
) -> Figure:
    """Plot what each device gave, on its own clock. With `peaks`, mark the first beats instead."""
    figure, axes = new_figure(len(devices), height_in=3.0, sharex=True)
    for panel, (role, side), (_, colour) in zip(axes, devices.items(), _HANDLES, strict=True):
        if isinstance(side, Recording):
            lead = side.signal[: round(_CLOSE_S * side.fs) if peaks is not None else None, 0]
            panel.plot(np.arange(len(lead)) / side.fs, lead, color=colour, linewidth=0.6)
            panel.set_ylabel(f"{side.leads[0]} ({'mV' if side.calibrated else 'no unit'})")
            if peaks is not None:
                marks = peaks[role][peaks[role] < len(lead)]
                panel.plot(marks / side.fs, lead[marks], "o", color=BLUE, mfc="none")
        else:
            assert side.intervals_ms is not None
            ends = side.times_s[-len(side.intervals_ms) :]
            shown = ends < ends[0] + (np.inf if peaks is None else _CLOSE_S)
            style = {"markersize": 1.5, "linewidth": 0.4} if peaks is None else {}
            panel.plot(ends[shown], side.intervals_ms[shown], "o-", color=colour, **style)
            panel.set_ylabel("Interval (ms)")
        panel.set_title(role.capitalize() + " (simulated)" * side.simulated, loc="left")
    axes[-1].set_xlabel("Time on each device's own clock (s)")
    return figure


def clock_fit(clock: Synchronisation) -> Figure:
    """Plot how far the test clock is ahead at each paired beat, and the fitted clock."""
    x, y = clock.beats.dropna().to_numpy().T
    start = clock.to_test(x[0]) - x[0]
    figure, panel = new_figure(height_in=2.2)
    panel.plot(x, 1000 * (y - x - start), "o", color=BLUE, markersize=2, label="paired beats")
    panel.plot(x, 1000 * (clock.to_test(x) - x - start), color=BLACK, label="fitted clock")
    panel.set(xlabel="Time on the reference's clock (s)", ylabel="Test clock ahead by (ms)")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@checked
def ranking(ranks: pd.DataFrame, results: pd.DataFrame) -> Figure:
    """Plot the devices of `rank_devices` in order, with the errors and the yield in `results`."""
    measures = list(results.dropna(subset="mape")["measure"].unique())
    measures = [m for m in _RANKED if m in measures] if EPOCH_RATE in measures else measures[:4]
    measures += ["yield"] if results["measure"].eq("yield").any() else []
    height = 1.1 + 0.28 * len(ranks)
    figure, axes = new_figure(
        1, max(len(measures), 1), height_in=height, sharey=True, squeeze=False
    )
    for panel, measure in zip(axes[0], measures, strict=False):
        rows = results[results["measure"] == measure].drop_duplicates("device")
        key, label = "bias" if measure == "yield" else "mape", rows["label"].iloc[0]
        rows = rows.set_index("device").reindex(ranks["device"])
        high = rows[f"{key}_high"].clip(upper=4 * rows[key].max())
        panel.hlines(range(len(rows)), rows[f"{key}_low"], high, color=BLUE)
        panel.plot(rows[key], range(len(rows)), "o", color=BLUE, clip_on=False)
        panel.set(title=short(label, 22), xlabel="% of epochs" if key == "bias" else "MAPE (%)")
        panel.set_xlim(*((None, 100) if key == "bias" else (0, None)))
    names = [
        f"{rank}. {short(name, 20)}"
        for rank, name in zip(ranks["rank"], ranks["device"], strict=True)
    ]
    axes[0, 0].set_yticks(range(len(ranks)), names)
    axes[0, 0].set_ylim(len(ranks) - 0.5, -0.5)
    return figure


@checked
def by_condition(conditions: pd.DataFrame) -> Figure:
    """Plot the error of heart rate and the yield, from results that have a `condition` column."""
    names, devices = list(conditions["condition"].unique()), conditions["device"].unique()
    height = 1.0 + len(names) * (0.14 + 0.07 * len(devices))
    figure, axes = new_figure(1, 2, height_in=height, sharey=True)
    for panel, (measure, key) in zip(axes, ((EPOCH_RATE, "mape"), ("yield", "bias")), strict=True):
        for number, device in enumerate(devices):
            rows = conditions[(conditions["measure"] == measure) & (conditions["device"] == device)]
            y = rows["condition"].map(names.index) + 0.7 * ((number + 0.5) / len(devices) - 0.5)
            colour, label = COLOURS[number % 7], short(device, 20) if key == "mape" else None
            panel.hlines(y, rows[f"{key}_low"], rows[f"{key}_high"], color=colour)
            panel.plot(rows[key], y, MARKERS[number % 8], color=colour, label=label, clip_on=False)
    axes[0].set(xlabel="MAPE of heart rate by epoch (%)", xlim=(0, None))
    axes[1].set(xlabel="Yield (%)", xlim=(None, 100), ylim=(len(names) - 0.5, -0.5))
    axes[0].set_yticks(range(len(names)), [short(name, 24) for name in names])
    if len(devices) > 1:
        figure.legend(loc="outside lower center", ncols=min(len(devices), 5))
    return figure
