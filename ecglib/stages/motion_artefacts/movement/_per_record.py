"""The inertial-sensor study of one recording: synchronise, correlate, cancel and score."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.beats import OURS, MethodLike, check_ecg, is_live, resolve_all, resolve_detector
from ecglib.errors import EcgError, EcgWarning
from ecglib.io import Record
from ecglib.motion import (
    CANCELLERS,
    COLUMNS,
    SensorDelay,
    SyncMethod,
    adaptive_filter,
    as_episodes,
    at_rest,
    check_episodes,
    check_sensors,
    correlate_sensors,
    describe,
    estimate_artefacts,
    find_sensor_delay,
    inertial,
    mend,
    moving_stretches,
    still_moments,
)
from ecglib.phantom import MovementRecord, PhantomRecord
from ecglib.recording import Channel, Recording
from ecglib.stages.motion_artefacts.movement._cancellation_scores import (
    Strip,
    detection,
    distortion,
    noise_powers,
    rate_with_sensors,
    worst_strip,
)
from ecglib.stages.motion_artefacts.movement._sessions import Clock, SensorRecord

ALL, UNRELATED, SITE = "all", "unrelated", "site"  # which sensors a canceller was given
_SITE_CANCELLER, _RATING_CANCELLER = "nlms", "rls"
_EXCERPT_S, _SHORTEST_EXCERPT_S = 45.0, 20.0


@checked
@brief
@dataclass(frozen=True, eq=False)
class MovementResult:
    """The tables of one recording. `MovementStudy` sums them up.

    Attributes
    ----------
    record, simulated
        The record's name, and whether it is simulated.
    delays
        A row per sensor clock, with the fields of `SensorDelay`, and `notes` on its samples.
    movements
        Each `movement` with its `start_s` and `stop_s`.
    correlations
        As from `correlate_sensors`.
    powers
        The energy of the ECG, and of the artefact before and after, by movement and lead.
    detection
        Beats found during movement, by canceller, detector and lead.
    distortion
        The energy of clean ECG, and of the change that cancelling made to it.
    strip
        The few seconds with the largest artefact.
    errors
        `tp`, `fp` and `fn` by canceller, detector, lead and movement.
    windows
        A row per lead and 5 s window: its quality with and without sensors, and its errors.
    """

    record: str
    simulated: bool
    delays: pd.DataFrame
    movements: pd.DataFrame
    correlations: pd.DataFrame
    powers: pd.DataFrame
    detection: pd.DataFrame
    distortion: pd.DataFrame
    strip: Strip
    errors: pd.DataFrame = field(default_factory=pd.DataFrame)
    windows: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True, eq=False)
class _Session:
    recording: Recording
    clocks: list[Clock] = field(default_factory=list)
    movements: pd.DataFrame | None = None
    clean: Recording | None = None
    heel_drop_s: float | None = None
    true_delay_s: float = np.nan
    ecg_file: Any = None


@checked
def analyse_movement(
    record: Record,
    *,
    leads: Sequence[str] | None = None,
    detectors: Sequence[MethodLike] = (OURS,),
    sync: SyncMethod = "auto",
    max_delay_s: float = 60.0,
    max_lag_ms: float = 300.0,
    memory_s: float = 30.0,
    step: float = 0.3,
) -> MovementResult:
    """Find out how an ECG follows its inertial sensors, and what cancelling with them achieves.

    NLMS and RLS run with all sensors, and with the same sensors played backwards as a control.
    NLMS also runs with each site alone, to rank the sites.

    Parameters
    ----------
    record
        One from `session_records`, one of the dataset ``phantom_movement``, or any record whose
        file holds inertial channels.
    leads
        The leads to analyse; all by default.
    detectors
        The detectors to run on each lead before and after cancelling.
    sync, max_delay_s
        `method` and `max_delay_s` of `find_sensor_delay`.
    max_lag_ms, memory_s, step
        As for `cancel_artefacts`.

    Returns
    -------
    MovementResult
        The recording's tables, which `MovementStudy` sums up.

    Examples
    --------
    >>> (record,) = session_records([{"ecg": "walk.edf", "sensors": "hip.csv"}])  # doctest: +SKIP
    >>> MovementStudy([analyse_movement(record)]).gains()  # doctest: +SKIP
    """
    methods = resolve_all(detectors, resolve_detector)
    filters = {name: adaptive_filter(name, memory_s=memory_s, step=step) for name in CANCELLERS}
    session = _load(record)
    sensors, delays = _synchronise(record.name, session, sync, max_delay_s)
    ecg = session.recording.select(leads or session.recording.leads)
    clean = session.clean.select(ecg.leads) if session.clean else None
    if session.movements is None:
        spans = moving_stretches(sensors, ecg.duration_s)
        movements = as_episodes(spans)
    else:
        listed = check_episodes(session.movements, ecg.duration_s)
        spans, others = listed[COLUMNS[1:]].to_numpy(), listed["movement"] != "heel_drop"
        movements = listed[others] if others.any() else listed

    backwards = {
        name: Channel(one.signal[: round(ecg.duration_s * one.fs)][::-1], one.fs)
        for name, one in sensors.items()
    }
    sites: dict[str, dict[str, Channel]] = {}
    for name, channel in sensors.items():
        sites.setdefault(describe(name, channel).site, {})[name] = channel
    both = list(filters.values())
    trials = [(sensors, both), (backwards, both)]
    trials += [(own, [filters[_SITE_CANCELLER]]) for own in sites.values()]
    keys = [(given, "", name) for given in (ALL, UNRELATED) for name in filters]
    keys += [(SITE, site, _SITE_CANCELLER) for site in sites]
    artefacts = dict(zip(keys, estimate_artefacts(ecg, trials, max_lag_ms), strict=True))
    found = {name: artefacts[ALL, "", name] for name in filters}

    resting = at_rest(spans, len(ecg.signal), ecg.fs) & still_moments(
        sensors, len(ecg.signal), ecg.fs
    )
    changes = [distortion(ecg, found, resting, "rest")]
    truth = None
    if clean:
        estimates = estimate_artefacts(clean, [(sensors, both)], max_lag_ms)
        needless = dict(zip(filters, estimates, strict=True))
        everywhere = np.ones(len(clean.signal), dtype=bool)
        changes.append(distortion(clean, needless, everywhere, UNRELATED))
        truth = clean, needless[_RATING_CANCELLER]
    totals, errors, windows = detection(record, ecg, found, methods, movements)
    control = artefacts[UNRELATED, "", _RATING_CANCELLER]
    correlations = correlate_sensors(ecg, sensors, movements=movements, max_lag_ms=max_lag_ms)
    return MovementResult(
        record=record.name,
        simulated=record.simulated,
        delays=delays,
        movements=movements,
        correlations=correlations,
        powers=noise_powers(ecg, clean, artefacts, movements),
        detection=totals,
        distortion=pd.concat(changes, ignore_index=True),
        strip=worst_strip(record.name, ecg, clean, found, sensors, correlations, movements),
        errors=errors,
        windows=rate_with_sensors(windows, ecg, found[_RATING_CANCELLER], control, truth),
    )


def sensor_excerpt(record: Record) -> tuple[Recording, dict[str, Channel]]:
    """Return the first 45 s of a record's first lead, and of its first set of sensors.

    The sensors are on their own clock. An excerpt too short or empty to learn from is refused.
    """
    session = _load(record)
    ecg = session.recording.crop(0, _EXCERPT_S)
    ecg = replace(ecg.select(ecg.leads[:1]), channels=mend(inertial(ecg.channels))[0])
    channels = session.clocks[0].channels if session.clocks else ecg.channels
    sensors = {
        name: replace(one, signal=one.signal[: round(_EXCERPT_S * one.fs)])
        for name, one in channels.items()
    }
    check_ecg(ecg.signal, ecg.fs)
    check_sensors(sensors)
    seconds = [np.isfinite(one.signal).sum() / one.fs for one in sensors.values()]
    if min(ecg.duration_s, *seconds) < _SHORTEST_EXCERPT_S or not is_live(ecg.signal[:, 0]):
        raise EcgError(f"{record.name} does not start with {_SHORTEST_EXCERPT_S:g} s of signal.")
    return ecg, mend(sensors)[0]


def _load(record: Record) -> _Session:
    if isinstance(record, MovementRecord):
        clocks = [Clock("simulated sensors", record.sensors())]
        movements, delay_s = record.movements(), record.sensor_delay_s
        return _Session(record.read(), clocks, movements, record.clean(), true_delay_s=delay_s)
    if isinstance(record, PhantomRecord):
        simulation = record.simulation()
        episodes = simulation.episodes if len(simulation.episodes) else None
        return _Session(simulation.recording, [], episodes, simulation.clean)
    if isinstance(record, SensorRecord):
        listed = pd.DataFrame(list(record.episodes), columns=COLUMNS) if record.episodes else None
        return _Session(
            record.read(),
            record.clocks(),
            listed,
            heel_drop_s=record.heel_drop_s,
            ecg_file=record.ecg_file,
        )
    return _Session(record.read())


def _synchronise(
    name: str, session: _Session, method: SyncMethod, max_delay_s: float
) -> tuple[dict[str, Channel], pd.DataFrame]:
    """Return every inertial channel on the ECG's clock, and a row for each clock."""
    recording, rows = session.recording, []
    same_clock = SensorDelay(0.0, "same_clock", confidence=1.0)
    # A sensor entry may name the ECG file, to give its channels a site. They then count once.
    claimed = [
        channel.signal
        for clock in session.clocks
        if session.ecg_file in clock.files
        for channel in clock.channels.values()
    ]
    own = inertial(recording.channels)
    mended, notes = mend(own)
    recording = replace(recording, channels=mended)
    sensors = {
        key: mended[key]
        for key, one in own.items()
        if not any(np.array_equal(one.signal, other, equal_nan=True) for other in claimed)
    }
    if sensors:
        notes += [note for note in recording.notes if note.startswith(tuple(f"{k} " for k in own))]
        row = {"source": "ECG file", "channels": len(sensors), "left_out": ""}
        rows.append(row | asdict(same_clock) | {"true_delay_s": np.nan, "notes": " ".join(notes)})
    elif not session.clocks:
        raise EcgError(
            f"Record {name!r} has no accelerometer, gyroscope or magnetometer; its other channels "
            f"are: {', '.join(session.recording.channels) or 'none'}. Under sessions, list its "
            "sensor files, or say what its channels are, as names: {A1: acc_x}."
        )
    for clock in session.clocks:
        check_sensors(clock.channels)
        if twice := sorted(sensors.keys() & clock.channels.keys()):
            raise EcgError(f"{clock.label} repeats the channel {twice[0]}. Give it its own site.")
        channels, notes = mend(clock.channels)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EcgWarning)  # the row tells of an uncertain delay
            if clock.delay_s is not None:
                delay = SensorDelay(clock.delay_s, "given")
            elif session.ecg_file in clock.files:
                delay = same_clock
            else:
                delay = find_sensor_delay(
                    recording,
                    channels,
                    method=method,
                    max_delay_s=max_delay_s,
                    heel_drop_s=session.heel_drop_s,
                )
            sensors |= delay.align(channels)
        rows.append(
            {"source": clock.label, "channels": len(clock.channels)}
            | {"left_out": ", ".join(clock.left_out)}
            | asdict(delay)
            | {"true_delay_s": session.true_delay_s, "notes": " ".join([*clock.notes, *notes])}
        )
    return sensors, pd.DataFrame(rows)
