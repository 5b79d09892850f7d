"""The noise stress test of one labelled record."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ecglib._arrays import touches, true_runs
from ecglib._brief import brief
from ecglib._checks import Signed, checked
from ecglib.beats import (
    BEAT_CLASSES,
    OURS,
    BeatScore,
    Method,
    MethodLike,
    best_lead,
    check_ecg,
    lead_quality,
    network_beats,
    resolve_all,
    resolve_detector,
    run_detector,
    score_beats,
    seen_noise,
    trained_on,
)
from ecglib.errors import EcgError, unknown
from ecglib.io import Record
from ecglib.noise import (
    KINDS,
    add_noise,
    as_noise_recording,
    noise_gain,
    nst_schedule,
    recorded_noise,
    synthetic_noise,
)
from ecglib.recording import Recording
from ecglib.stages.motion_artefacts.noise_stress._false_beats import Mimic, find_mimic
from ecglib.stages.motion_artefacts.noise_stress._measurement_errors import (
    qt_change,
    qt_intervals,
    rhythm_errors,
)

CLEAN = math.inf  # the SNR of a record to which nothing was added
SYNTHETIC = {f"synthetic_{kind}": kind for kind in KINDS}
THESIS_SNR_DB = 5.0  # Pyysing's highest level of noise

_NSTDB_NOISES, _NSTDB_SHAPE = ("bw", "em", "ma"), (650_000, 2)
_QT_EXCERPT_S = 60.0
_MOST_LEADS_COMPARED = 3


@checked
@brief
@dataclass(frozen=True, eq=False)
class StressResult:
    """What noise did to one record. In every table `snr_db` is infinite for the record as it is.

    Attributes
    ----------
    record, subject
        The record's name, and who was recorded.
    seen, noise_seen
        Whether the default detector was trained on the record, and on the noise.
    counts
        A row per detector and SNR: `tp`, `fp`, `fn`, the errors of heart rate and RMSSD, and
        `failure`, which holds the message if the detector raised an error.
    misses
        A row per detector, SNR and beat `symbol`: `beats` and `missed`.
    qt
        A row per SNR: the change of QT from the record as it is.
    windows
        A row per SNR and 10 s window: the quality indices, and in `errors:<detector>` the number
        of missed and false beats.
    lead_choice
        A row per detector: `first_errors` and `best_errors` on the first lead and on the one that
        the quality index picks, at the middle SNR. Empty for a record of one lead.
    mimic
        The artefact that most detectors took for a beat, if there is one.
    noise_related
        Whether the noise is a record of nstdb, one channel of which the networks were trained on.
    as_pyysing, in_unseen_noise
        The two further trials of `stress_record`, if they ran. Each has `counts` and `misses`.
    offset_db
        How much stronger the noise is by Pyysing's definition than by ``rms``.
    """

    record: str
    subject: str
    seen: bool
    noise_seen: bool
    counts: pd.DataFrame
    misses: pd.DataFrame
    qt: pd.DataFrame = field(default_factory=pd.DataFrame)
    windows: pd.DataFrame = field(default_factory=pd.DataFrame)
    lead_choice: pd.DataFrame = field(default_factory=pd.DataFrame)
    mimic: Mimic | None = None
    noise_related: bool = False
    as_pyysing: "StressResult | None" = None
    in_unseen_noise: "StressResult | None" = None
    offset_db: float = math.nan


@dataclass(frozen=True, eq=False)
class _Run:
    """One detector's pass over one signal."""

    beats: np.ndarray
    score: BeatScore
    failure: str
    confidence: np.ndarray | None  # the default detector's, which the quality index needs too


@dataclass(frozen=True, eq=False)
class _Scorer:
    """The detectors, and the labels that they are held against."""

    methods: Sequence[Method]
    labels: pd.DataFrame
    fs: float
    unscored: np.ndarray

    def run(self, signal: np.ndarray) -> dict[str, _Run]:
        return {method.label: self._run(method, signal[:, None]) for method in self.methods}

    def _run(self, method: Method, lead: np.ndarray) -> _Run:
        beats, failure, confidence = np.empty(0, dtype=np.int64), "", None
        try:
            if method.label == OURS and method.built_in:
                beats, confidence = network_beats(lead, self.fs)
            else:
                beats = run_detector(method, lead, self.fs)
        except EcgError as error:
            failure = str(error)
        return _Run(beats, self.score(beats), failure, confidence)

    def score(self, beats: np.ndarray) -> BeatScore:
        return score_beats(self.labels["sample"], beats, self.fs, unscored=self.unscored)

    def tables(self, runs: dict[float, dict[str, _Run]]) -> dict[str, Any]:
        """Return `counts` and `misses` of the runs at each SNR."""
        labels, unscored = self.labels, self.unscored
        return {
            "counts": _stack({k: _counts(v, labels, self.fs, unscored) for k, v in runs.items()}),
            "misses": _stack({k: _misses(v, labels, unscored) for k, v in runs.items()}),
        }


@checked
def stress_record(
    record: Record,
    *,
    noise: Any = "synthetic_em",
    snrs_db: Sequence[Signed] = (9, 7, 5),
    detectors: Sequence[MethodLike] = (OURS,),
    definition: str = "rms",
    schedule: str | None = None,
    lead: str | None = None,
    noise_channel: int = 0,
    duration_s: float | None = None,
    seed: int = 0,
    further_trials: bool = False,
    only_score_seen: bool = False,
) -> StressResult:
    """Add noise to a labelled record at each SNR, and score each detector.

    Parameters
    ----------
    record
        A record with beat labels.
    noise
        A noise record (a `Recording`, a dataset's record or a path), which is resampled to the
        ECG's rate; or ``synthetic_em``, ``synthetic_ma``, ``synthetic_bw`` or ``synthetic_mains``.
    snrs_db
        The signal-to-noise ratios. The record is also scored as it is.
    detectors
        As `method` of `detect_beats`. All get the same single lead. One that raises an error
        counts as finding no beat.
    definition
        ``rms``, ``pyysing`` or ``nst``; see `ecglib.noise.noise_gain`.
    schedule
        None for noise throughout. With ``"nst"``, five clean minutes are followed by two noisy and
        two clean in turn, and only the noisy ones are scored.
    lead
        The lead to test; the first if not given.
    noise_channel
        The noise record's channel. The built-in networks never saw the first channel of nstdb.
    duration_s
        Use only this much from the start of the record.
    seed
        With the record's name, fixes synthetic noise.
    further_trials
        Also run Pyysing's test: the noise throughout, at 5 dB by that thesis's definition. And if
        the default detector meets noise of nstdb, repeat the SNR nearest 5 dB with simulated noise
        of the same kind, which its training never used.
    only_score_seen
        On a record that the networks were trained on, leave out what only unseen records are used
        for: quality, the choice of lead, QT and the simulated noise.

    Returns
    -------
    StressResult
        The record's tables, which `NoiseStress` sums up.

    Notes
    -----
    Unlike Pyysing (2018), who used ``bxb``, scoring starts with the first beat and not at 5:00.

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> result = stress_record(PhantomRecord("rest", {"duration": 20}), snrs_db=[6])
    >>> result.counts.snr_db.tolist()
    [inf, 6.0]
    """
    levels = _check_levels(snrs_db)
    methods = resolve_all(detectors, resolve_detector)
    recording, labels = _load(record, lead, duration_s)
    fs, length, clean = recording.fs, len(recording.signal), recording.signal[:, 0]
    scorer = throughout = _Scorer(methods, labels, fs, np.reshape(record.unscored(), (-1, 2)))
    if schedule == "nst":
        quiet = true_runs(~nst_schedule(length, fs))
        scorer = replace(scorer, unscored=np.vstack([scorer.unscored, quiet]))
    seed += zlib.crc32(record.name.encode())
    added, nstdb_name = _noise(noise, recording, noise_channel, seed)

    def noisy(snr_db: float, column: int = 0, source: np.ndarray = added) -> np.ndarray:
        options: dict[str, Any] = {"definition": definition, "beats": labels, "schedule": schedule}
        return add_noise(recording.signal[:, column], source[:, column], fs, snr_db, **options)

    signals = {CLEAN: clean} | {level: noisy(level) for level in levels}
    runs = {level: scorer.run(signal) for level, signal in signals.items()}
    scored = StressResult(
        record.name,
        record.subject,
        trained_on(record),
        seen_noise(nstdb_name, noise_channel),
        **scorer.tables(runs),
        noise_related=bool(nstdb_name),
    )
    middle, in_full = levels[len(levels) // 2], not (only_score_seen and scored.seen)
    false = {name: run.score.false for name, run in runs[middle].items()}
    unit = "mV" if recording.calibrated else "counts"
    more: dict[str, Any] = {
        "mimic": find_mimic(record.name, clean, signals[middle], fs, middle, labels, false, unit)
    }
    if in_full:
        start = int(np.argmax(nst_schedule(length, fs))) if schedule else 0
        excerpt = slice(start, start + round(_QT_EXCERPT_S * fs))
        qt = {level: qt_intervals(signal[excerpt], fs) for level, signal in signals.items()}
        more["qt"] = _stack({k: pd.DataFrame([qt_change(qt[CLEAN], qt[k], fs)]) for k in levels})
        quality = {k: _quality(signal, fs, runs[k].get(OURS)) for k, signal in signals.items()}
        more["windows"] = _stack(
            {k: _windows(quality[k], v, fs, scorer.unscored) for k, v in runs.items()}
        )
        if others := [noisy(middle, i) for i in range(1, len(recording.leads))]:
            choice = _lead_choice(scorer, recording.leads, others, quality[middle], runs[middle])
            more["lead_choice"] = choice.assign(snr_db=middle)
    if further_trials:
        # Pyysing's noise ran throughout, so the record as it is must be scored throughout too.
        before = {k: replace(v, score=throughout.score(v.beats)) for k, v in runs[CLEAN].items()}
        after = throughout.run(
            add_noise(clean, added[:, 0], fs, THESIS_SNR_DB, definition="pyysing")
        )
        tables = throughout.tables({CLEAN: before, THESIS_SNR_DB: after})
        (offset,), (centred,) = (
            noise_gain(clean, added[:, 0], fs, 0, definition=each) for each in ("pyysing", "rms")
        )
        more["as_pyysing"] = replace(scored, **tables)
        more["offset_db"] = 20 * math.log10(offset / centred) if centred else math.nan
    if further_trials and in_full and nstdb_name and OURS in runs[CLEAN]:
        level, simulated = nearest_level(levels), synthetic_noise(nstdb_name, length, fs, seed=seed)
        tables = scorer.tables({CLEAN: runs[CLEAN], level: scorer.run(noisy(level, 0, simulated))})
        more["in_unseen_noise"] = replace(scored, **tables, noise_seen=False, noise_related=False)
    return replace(scored, **more)


def nearest_level(levels: Sequence[float]) -> float:
    """Return the tested SNR that lies nearest to Pyysing's 5 dB."""
    return min(levels, key=lambda level: abs(level - THESIS_SNR_DB))


@checked
def noise_record(records: Sequence[Record], name: str) -> Record:
    """Pick ``em``, ``ma`` or ``bw`` from the records of nstdb, of which some may be absent.

    >>> em = noise_record(ecglib.io.database_records("nstdb"), "em")  # doctest: +SKIP
    """
    for record in records:
        if record.name == name:
            return record
    raise EcgError(
        f"The noise record {name!r} is not among {', '.join(r.name for r in records) or 'none'}. "
        "Get it with: ecglib data fetch nstdb."
    )


def _check_levels(snrs_db: Sequence[float]) -> list[float]:
    try:
        levels = sorted({float(level) for level in np.atleast_1d(snrs_db)}, reverse=True)
    except (TypeError, ValueError):
        levels = []
    if not levels or not np.isfinite(levels).all():
        raise EcgError(f"snrs_db must list SNRs in dB, such as [9, 7, 5], not {snrs_db!r}.")
    return levels


def _load(
    record: Record, lead: str | None, duration_s: float | None
) -> tuple[Recording, pd.DataFrame]:
    """Return the tested lead with up to two more after it, and the beat labels."""
    labels = record.beats()
    if labels is None:
        raise EcgError(
            f"Record {record.name!r} has no beat labels, which the stress test scores against. "
            "Use a labelled database such as mitdb, or the phantom."
        )
    recording = record.read().crop(0, duration_s)
    check_ecg(recording.signal, recording.fs)
    first = recording.leads[0] if lead is None else recording.select([lead]).leads[0]
    leads = [first, *(name for name in recording.leads if name != first)]
    inside = labels["symbol"].isin(BEAT_CLASSES) & (labels["sample"] < len(recording.signal))
    return recording.select(leads[:_MOST_LEADS_COMPARED]), labels[inside]


def _noise(source: Any, recording: Recording, channel: int, seed: int) -> tuple[np.ndarray, str]:
    """Return a column of noise for each lead, and the noise's name in nstdb if it is from there."""
    length, count = recording.signal.shape
    if isinstance(source, str) and source.startswith("synthetic"):
        if source not in SYNTHETIC:
            raise unknown("noise", source, SYNTHETIC)
        kind = SYNTHETIC[source]
        return synthetic_noise(kind, length, recording.fs, channels=count, seed=seed), ""
    noise = as_noise_recording(source)
    name = str(getattr(source, "name", noise.name)).rsplit("/", 1)[-1].partition(".")[0]
    # The shape tells a copy of nstdb's record that is given as a file of one's own.
    known = getattr(source, "database", "") == "nstdb" or noise.signal.shape == _NSTDB_SHAPE
    added = recorded_noise(noise, length, recording.fs, channels=count, channel=channel)
    return added, name if known and name in _NSTDB_NOISES else ""


def _quality(signal: np.ndarray, fs: float, ours: _Run | None) -> pd.DataFrame:
    if ours is None:
        return lead_quality(signal, fs)
    return lead_quality(signal, fs, beats=ours.beats, confidence=ours.confidence)


def _stack(tables: dict[float, pd.DataFrame]) -> pd.DataFrame:
    stacked = pd.concat(tables, names=["snr_db", None])
    return stacked.reset_index("snr_db").reset_index(drop=True)


def _counts(
    runs: dict[str, _Run], labels: pd.DataFrame, fs: float, unscored: np.ndarray
) -> pd.DataFrame:
    return pd.DataFrame(
        {"detector": name, "tp": run.score.tp, "fp": run.score.fp, "fn": run.score.fn}
        | rhythm_errors(labels["sample"].to_numpy(), run.beats, fs, unscored)
        | {"failure": run.failure}
        for name, run in runs.items()
    )


def _misses(runs: dict[str, _Run], labels: pd.DataFrame, unscored: np.ndarray) -> pd.DataFrame:
    samples = labels["sample"].to_numpy()
    scored = labels[~touches(samples, samples + 1, unscored, include_stop=False)]
    symbols, kind = np.unique(scored["symbol"].to_numpy(str), return_inverse=True)
    return pd.DataFrame(
        [
            (name, str(symbol), (kind == i).sum(), missed[kind == i].sum())
            for name, run in runs.items()
            for missed in [np.isin(scored["sample"], run.score.missed)]
            for i, symbol in enumerate(symbols)
        ],
        columns=["detector", "symbol", "beats", "missed"],
    )


def _windows(
    quality: pd.DataFrame, runs: dict[str, _Run], fs: float, unscored: np.ndarray
) -> pd.DataFrame:
    start, stop = (np.rint(quality[edge].to_numpy() * fs) for edge in ("start_s", "stop_s"))
    errors = {}
    for name, run in runs.items():
        wrong = np.sort(np.r_[run.score.missed, run.score.false])
        errors[f"errors:{name}"] = np.searchsorted(wrong, stop) - np.searchsorted(wrong, start)
    middle = (start + stop) / 2
    mostly_scored = ~touches(middle, middle + 1, unscored, include_stop=False)
    return quality.assign(**errors)[mostly_scored]


def _lead_choice(
    scorer: _Scorer,
    leads: Sequence[str],
    others: list[np.ndarray],
    first_quality: pd.DataFrame,
    first: dict[str, _Run],
) -> pd.DataFrame:
    """Count the errors on the first lead, and on the one of highest quality."""
    tables = [first_quality, *(lead_quality(signal, scorer.fs) for signal in others)]
    best = leads.index(
        best_lead(pd.concat(tables, keys=leads, names=["lead", None]).reset_index(0))
    )
    chosen = scorer.run(others[best - 1]) if best else first
    return pd.DataFrame(
        {
            "detector": name,
            "beats": run.score.tp + run.score.fn,
            "first_errors": run.score.fp + run.score.fn,
            "best_errors": chosen[name].score.fp + chosen[name].score.fn,
            "lead": leads[best],
            "switched": best > 0,
        }
        for name, run in first.items()
    )
