"""Put two recordings of one heart on one clock, and pair their beats."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ecglib._arrays import spread
from ecglib._brief import Rows, brief, span
from ecglib._checks import Signed, check_number, checked
from ecglib._wording import count
from ecglib.beats import detect_beats
from ecglib.errors import EcgError, EcgWarning
from ecglib.io import Reviewed, Rhythm
from ecglib.leads import standard_name
from ecglib.recording import Recording
from ecglib.stats import Interval
from ecglib.sync import _beat_timing as timing
from ecglib.sync import _lead_match
from ecglib.sync._align import BY_RHYTHM, align
from ecglib.sync._clock_fit import Clock, fit_clock
from ecglib.sync._interval_pairing import Beats
from ecglib.sync._rhythm_match import FEWEST_BEATS, Judge, Match, match_rhythms, pair_beats
from ecglib.sync._waveform_match import match_details

_NORMAL_CODES = "NLRB"
_TIMING_LEADS = 3
_MOST_BEATS_FITTED = 20_000
_LEAST_SHARE_CLOSE = 0.4


@checked
@brief
@dataclass(frozen=True, eq=False)
class Synchronisation:
    """How the clocks relate: ``t_test = (t_reference - offset_s) * (1 + drift_ppm / 1e6)``.

    Attributes
    ----------
    offset_s, drift_ppm
        When the test device started, on the reference's clock, and how much faster its clock
        runs. Any delay in a device's filters is part of the offset.
    offset_ci, drift_ci
        Their 95 % intervals, from the scatter of the beats alone.
    ambiguous
        True if the rhythm could not settle the offset, which may then be out by whole beats.
    scatter_ms
        The robust SD of the beats about the fitted clock.
    jumps
        Steps in the test clock, as columns `reference_s` and `size_ms`. A negative step is lost
        samples. The equation above holds up to the first.
    beats
        A row per reference beat, then one per unpaired test beat: `reference_s` and `test_s`,
        each on its own clock, and NaN where a beat has no partner.
    leads
        A row per test lead: `test`, the `reference` lead that goes with it, whether that was
        `inferred` from the shape, the `correlation` of their mean beats, and whether the test
        lead is `inverted`. It is empty unless both devices give an ECG.
    notes
        What a reader of the figures must know.
    normal
        For each reference beat, whether it is on time and of the usual shape: in unlike leads, on
        both devices.
    intervals
        A row per RR interval that starts and ends at the same beats on both devices: `time_s` on
        the reference's clock, `reference_ms` and `test_ms`. Each is as its own device timed it.

    Examples
    --------
    >>> from ecglib import phantom
    >>> heart = phantom.simulate(duration=30).recording
    >>> clock = synchronise(heart, phantom.VirtualRecorder(offset_s=2, leads=["II"]).record(heart))
    >>> round(float(clock.to_test(10.0)), 2)
    8.0
    """

    offset_s: float
    drift_ppm: float
    offset_ci: Interval
    drift_ci: Interval
    ambiguous: bool
    scatter_ms: float
    jumps: pd.DataFrame = field(repr=False)
    beats: pd.DataFrame = field(repr=False)
    leads: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...] = ()
    normal: np.ndarray | None = field(default=None, repr=False)
    intervals: pd.DataFrame | None = field(default=None, repr=False)

    def _rows(self) -> Rows:
        lacking = self.beats.isna().sum()
        return [
            ("", "value", "95 % CI"),
            ("offset (s)", self.offset_s, span(*self.offset_ci)),
            ("drift (ppm)", self.drift_ppm, span(*self.drift_ci)),
            ("scatter (ms)", self.scatter_ms),
            ("clock jumps", len(self.jumps)),
            ("paired beats", len(self.beats.dropna())),
            ("on the reference only", lacking["test_s"]),
            ("on the test only", lacking["reference_s"]),
        ]

    def to_test(self, reference_s: np.ndarray | Signed) -> np.ndarray:
        """Convert times on the reference's clock to the test's, jumps included.

        Parameters
        ----------
        reference_s
            Times on the reference's clock, in s.

        Returns
        -------
        numpy.ndarray
            The same moments on the test's clock, in s.
        """
        lost = np.append(0, np.cumsum(self.jumps["size_ms"].to_numpy())) / 1000
        passed = np.searchsorted(self.jumps["reference_s"].to_numpy(), reference_s, "right")
        return (np.asarray(reference_s) - self.offset_s) * (1 + self.drift_ppm / 1e6) + lost[passed]


@checked
def synchronise(
    reference: Recording | Rhythm,
    test: Recording | Rhythm,
    *,
    lead_map: Mapping[str, str] | None = None,
    near_s: Signed = 0.0,
) -> Synchronisation:
    """Find the offset and clock drift between simultaneous recordings, and pair their beats.

    The recordings may differ in rate, start, length, unit, polarity, leads and gaps. The pattern
    of RR intervals says which beat is which; the QRS waveforms then give each pair's lag to a
    fraction of a sample. Drift up to 3 % is found.

    Parameters
    ----------
    reference, test
        The recordings. They must share at least five beats, and more if the rhythm is regular.
        Either may instead be intervals or beat times from `read_rhythm`.
    lead_map
        Test lead to reference lead, where names differ. Otherwise equal names go together, and
        if none are equal each test lead goes with the reference lead most like it.
    near_s
        The offset to prefer when several fit equally well, in s.

    Returns
    -------
    Synchronisation
        The offset and the drift with their intervals, and the paired beats and RR intervals.

    Raises
    ------
    EcgError
        If the recordings are not of the same heart at the same time, or one is a heart rate.

    Warns
    -----
    EcgWarning
        If the offset is ambiguous by whole beats.

    Examples
    --------
    >>> from ecglib import phantom
    >>> heart = phantom.simulate(duration=30).recording
    >>> wearable = phantom.VirtualRecorder(fs=130, offset_s=4.2, leads=["II"]).record(heart)
    >>> round(synchronise(heart, wearable).offset_s, 2)
    4.2
    """
    if isinstance(reference, Recording) and isinstance(test, Recording):
        result = find_clock(reference, test, lead_map or {}, near_s)
    else:
        result = _of_rhythms(_with_beats("reference", reference), _with_beats("test", test), near_s)
    if result.ambiguous:
        warnings.warn(result.notes[0], EcgWarning, stacklevel=3)
    return result


def named_leads(reference: Recording, test: Recording, given: Mapping[str, str]) -> dict[str, str]:
    """Return test lead to reference lead, for the leads that are tied by name or by the user."""
    chosen = {standard_name(ours): standard_name(theirs) for ours, theirs in given.items()}
    for ours, theirs in chosen.items():
        test.lead(ours), reference.lead(theirs)  # a missing lead is refused by name
    return {lead: lead for lead in test.leads if lead in reference.leads} | chosen


def find_clock(
    reference: Recording,
    test: Recording,
    lead_map: Mapping[str, str],
    near_s: float,
    reviews: tuple[Reviewed | None, Reviewed | None] = (None, None),
) -> Synchronisation:
    """Do the work of `synchronise`, leaving its warning in the notes.

    A device that has a review goes by its beats, and not the detector's.
    """
    check_number("near_s", near_s)
    named = named_leads(reference, test, lead_map)
    x = _train("reference", reference, named.values(), reviews[0])
    y = _train("test", test, named, reviews[1])
    judge = Judge(x, y)
    match, ambiguous = match_rhythms(judge, near_s)
    proven = match is None or match.overwhelming
    if match is None:
        match, ambiguous = match_details(reference, test, judge, near_s)
    if match is None:
        raise _unrelated(reference, test, x, y)
    rows, columns, close = pair_beats(x.times_s, y.times_s, match)
    if not proven and close < _LEAST_SHARE_CLOSE * _shared_beats(x, y, match):
        raise _unrelated(reference, test, x, y)

    kinds = (x.shapes[rows] + 1) * 8 + y.shapes[columns] + 1
    like = kinds == np.bincount(kinds).argmax()
    like = like if like.sum() >= FEWEST_BEATS else np.ones(len(rows), dtype=bool)
    first, second = x.times_s[rows[like]], y.times_s[columns[like]]
    views, mix, lag_s = _line_up(reference, test, named, first, second)
    if ambiguous and named and max(abs(view.correlation) for view in views) < _lead_match.SAME_VIEW:
        raise _unrelated(
            reference, test, x, y, "The rate is constant, and the beats differ in shape."
        )
    fitted = spread(len(first), _MOST_BEATS_FITTED)
    first, second = first[fitted], second[fitted] + lag_s
    if mix:
        first, second = _refine(reference, test, mix, first, second)
    clock = fit_clock(first, second, least_jump_s=0.0012 if mix else 0.006)

    normal = _normal(x, reviews[0])
    view = max(views, key=lambda view: abs(view.correlation))
    if abs(view.correlation) < _lead_match.IDENTICAL and (both := normal[rows]).any():
        # In another lead a QRS may be too small to time. The test's own beats tell where.
        normal[rows[both]] = timing.clear_beats(
            test.lead(view.test), test.fs, y.times_s[columns[both]]
        )
    whole = np.append(False, (np.diff(rows) == 1) & (np.diff(columns) == 1))
    return _result(
        clock,
        (Beats.of(Rhythm("beats", x.times_s)), Beats.of(Rhythm("beats", y.times_s + lag_s))),
        (rows, columns, whole),
        [(v.test, v.reference, not named, abs(v.correlation), v.correlation < 0) for v in views],
        ambiguous=ambiguous,
        notes=_notes(ambiguous, near_s, bool(mix), len(clock.jumps)),
        normal=normal,
    )


def _with_beats(role: str, side: Recording | Rhythm) -> Rhythm:
    if isinstance(side, Recording):
        return ecg_rhythm(role, side)
    if side.kind == "rate":
        raise EcgError(
            f"The {role} is a heart rate, which has no beats to pair. Use ecglib compare, which "
            "aligns it by its time stamps or its trend."
        )
    return side


def _of_rhythms(reference: Rhythm, test: Rhythm, near_s: float) -> Synchronisation:
    found = align(reference, test, near_s)
    return _result(
        found.clock,
        (Beats.of(reference), Beats.of(test)),
        (found.rows, found.columns, found.whole),
        [],
        ambiguous=found.method != BY_RHYTHM,
        notes=found.notes,
        normal=reference.normal,
    )


def _result(
    clock: Clock,
    sides: tuple[Beats, Beats],
    pairing: tuple[np.ndarray, np.ndarray, np.ndarray],
    leads: list[Any],
    **rest: Any,
) -> Synchronisation:
    """`pairing` holds the paired beats of each side, and which pairs end comparable intervals."""
    (x, y), (rows, columns, whole) = sides, pairing
    partners, extra = np.full(len(x.times_s), np.nan), np.delete(y.times_s, columns)
    partners[rows] = y.times_s[columns]
    beats = {
        "reference_s": np.append(x.times_s, np.full(len(extra), np.nan)),
        "test_s": np.append(partners, extra),
    }
    intervals = {
        "time_s": x.times_s[rows],
        "reference_ms": 1000 * x.intervals_s[rows],
        "test_ms": 1000 * y.intervals_s[columns],
    }
    drift_ppm, margin_ppm = clock.drift * 1e6, clock.drift_margin * 1e6
    return Synchronisation(
        offset_s=clock.offset_s,
        drift_ppm=drift_ppm,
        offset_ci=(clock.offset_s - clock.offset_margin_s, clock.offset_s + clock.offset_margin_s),
        drift_ci=(drift_ppm - margin_ppm, drift_ppm + margin_ppm),
        scatter_ms=clock.scatter_s * 1000,
        jumps=pd.DataFrame(clock.jumps * (1, 1000), columns=["reference_s", "size_ms"]),
        beats=pd.DataFrame(beats),
        leads=pd.DataFrame(
            leads, columns=["test", "reference", "inferred", "correlation", "inverted"]
        ),
        intervals=pd.DataFrame(intervals)[whole].dropna().reset_index(drop=True),
        **rest,
    )


# Each test lead, and the weights of the reference leads that make the same waveform.
_Mix = dict[str, dict[str, float]]


def _normal(train: timing.Train, review: Reviewed | None) -> np.ndarray:
    return review.typed(train.samples, _NORMAL_CODES) if review else timing.normal_beats(train)


def _train(
    role: str, recording: Recording, shared: Iterable[str], review: Reviewed | None
) -> timing.Train:
    """Find a device's beats, and time them on its clearest leads, shared ones first."""
    samples = review.samples if review else detect_beats(recording.signal, recording.fs)
    if len(samples) < FEWEST_BEATS:
        raise EcgError(
            f"Found {len(samples)} beats in {_called(role, recording)}, which lasts "
            f"{recording.duration_s:g} s, and synchronising needs {FEWEST_BEATS}. Check that "
            f"it is an ECG and that its rate is {recording.fs:g} Hz."
        )
    order = np.arange(len(recording.leads))
    if len(order) > 1:
        scores = timing.clearest_leads(recording.signal, recording.fs, samples)
        preferred = np.isin(recording.leads, list(shared)) & (scores > 0.6 * scores.max())
        order = np.argsort(-scores - preferred, kind="stable")[: preferred.sum() or None]
    leads = [recording.signal[:, column] for column in order[:_TIMING_LEADS]]
    return timing.time_beats(leads, recording.fs, samples)


def ecg_rhythm(role: str, recording: Recording, review: Reviewed | None = None) -> Rhythm:
    """Return an ECG's beats, timed between samples, to set against a device that gives no ECG."""
    train = _train(role, recording, (), review)
    times_s, first = np.unique(train.times_s, return_index=True)
    normal = _normal(train, review)[first]
    return Rhythm("beats", times_s, normal=normal, name=recording.name)


def _shared_beats(x: timing.Train, y: timing.Train, match: Match) -> int:
    """Count the beats in the overlap, on the device that has fewer."""
    first, second = (x.times_s - match.offset_s) * match.scale, y.times_s
    start, stop = max(first[0], second[0]), min(first[-1], second[-1])
    return min(int(np.sum((times >= start) & (times <= stop))) for times in (first, second))


def _line_up(
    reference: Recording, test: Recording, named: dict[str, str], x: np.ndarray, y: np.ndarray
) -> tuple[list[_lead_match.View], _Mix, float]:
    """Return each test lead's view, the leads to match beat by beat, and the constant lag."""
    theirs = list(dict.fromkeys(named.values()) or reference.leads)
    ours = list(named or test.leads)
    beats, own = _lead_match.mean_beats(reference, theirs, x), _lead_match.mean_beats(test, ours, y)
    views = []
    for name, beat in zip(ours, own, strict=True):
        options = _lead_match.views_of(beat, name, beats, theirs)
        options = [view for view in options if not named or view.reference == named[name]]
        views.append(_lead_match.likest(options))
    ranked = sorted(views, key=lambda view: -abs(view.correlation))[:_TIMING_LEADS]
    best, beat = ranked[0], own[ours.index(ranked[0].test)]

    if not named and len(theirs) > 1 and abs(best.correlation) < 0.998:
        weights, lag_s, correlation = _lead_match.blend_of(beat, beats)
        if correlation >= 0.98:
            return views, {best.test: dict(zip(theirs, weights, strict=True))}, lag_s
    if abs(best.correlation) < _lead_match.SAME_VIEW:
        return views, {}, _lead_match.energy_lag(own, beats)
    alike = [view for view in ranked if abs(view.correlation) >= abs(best.correlation) - 0.005]
    return views, {v.test: {v.reference: np.sign(v.correlation)} for v in alike}, best.lag_s


def _refine(
    reference: Recording, test: Recording, mix: _Mix, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Match each test beat with its own partner, so that changes of shape cancel."""
    first, second = np.round(x * reference.fs).astype(int), np.round(y * test.fs).astype(int)
    lags, correlations = np.zeros((2, len(x)))
    # The steep parts time a beat best, so smooth no more than the slower device needs.
    windows = partial(timing.band_windows, smooth_s=max(0.003, 0.8 / min(reference.fs, test.fs)))
    for start in range(0, len(x), timing.CHUNK):
        part = slice(start, start + timing.CHUNK)
        ours = np.stack([windows(test.lead(n), test.fs, second[part]) for n in mix], 1)
        theirs = np.zeros_like(ours)
        for row, weights in enumerate(mix.values()):
            for name, weight in weights.items():
                lead = reference.lead(name)
                theirs[:, row] += weight * windows(lead, reference.fs, first[part])
        missing = np.isnan(ours + theirs)
        ours[missing] = theirs[missing] = 0
        lags[part], correlations[part] = timing.best_lags(ours, theirs[:, :, timing.CORE])
    good = correlations >= 0.8
    if good.sum() < max(FEWEST_BEATS - 1, len(x) / 4):
        return x, y
    return first[good] / reference.fs, second[good] / test.fs + lags[good]


def _called(role: str, recording: Recording) -> str:
    return f"the {role} {recording.name!r}" if recording.name else f"the {role} recording"


def _unrelated(
    reference: Recording,
    test: Recording,
    x: timing.Train,
    y: timing.Train,
    reason: str = "No offset makes their RR intervals agree.",
) -> EcgError:
    def described(role: str, recording: Recording, train: timing.Train) -> str:
        rate = 60 / np.median(np.diff(train.times_s))
        return f"{_called(role, recording)} ({len(train.times_s):,} beats, {rate:.0f} bpm)"

    return EcgError(
        f"Cannot synchronise {described('reference', reference, x)} and "
        f"{described('test', test, y)}: they do not seem to be of the same heart at the same "
        f"time. {reason} Check that the files belong together, that they overlap by 10 s or "
        f"more, and that their rates are {reference.fs:g} Hz and {test.fs:g} Hz."
    )


def _notes(ambiguous: bool, near_s: float, same_view: bool, jumps: int) -> tuple[str, ...]:
    notes = []
    if ambiguous:
        notes.append(
            "The rhythm is constant or repeats exactly, so the offset is ambiguous by whole "
            f"beats. The one nearest to {near_s:g} s was taken; the drift is not affected."
        )
    if not same_view:
        notes.append(
            "The devices show the heart from different directions, so the offset aligns the "
            "middles of unlike QRS complexes and may be out by 10 ms or more."
        )
    if jumps:
        notes.append(f"The clocks show {count(jumps, 'jump')}, as when samples are lost.")
    return tuple(notes)
