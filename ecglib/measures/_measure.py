"""One call from a recording, or a list of intervals, to its measures."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ecglib._brief import brief
from ecglib._checks import check_number, checked
from ecglib._networks import map_threads
from ecglib.beats import (
    HUMAN,
    OURS,
    Species,
    check_ecg,
    is_animal,
    is_live,
    resolve_detector,
    run_detector,
    time_scale,
    type_beats,
    warn_if_too_fast,
)
from ecglib.errors import EcgError
from ecglib.io import Rhythm
from ecglib.measures import _beat_table
from ecglib.measures._examples import Strip, example_strips, median_beat
from ecglib.measures._from_rhythm import timed_beats
from ecglib.measures._summary import AMPLITUDES, OF_WAVES, QTC, by_window, summarise
from ecglib.recording import POINTS, Recording

IRREGULAR_PERCENT = 5
LEAST_NN_SHARE = 0.8
_FIXED_RMSSD_MS = 2.0
_MAIN = (
    *("duration_s", "usable_percent", "beats", "s_beats", "v_beats", "heart_rate_bpm"),
    *("sdnn_ms", "rmssd_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_fridericia_ms"),
)


@checked
@brief
@dataclass(frozen=True, eq=False, repr=False)
class Measures:
    """What `measure` found.

    Attributes
    ----------
    summary
        The whole record: how much was usable, the counts by type, the heart rate, its
        variability, and the medians of the normal beats' intervals and amplitudes.
    missing
        For each value of `summary` that is NaN, the reason.
    windows
        The same measures for each window, between `start_s` and `stop_s`.
    beats
        A row per beat: `sample`, `time_s`, `type`, `irregular`, `usable`, `rr_ms` and `nn_ms`.
        For an ECG, also the points of `delineate` and the columns of `measure_intervals`.
    left_out
        The `start_s`, `stop_s` and `cause` of each stretch that does not count.
    median_beat, median_points_ms
        Each lead's median normal beat against `time_ms`, and its points on that axis. None for
        intervals.
    notes
        What to know before quoting the values.
    strips
        A few seconds of ECG around an example of each type of beat.
    lead
        The lead of the amplitudes and of the strips.
    name, calibrated, simulated
        As in `Recording`.
    scale
        How many times faster than an adult human's the species' heart is.

    Examples
    --------
    >>> from ecglib import phantom
    >>> result = measure(phantom.simulate(heart_rate=60, duration=10).recording.select(["II"]))
    >>> result.beats["type"].value_counts().to_dict()
    {'N': 10}
    """

    summary: pd.Series
    missing: Mapping[str, str]
    windows: pd.DataFrame
    beats: pd.DataFrame
    left_out: pd.DataFrame
    notes: Sequence[str] = ()
    median_beat: pd.DataFrame | None = None
    median_points_ms: pd.Series | None = None
    lead: str = ""
    strips: Sequence[Strip] = ()
    name: str = ""
    calibrated: bool = True
    simulated: bool = False
    scale: float = 1.0

    def plot(self) -> Any:
        """Draw the record's page, and return the matplotlib figure.

        It has the heart rate, the Poincaré plot, the spectrum, the median beat and example strips.
        """
        # Bound late, as in `Recording.plot`: this layer must load without matplotlib.
        return import_module("ecglib.plots.measures").plot_page(self)

    def _title(self) -> str:
        return f"Measures of {self.name or 'a recording'}{' (simulated)' * self.simulated}"

    def _rows(self) -> list[tuple[str, Any]]:
        cells = self.summary.to_dict() | {n: f"missing: {why}" for n, why in self.missing.items()}
        rest = ("more", f"{len(cells) - len(_MAIN)} further measures are in .summary")
        return [*((name, cells[name]) for name in _MAIN), rest]


@checked
def measure(
    recording: Recording | Rhythm,
    *,
    lead: str | None = None,
    beats: Any = None,
    waves: Any = None,
    unscored: Any = None,
    window_s: float = 300.0,
    skip_poor: bool = True,
    species: Species = HUMAN,
) -> Measures:
    """Measure the rate, beat types, intervals and heart-rate variability of a recording.

    Variability comes from normal-to-normal intervals only. No interval, and no difference of two,
    reaches across a gap, a poor stretch or an ectopic beat.

    Parameters
    ----------
    recording
        An ECG from `read`, or intervals or beat times from `read_rhythm`.
    lead
        The lead whose intervals and amplitudes are measured. By default the intervals are those
        of all leads together, and the amplitudes those of lead II or else the first. Beats are
        found and typed on all leads either way.
    beats
        Beats to use in place of ours: samples, or a table with `sample` and either `type` or
        `symbol` (WFDB codes), as `Record.beats` gives. Without types, `classify_beats` adds them.
    waves
        Boundaries to use in place of ours, as `delineate` or `Record.waves` gives them. A beat
        that has no row keeps ours.
    unscored
        The (start, stop) samples of stretches to leave out; for a `Rhythm`, seconds.
    window_s
        The length of the rows of `windows`, in seconds.
    skip_poor
        Whether to leave out stretches in which `signal_quality` finds no usable lead. Beats that
        are given with their types are trusted, whatever the quality.
    species
        As in `detect_beats`. The bands of variability, and the lengths that its measures need,
        follow that heart's scale of time. QTc is given for adult humans only.

    Returns
    -------
    Measures
        With the tables `summary`, `windows` and `beats`, the reasons for what is `missing`, and
        `plot()`.

    Examples
    --------
    >>> from ecglib import phantom
    >>> result = measure(phantom.simulate(heart_rate=72, duration=20).recording.select(["II"]))
    >>> round(result.summary["heart_rate_bpm"]), result.missing["sdnn_ms"]
    (72, 'under 30 s of NN intervals')

    References
    ----------
    Task Force of the European Society of Cardiology and the North American Society of Pacing and
    Electrophysiology (1996). Heart rate variability. Circulation 93, 1043-1065.
    doi:10.1161/01.CIR.93.5.1043

    Brennan, Palaniswami and Kamen (2001). Do existing measures of Poincaré plot geometry reflect
    nonlinear features of heart rate variability? IEEE Transactions on Biomedical Engineering 48,
    1342-1347. doi:10.1109/10.959330
    """
    check_number("window_s", window_s, 5 / time_scale(species))
    if isinstance(recording, Rhythm):
        if lead is not None or beats is not None or waves is not None:
            raise EcgError("lead, beats and waves belong to an ECG. Leave them out for intervals.")
        return _measure_rhythm(recording, unscored, window_s, species)
    return _measure_ecg(recording, lead, beats, waves, unscored, window_s, skip_poor, species)


def _measure_ecg(
    recording: Recording,
    lead: str | None,
    beats: Any,
    waves: Any,
    unscored: Any,
    window_s: float,
    skip_poor: bool,
    species: Species,
) -> Measures:
    leads, fs = check_ecg(recording.signal, recording.fs)
    if not len(leads):
        raise EcgError(f"{recording.name or 'The recording'} holds no samples.")
    detector = resolve_detector(OURS).for_species(species)
    scale, (slow, slow_fs) = detector.scale, detector.as_adult(leads, fs)
    main = _main_lead(recording)
    shown = main if lead is None else recording.select([lead]).leads[0]
    together = lead is None and len(recording.leads) > 1
    given = _beat_table.given_points(waves, None if together else shown, slow_fs)

    found = run_detector(detector, leads, fs) if beats is None else beats
    samples, types = _beat_table.given_beats(found, len(leads), slow_fs)
    too_fast = warn_if_too_fast(leads, fs, samples, species)
    first, bounded = (slow[:, recording.leads.index(name)] for name in (main, shown))
    steps = (
        partial(
            _beat_table.find_points, slow if together else bounded[:, None], slow_fs, samples, given
        ),
        partial(type_beats, slow, slow_fs, samples, species),
        partial(
            _beat_table.bad_spans, slow, slow_fs, samples, unscored, skip_poor and types is None
        ),
        partial(_beat_table.intervals_s, first, slow_fs, samples, as_given=beats is not None),
    )
    with threadpool_limits(1):  # the steps fill the cores, and BLAS's own threads would only spin
        (points, labelled), (ours, irregular), spans, slow_rr_s = map_threads(operator.call, steps)

    if beats is not None:
        spans["no beats given"] = _beat_table.unlabelled(samples, len(leads), slow_fs)
    left_out = _beat_table.stretches(spans, fs)
    table = pd.DataFrame({"sample": samples, "time_s": samples / fs})
    table = table.assign(type=ours if types is None else types, irregular=irregular)
    table = _beat_table.with_intervals(table, slow_rr_s / scale, _bounds(left_out), scale)
    if too_fast:
        points[np.ix_(~labelled, np.array(POINTS) != "r_peak")] = np.nan
    table = _beat_table.with_waves(table, points, fs, recording.lead(shown), scale)

    lacking: dict[str, str] = {}
    notes = []
    if too_fast:
        notes.append("The heart is too fast for the species, so beats may be missed. Set species.")
        lacking |= {} if labelled.any() else dict.fromkeys(OF_WAVES, "the species seems wrong")
    if not recording.calibrated:
        lacking |= dict.fromkeys(AMPLITUDES, "the signal is not calibrated")
        table[list(AMPLITUDES)] = np.nan
    if is_animal(species):
        lacking["irregular_percent"] = "only human rhythms are recognised"
    if scale != 1:
        lacking |= dict.fromkeys(QTC, "the formulas hold for adult humans only")
    if (table["type"] == "N").all() and (ectopic := np.isin(ours, ("S", "V")).sum()):
        notes.append(f"The labels call every beat normal, but {ectopic:,} look ectopic.")
    if waves is not None and not labelled.all():
        notes.append(f"The given boundaries cover {labelled.sum():,} of {len(table):,} beats.")
    shape, points_ms = median_beat(recording, table, scale)
    return _finish(
        recording,
        table,
        left_out,
        (0.0, recording.duration_s),
        scale,
        lacking,
        window_s,
        notes,
        median_beat=shape,
        median_points_ms=points_ms,
        lead=shown,
        strips=example_strips(recording.lead(shown), fs, table, left_out, scale),
        calibrated=recording.calibrated,
    )


def _measure_rhythm(rhythm: Rhythm, unscored: Any, window_s: float, species: Species) -> Measures:
    scale, (table, rr_s, dropouts) = time_scale(species), timed_beats(rhythm, species)
    left_out = _beat_table.stretches(
        {"marked": _beat_table.marked_spans(unscored), "gap": dropouts}
    )
    table = _beat_table.with_intervals(table, rr_s, _bounds(left_out), scale)
    lacking = dict.fromkeys(
        (*OF_WAVES, "s_beats", "v_beats", "irregular_percent"), "it needs an ECG"
    )
    notes = ["The beats are an optical sensor's pulses, so this is pulse-rate variability."]
    span_s = (table["time_s"].iloc[0], np.nextafter(table["time_s"].iloc[-1], np.inf))
    return _finish(
        rhythm, table, left_out, span_s, scale, lacking, window_s, notes * rhythm.optical
    )


def _main_lead(recording: Recording) -> str:
    """Lead II, or else the first lead that holds a signal."""
    names = sorted(recording.leads, key=lambda name: name != "II")
    return next((name for name in names if is_live(recording.lead(name))), names[0])


def _bounds(left_out: pd.DataFrame) -> np.ndarray:
    return left_out[["start_s", "stop_s"]].to_numpy(float)


def _finish(
    source: Recording | Rhythm,
    beats: pd.DataFrame,
    left_out: pd.DataFrame,
    span_s: tuple[float, float],
    scale: float,
    lacking: Mapping[str, str],
    window_s: float,
    notes: Sequence[str],
    **extras: Any,
) -> Measures:
    arguments = (beats, _bounds(left_out), span_s, scale, lacking)
    whole = summarise(*arguments)
    summary, cautions = pd.Series(whole.values, name=source.name), []
    if summary["irregular_percent"] >= IRREGULAR_PERCENT:
        cautions.append(
            f"{summary['irregular_percent']:.0f} % of the beats are in an irregular rhythm such as "
            "atrial fibrillation, whose variability is not the sinus node's."
        )
    if summary["rmssd_ms"] * scale < _FIXED_RMSSD_MS and summary["heart_rate_bpm"] < 120 * scale:
        cautions.append("The intervals hardly vary, as when a pacemaker or flutter sets the rate.")
    share = summary["nn_intervals"] / max(summary["beats"] - 1, 1)
    if 0 < share < LEAST_NN_SHARE:
        cautions.append(f"Only {100 * share:.0f} % of the intervals are normal-to-normal.")
    return Measures(
        summary,
        whole.missing,
        by_window(*arguments, window_s),
        beats,
        left_out,
        (*notes, *cautions),
        name=source.name,
        simulated=source.simulated,
        scale=scale,
        **extras,
    )
