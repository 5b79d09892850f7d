"""The shapes of a recording's ectopic beats, freed from the normal beats that they overlap."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ecglib._arrays import bridge_gaps
from ecglib.beats import align_beats, classify_beats, cut_beats
from ecglib.errors import EcgError
from ecglib.phantom._seekable_noise import add_piece
from ecglib.phantom.model._model import expected_t_off_s
from ecglib.phantom.model._representative_beat import (
    QRS_HALF_S,
    SAME_SHAPE,
    Beats,
    Template,
    align_to,
    median_beat,
    median_points,
    onset_of,
    qrs_likeness,
)
from ecglib.recording import POINTS

_KINDS = {"ventricular": ("V", 3), "atrial": ("S", 1)}  # the class, and the most shapes kept
_BEFORE_S, _AFTER_S = 0.35, 0.6
_MARGIN_S = 0.03
_REPEATS = 3


def ectopic_beats(found: Beats, normal: Template) -> Iterator[tuple[str, float, Template]]:
    """Yield the kind, coupling interval and median beat of each shape, the commonest first.

    Only beats that follow a beat of the dominant shape count, since no other can be subtracted.
    """
    dominant = np.isin(np.arange(len(found.positions)), found.chosen)
    candidates = ~dominant & np.r_[False, dominant[:-1]]
    if not candidates.any():
        return
    types = classify_beats(found.signal, found.fs, found.positions)
    rest = _without_normal_beats(found, normal)
    for kind, (code, most) in _KINDS.items():
        for members in _shapes(found, np.flatnonzero(candidates & (types == code)))[:most]:
            with suppress(EcgError):  # a shape that cannot be bounded is left out
                template = _template(found, rest, members, dominant, kind)
                if kind == "ventricular" or np.isfinite(template.points_s["p_on"]):
                    yield kind, float(np.median(found.previous_s[members])), template


def _without_normal_beats(found: Beats, normal: Template) -> np.ndarray:
    """Subtract the representative beat, so that an early wave does not ride on the T before it."""
    rest, fs = found.signal.copy(), found.fs
    for position in align_to(normal.signal, normal.anchor, rest, fs, found.positions[found.chosen]):
        add_piece(rest, 0, position - normal.anchor, -normal.signal)
    return rest


def _shapes(found: Beats, members: np.ndarray) -> list[np.ndarray]:
    """Group beats by their QRS, the largest group first."""
    positions = align_beats(found.signal, found.fs, found.positions[members])
    usable, likeness = qrs_likeness(found.signal, found.fs, positions)
    alike, groups = (likeness >= SAME_SHAPE) | np.eye(len(usable), dtype=bool), []
    while alike.any():
        group = np.flatnonzero(alike[alike.sum(axis=1).argmax()])
        groups.append(members[usable[group]])
        alike[group] = alike[:, group] = False
    return groups


def _template(
    found: Beats, rest: np.ndarray, members: np.ndarray, dominant: np.ndarray, kind: str
) -> Template:
    fs, before = found.fs, round(_BEFORE_S * found.fs)
    positions = align_beats(rest, fs, found.positions[members])
    beats = cut_beats(rest, positions, before, round(_AFTER_S * fs))
    time_s = (np.arange(beats.shape[1]) - before) / fs
    for beat, index in zip(beats, members, strict=True):
        # A QRS never cancels cleanly, and a second ectopic beat was not subtracted at all.
        after_s = time_s - found.next_s[index]
        cancelled = dominant[index + 1 : index + 2].any()
        beat[(np.abs(after_s) if cancelled else -after_s) < QRS_HALF_S] = np.nan
        beat[time_s < QRS_HALF_S - found.previous_s[index]] = np.nan
    beats = beats[np.isfinite(beats[:, before]).all(axis=1)]
    if not len(beats):
        raise EcgError("No ectopic beat is clear of its neighbours.")
    median, used = median_beat(beats - np.nanmedian(beats, axis=1, keepdims=True))
    median = _levelled(bridge_gaps(median), fs)

    train, places = np.tile(median, (_REPEATS, 1)), before + len(median) * np.arange(_REPEATS)
    points_s = median_points(train, fs, places, found.label)
    if kind == "ventricular":  # a P wave beside it is the sinus node's
        points_s |= dict.fromkeys(POINTS[:3], np.nan)
    span_s = (onset_of(points_s) - _MARGIN_S, expected_t_off_s(points_s, found.rr_s) + _MARGIN_S)
    start, stop = np.searchsorted(time_s, span_s)
    anchor = before + round(points_s["r_peak"] * fs) - int(start)
    points_s = {point: time - points_s["r_peak"] for point, time in points_s.items()}
    beat = _levelled(median[start:stop], fs)
    return Template(beat, anchor, found.rr_s, points_s, used, len(members))


def _levelled(beat: np.ndarray, fs: float) -> np.ndarray:
    """Subtract the line through both ends."""
    count = max(round(_MARGIN_S * fs), 1)
    return beat - np.linspace(beat[:count].mean(axis=0), beat[-count:].mean(axis=0), len(beat))
