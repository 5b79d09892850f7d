"""Figures of ECG recorded with inertial sensors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecglib._checks import checked
from ecglib.plots._style import BLACK, BLUE, COLOURS, GREEN, GREY, MARKERS, VERMILION, new_figure
from ecglib.recording import Recording
from ecglib.stages.motion_artefacts import BEFORE, Strip

__all__ = ["cancelled_strip", "correlation_map", "lead_versions"]

_MOST_LEAD_LABELS = 24


@checked
def correlation_map(correlations: pd.DataFrame) -> Figure:
    """Draw Pearson's r by channel, movement and lead, from one `correlate_sensors` table."""
    channels, movements, leads = (
        correlations[key].unique() for key in ("channel", "movement", "lead")
    )
    grid = correlations.pivot(index="channel", columns=["movement", "lead"], values="r")
    grid = grid.loc[channels, [(movement, lead) for movement in movements for lead in leads]]
    figure, axes = new_figure(height_in=1.1 + 0.1 * len(channels))
    reach = max(np.nan_to_num(grid.abs()).max(), 0.1)
    cells = axes.pcolormesh(grid.to_numpy(), cmap="RdBu_r", vmin=-reach, vmax=reach)
    figure.colorbar(cells, ax=axes, label="Pearson's r", aspect=max(len(channels), 8))
    axes.set_yticks(
        np.arange(len(channels)) + 0.5, [name.replace("_", " ") for name in channels], fontsize=6.5
    )
    axes.invert_yaxis()
    if grid.shape[1] <= _MOST_LEAD_LABELS:
        axes.set_xticks(np.arange(grid.shape[1]) + 0.5, [lead for _, lead in grid.columns])
        axes.set_xlabel("Lead")
    else:
        axes.set(xticks=[], xlabel=f"Leads {leads[0]} to {leads[-1]}, in each movement")
    axes.tick_params(length=0)
    for i, movement in enumerate(movements):
        place = ((i + 0.5) / len(movements), 1.005, movement.replace("_", " "))
        tilt = 45 if len(movements) > 6 else 0
        axes.text(*place, transform=axes.transAxes, ha="center", va="bottom", rotation=tilt)
    sites = correlations.drop_duplicates("channel")["site"].to_numpy()
    lines = {"color": BLACK, "linewidth": 0.5}
    axes.hlines(np.flatnonzero(sites[1:] != sites[:-1]) + 1, 0, grid.shape[1], **lines)
    axes.vlines(len(leads) * np.arange(1, len(movements)), 0, len(channels), **lines)
    return figure


@checked
def cancelled_strip(strip: Strip) -> Figure:
    """Draw a sensor channel, and under it a lead before and after each canceller."""
    figure, (sensor, *panels) = new_figure(1 + len(strip.traces), height_in=4.0, sharex=True)
    sensor.plot(strip.time_s, strip.sensor, color=GREEN, linewidth=0.8)
    sensor.set_title(f"Sensor {strip.channel.replace('_', ' ')}", loc="left")
    sensor.set_ylabel(f"Reading ({strip.channel_unit})")
    for axes, (canceller, trace) in zip(panels, strip.traces.items(), strict=True):
        before = canceller == BEFORE
        axes.plot(strip.time_s, trace, color=VERMILION if before else BLUE, linewidth=0.7)
        if strip.clean is not None:
            axes.plot(strip.time_s, strip.clean, color=GREY, linewidth=0.6, label="True ECG")
        state = "as recorded" if before else f"after {canceller.upper()}"
        axes.set_title(f"Lead {strip.lead} {state}", loc="left")
        axes.set_ylabel(f"ECG ({strip.unit})")
        if not before:
            axes.sharey(panels[0])
    if strip.clean is not None:
        panels[0].legend(loc="lower right", bbox_to_anchor=(1, 0.95), borderpad=0)
    panels[-1].set(xlabel="Time (s)", xlim=strip.time_s[[0, -1]])
    return figure


@checked
def lead_versions(
    recording: Recording,
    versions: Mapping[str, np.ndarray],
    *,
    marks: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    """Draw versions of one lead of a recording, one under another, with named samples marked."""
    height_in = 0.6 + 1.1 * len(versions)
    figure, panels = new_figure(
        len(versions), height_in=height_in, sharex=True, sharey=True, squeeze=False
    )
    for axes, (title, trace) in zip(panels[:, 0], versions.items(), strict=True):
        axes.plot(np.arange(len(trace)) / recording.fs, trace, color=BLUE, linewidth=0.6)
        axes.set_title(title, loc="left")
        axes.set_ylabel(f"ECG ({'mV' if recording.calibrated else 'counts'})")
    for i, (name, samples) in enumerate((marks or {}).items()):
        places = np.asarray(samples, dtype=int)
        style = {"color": COLOURS[(i + 1) % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)]}
        axes.plot(places / recording.fs, trace[places], linestyle="", label=name, **style)
    if marks:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=len(marks), borderpad=0)
    axes.set(xlabel="Time (s)", xlim=(0, recording.duration_s))
    return figure
