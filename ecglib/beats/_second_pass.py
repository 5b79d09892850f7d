"""A second look at the stretches in which the detector's network is undecided.

Every weak crest of its votes, and every match of the record's usual beat, is a candidate. One small
model rates each by its looks, and another weighs the rhythm too. A beat is added only if its looks
alone make it likelier than not, so the rhythm can confirm or remove a beat but never make one.
"""

from functools import cache, partial
from importlib.resources import files
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from ecglib._networks import (
    DELINEATOR_VIEW,
    DETECTOR_VIEW,
    block_length,
    map_threads,
    prepare,
    resample,
    windows,
)
from ecglib.beats import _likeness
from ecglib.beats._likeness import RATE

FRAMES = 32  # votes in a block
REFRACTORY_S = 0.16  # 375 bpm
_LEAST_LOOKS = -3.5  # log odds, about 3 %: a candidate below this has no part in the rhythm

_FRAME = DELINEATOR_VIEW.block // FRAMES  # samples at `RATE` per vote
_DOUBT_BLOCKS, _DOUBT_CRESTS = 21, 3  # so many undecided crests in 11 s make a stretch doubtful
_SEGMENT, _SURROUND = 512, 256  # blocks: 4 minutes are judged by the beats of 2 more either side
_SURE, _FEWEST_SURE = 0.9, 12
# More leads outvote noise by themselves. There the second look only loses ectopic beats that
# some of the leads hide, since those are never sure enough to get a template.
_MOST_LEADS = 2
_SAME_BEAT_S = 0.06
_REACH = 14  # earlier candidates that may be the beat before
_LOG_CYCLES = np.arange(np.log(0.1), np.log(6), 0.02)


class FirstPass(NamedTuple):
    """The network's beats with their confidence, its votes, and the frames of undecided crests."""

    beats: np.ndarray
    confidence: np.ndarray
    votes: np.ndarray
    undecided: np.ndarray


class Candidates(NamedTuple):
    """Possible beats, and the density of the record's intervals by the shapes at their two ends."""

    samples: np.ndarray
    times_s: np.ndarray
    features: np.ndarray
    known: np.ndarray  # found by the first pass
    unusual: np.ndarray
    cycles: np.ndarray


def revise(signal: np.ndarray, fs: float, first: FirstPass) -> tuple[np.ndarray, np.ndarray]:
    """Return the beats and their confidence, with those of doubtful stretches decided anew."""
    doubt = doubtful(first)
    starts = [at for at in range(0, len(doubt), _SEGMENT) if doubt[at : at + _SEGMENT].any()]
    if not starts:
        return first.beats, first.confidence
    results = map_threads(partial(_revise_segment, signal, fs, first, doubt), starts)
    revised, parts = np.zeros(len(doubt), dtype=bool), []
    for start, result in zip(starts, results, strict=True):
        if result is not None:
            revised[start : start + _SEGMENT] = doubt[start : start + _SEGMENT]
            parts.append(result)
    kept = ~revised[first.beats // block_length(fs)]
    parts.append((first.beats[kept], first.confidence[kept]))
    beats, confidence = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(beats, kind="stable")
    order = order[highest_within(beats[order], confidence[order], 0.75 * REFRACTORY_S * fs)]
    return beats[order], confidence[order]


def doubtful(first: FirstPass) -> np.ndarray:
    """Flag the blocks that get a second look."""
    counts = np.bincount(first.undecided // FRAMES, minlength=-(-len(first.votes) // FRAMES))
    return ndimage.convolve1d(counts, np.ones(_DOUBT_BLOCKS, int), mode="constant") >= _DOUBT_CRESTS


def highest_within(places: np.ndarray, heights: np.ndarray, distance: float) -> np.ndarray:
    """Flag the sorted places that remain when each, highest first, removes those too near it."""
    kept, close = np.ones(len(places), dtype=bool), np.diff(places) < distance
    crowded = np.flatnonzero(np.r_[close, False] | np.r_[False, close])
    crowded = crowded[np.argsort(-heights[crowded], kind="stable")]
    lows = np.searchsorted(places, places[crowded] - distance, side="right")
    highs = np.searchsorted(places, places[crowded] + distance)
    for at, low, high in zip(crowded.tolist(), lows.tolist(), highs.tolist(), strict=True):
        if kept[at]:
            kept[low:high], kept[at] = False, True
    return kept


def _revise_segment(
    signal: np.ndarray, fs: float, first: FirstPass, doubt: np.ndarray, start: int
) -> tuple[np.ndarray, np.ndarray] | None:
    if (found := candidates(signal, fs, first, doubt, start)) is None:
        return None
    beats, confidence = decide(found, _models())
    blocks = beats // block_length(fs)
    own = doubt[blocks] & (blocks >= start) & (blocks < start + _SEGMENT)
    return beats[own], confidence[own]


def decide(found: Candidates, models: dict[str, list[np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples of the candidates that are likelier beats than not, and their chances."""
    looks = predict(models["looks"], found.features)
    rows, features = in_context(found, looks)
    log_odds = predict(models["rhythm"], features)
    likely = (log_odds > 0) & (found.known | (looks > 0))[rows]
    rows, log_odds = rows[likely], log_odds[likely]
    kept = highest_within(found.times_s[rows], log_odds, REFRACTORY_S)
    return found.samples[rows[kept]], expit(log_odds[kept])


def candidates(
    signal: np.ndarray, fs: float, first: FirstPass, doubt: np.ndarray, start: int
) -> Candidates | None:
    """Describe the candidates of the segment from block `start`, if it has beats to learn from."""
    low, high = max(0, start - _SURROUND), min(len(doubt), start + _SEGMENT + _SURROUND)
    length, step = block_length(fs), DELINEATOR_VIEW.step(fs)
    part = signal[low * length : high * length]
    near = slice(*np.searchsorted(first.beats, [low * length, high * length]))
    beats, sure = first.beats[near] - low * length, first.confidence[near] >= _SURE
    if sure.sum() < _FEWEST_SURE or not len(leads := _few_leads(part, fs)):
        return None
    centres, quiet = (beats / step + 0.499).astype(int), ~doubt[first.beats[near] // length]
    centres = np.minimum(centres, int((len(part) - 1) / step))
    bands = _likeness.split_bands(leads)
    noise = _likeness.noise_power(bands)
    templates, usual = _likeness.learn(bands, noise, centres[sure], quiet[sure])

    votes = first.votes[low * FRAMES : high * FRAMES]
    crests = np.flatnonzero((votes > 0.01) & (votes == ndimage.maximum_filter1d(votes, 7))) * _FRAME
    crests = crests[_distance(crests, centres) > _SAME_BEAT_S * RATE]
    places = np.sort(np.r_[centres, crests])
    matches = _likeness.matches(bands, noise, templates)
    places = np.r_[places, matches[_distance(matches, places) > 0.04 * RATE]]
    # Candidates beyond the doubtful blocks give the rhythm something to start from.
    wanted = np.zeros(high - low, dtype=bool)
    wanted[start - low : start - low + _SEGMENT] = doubt[start : start + _SEGMENT]
    wanted = ndimage.maximum_filter1d(wanted, 17)
    places = places[wanted[places // DELINEATOR_VIEW.block]]
    fitted, template, likeness = _likeness.compare(bands, noise, templates, places)

    # A beat of the first pass keeps its place on the deflection.
    nearest = _nearest(fitted, centres)
    known = np.abs(centres[nearest] - fitted) <= _SAME_BEAT_S * RATE
    samples = np.where(known, beats[nearest], np.rint(fitted * step).astype(np.int64))
    samples = np.clip(samples, 0, len(part) - 1)
    around = windows(votes, fitted // _FRAME, 4, 4)
    vote = around[:, 1:-1].max(axis=1)
    odds = logit(np.clip([vote, around[:, 4], around.mean(axis=1)], 1e-4, 0.999))
    features = np.column_stack([likeness, *odds, known]).astype(np.float32)
    rows = np.flatnonzero(np.isfinite(part[samples]).any(axis=1) & (vote > 0))
    rows = rows[np.argsort(fitted[rows], kind="stable")]
    fit = likeness[rows, _likeness.FIT]
    rows = rows[highest_within(fitted[rows], fit + 10 * known[rows], _SAME_BEAT_S * RATE)]
    cycles = _cycle_densities(centres / RATE, sure, quiet, usual)
    return Candidates(
        samples[rows] + low * length,
        fitted[rows] / RATE,
        features[rows],
        known[rows],
        template[rows] > 0,
        cycles,
    )


def _few_leads(part: np.ndarray, fs: float) -> np.ndarray:
    """Resample the live leads, each in units of its usual height; or none, if there are many."""
    prepared = (prepare(lead, fs, DETECTOR_VIEW) for lead in part.T)
    leads = list(islice(filter(None, prepared), _MOST_LEADS + 1))
    if len(leads) > _MOST_LEADS:
        return np.empty(0)
    scaled = ((lead.samples - lead.samples[0]) / np.median(lead.heights) for lead in leads)
    return np.array([resample(np.clip(lead, -1e6, 1e6), fs, DELINEATOR_VIEW) for lead in scaled])


def _nearest(places: np.ndarray, among: np.ndarray) -> np.ndarray:
    return np.searchsorted((among[1:] + among[:-1]) / 2, places)


def _distance(places: np.ndarray, among: np.ndarray) -> np.ndarray:
    return np.abs(among[_nearest(places, among)] - places)


def _cycle_densities(
    times_s: np.ndarray, sure: np.ndarray, quiet: np.ndarray, usual: np.ndarray
) -> np.ndarray:
    """Return densities over `_LOG_CYCLES`, for usual and unusual beats before and after."""
    unusual = np.zeros(len(sure), dtype=int)
    unusual[sure] = ~usual
    weights = sure[1:] * sure[:-1] * np.where(quiet[1:], 1.0, 0.2)
    counts = np.zeros((2, 2, len(_LOG_CYCLES)))
    np.add.at(counts, (unusual[:-1], unusual[1:], _bin(np.diff(times_s))), weights)
    every = counts.sum(axis=(0, 1)) + 1e-3
    broad = ndimage.gaussian_filter1d(every / every.sum(), 15)
    counts = ndimage.gaussian_filter1d(counts, 2.0) + 4 * broad
    return 0.93 * counts / counts.sum(axis=2, keepdims=True) + 0.06 * broad + 0.01 / len(every)


def _bin(cycles_s: np.ndarray) -> np.ndarray:
    return np.minimum(
        np.searchsorted(_LOG_CYCLES, np.log(np.maximum(cycles_s, 0.1))), len(_LOG_CYCLES) - 1
    )


def in_context(found: Candidates, looks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates whose looks pass, and their features with those of the rhythm."""
    rows = np.flatnonzero(looks > _LEAST_LOOKS)
    if len(rows) < 2:
        rows = rows[:0]
        return rows, np.zeros((0, found.features.shape[1] + 11), dtype=np.float32)
    times, looks, unusual = found.times_s[rows], np.minimum(looks[rows], 9), found.unusual[rows] * 1
    earlier = np.arange(len(rows))[:, None] - np.arange(_REACH, 0, -1)
    gaps = np.where(earlier >= 0, times[:, None] - times.take(earlier, mode="clip"), 9.0)
    likely = times[(looks > 0) & highest_within(times, looks, REFRACTORY_S)]
    cycles = np.diff(likely) if len(likely) > 1 else np.ones(1)
    local = ndimage.median_filter(cycles, 13, mode="reflect")
    cycle = local[np.minimum(np.searchsorted(likely, times), len(local) - 1)]
    scatter = ndimage.median_filter(np.abs(np.log(cycles / local)), 25, mode="reflect")
    scatter = scatter[np.minimum(np.searchsorted(likely, times), len(local) - 1)]

    # Two beliefs about an interval, as densities of its logarithm: it is like the record's
    # others between such beats, or it is like its neighbours.
    usual = found.cycles[unusual.take(earlier, mode="clip"), unusual[:, None], _bin(gaps)] / 0.02
    off = np.log(np.maximum(gaps, 0.01) / cycle[:, None])
    width = 0.04 + scatter[:, None]
    steady = 0.32 / width * np.exp(-0.5 * (off / width) ** 2) + 0.2 * np.exp(-3 * off**2) + 0.004
    links = np.log([usual, steady]) - off - 30.0 * (gaps < REFRACTORY_S)
    support = _posterior(links + looks[:, None]) - looks

    later = np.arange(len(rows))[:, None] + np.r_[-5:0, 1:6]
    lags = times.take(later, mode="clip") - times[:, None]
    others = np.where((later >= 0) & (later < len(rows)), looks.take(later, mode="clip"), -5)
    spans = ((-0.2, 0.2), (-0.45, -0.2), (0.2, 0.45))
    rivals = [np.where((lags > a) & (lags <= b), others, -5).max(axis=1) for a, b in spans]
    chance = expit(looks)
    doubt = ndimage.uniform_filter1d(chance * (1 - chance), 21)
    support = np.clip(support, -12, 12)
    context = [looks, *support, *expit(support + looks), *rivals, np.log(cycle), scatter, doubt]
    return rows, np.column_stack([found.features[rows], *context]).astype(np.float32)


def _posterior(links: np.ndarray) -> np.ndarray:
    """Return the log odds that each candidate lies on the chain of beats, by forward-backward.

    `links` is beliefs x candidates x `_REACH`: the log weight of a step from each earlier one.
    """
    beliefs, count, _ = links.shape
    forward = np.zeros((beliefs, _REACH + count))
    for at in range(count):
        steps = forward[:, at : at + _REACH] + links[:, at]
        forward[:, at + _REACH] = np.logaddexp.reduce(steps, axis=1)
    backward = np.full_like(forward, -np.inf)
    backward[:, -_REACH:] = 0
    for at in range(count - 1, -1, -1):
        before = backward[:, at : at + _REACH]
        np.logaddexp(before, links[:, at] + backward[:, at + _REACH, None], out=before)
    total = np.logaddexp.reduce(forward[:, -_REACH:], axis=1, keepdims=True)
    return logit(np.clip(np.exp((forward + backward - total)[:, _REACH:]), 1e-7, 1 - 1e-7))


def predict(layers: list[np.ndarray], features: np.ndarray) -> np.ndarray:
    """Run a perceptron, each of whose layers is a matrix with the biases as its last row."""
    for layer in layers[:-1]:
        features = np.maximum(features @ layer[:-1] + layer[-1], 0)
    return (features @ layers[-1][:-1] + layers[-1][-1])[:, 0]


@cache
def _models() -> dict[str, list[np.ndarray]]:
    with (files(__package__) / "second_pass.npz").open("rb") as stream, np.load(stream) as stored:
        return {
            model: [stored[name] for name in sorted(stored.files) if name.startswith(model)]
            for model in ("looks", "rhythm")
        }
