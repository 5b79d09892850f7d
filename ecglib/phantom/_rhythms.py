"""When each chamber fires. A rhythm is an endless generator of cycles; times are in seconds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from ecglib.phantom._settings import Settings

# Each type of beat: the complex that draws it, and its WFDB code.
BEAT_TYPES = {
    "normal": ("normal", "N"),
    "atrial": ("normal", "A"),
    "supraventricular": ("normal", "S"),
    "nodal_premature": ("normal", "J"),
    "nodal_escape": ("normal", "j"),
    "right_block": ("right_block", "R"),
    "left_block": ("left_block", "L"),
    "ventricular": ("ectopic", "V"),
    "ventricular_tachycardia": ("tachycardia", "V"),
    "ventricular_escape": ("escape", "E"),
    "paced": ("paced", "/"),
}
# The first QRS comes this late, clear of the start-up of any detector.
LEAD_IN_S = 0.3
# The QT of a premature beat is that of this share of the usual interval.
PREMATURE_RR = 0.85


@dataclass(frozen=True)
class Beat:
    """A QRS onset at `at`, with QT set by the interval `rr`, and the P wave that caused it."""

    type: str
    at: float
    rr: float
    p_wave: str | None = None
    p_at: float = 0.0


@dataclass(frozen=True)
class Atrial:
    """Atrial activity that is no beat's P wave. `length` is for flutter and fibrillation."""

    kind: str
    at: float
    length: float = 0.0


@dataclass(frozen=True)
class Cycle:
    """What happens from now until the next cycle starts, `length` later."""

    length: float
    beat: Beat | None = None
    atrial: tuple[Atrial, ...] = ()


class Pulse:
    """What a rhythm may consult. The conductor brings it up to date before each cycle."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng([seed, 1])
        self.settings = Settings()
        self.time = 0.0
        self.rr = 1.0  # the commanded interval, partway along any ramp
        self.pr = 0.16  # the heart's own PR interval at that rate
        self.qtc = 0.4
        self.breath = self.random.uniform(0, 2 * math.pi)  # phase, in radians
        self._mayer = self.random.uniform(0, 2 * math.pi)

    def varied(self, rr: float, *, breathing: float = 0.0) -> float:
        """Vary an interval with the breath, a 0.1 Hz wave and chance; less so at high rates."""
        slow = math.sin(2 * math.pi * 0.1 * self.time + self._mayer)
        chance = min(max(self.random.standard_normal(), -2.5), 2.5)
        wave = math.sin(self.breath) + 0.8 * slow + 0.42 * chance  # unit variance
        change = self.settings.variability * min(rr, 1.0) * wave
        return rr * max(0.6, 1 + change + breathing * math.sin(self.breath))

    def coupling(self, fraction: float) -> float:
        """Return a premature interval that still lets the beat before it finish its T wave."""
        recovered = self.qtc * self.rr ** (1 / 3) + 0.04
        return min(max(fraction * min(self.rr, 1.2), recovered), 0.9 * self.rr)


def _sinus(
    pulse: Pulse,
    *,
    beat: str = "normal",
    extra_pr: float = 0.0,
    breathing: float = 0.0,
    ectopic: str | None = None,
    every: int = 5,
) -> Iterator[Cycle]:
    """Sinus beats, with an `ectopic` one in `every`, and others by chance."""
    sinus_beats = 0
    while True:
        rr, pr, settings = pulse.rr, pulse.pr + extra_pr, pulse.settings
        length = pulse.varied(rr, breathing=breathing)
        conducted = Beat(beat, pr, rr, "sinus")
        sinus_beats += 1
        # Ectopics never come in pairs, so the chance after a sinus beat exceeds their share.
        chance = pulse.random.random() * max(1 - settings.pvc_fraction - settings.pac_fraction, 0.5)
        if ectopic and sinus_beats % (every - 1) == 0:
            early = ectopic
        elif chance < settings.pvc_fraction + settings.pac_fraction:
            early = "ventricular" if chance < settings.pvc_fraction else "atrial"
        else:
            yield Cycle(length, conducted)
            continue

        if early == "ventricular":
            # The sinus node keeps time and its next P wave is blocked: a full compensatory pause.
            start = min(pr + pulse.coupling(0.58), length)
            wait = pr + pulse.coupling(0.58) - start
            rest = length + pulse.varied(rr) - start
            yield Cycle(start, conducted)
            yield Cycle(
                rest, Beat(early, wait, PREMATURE_RR * rr), (Atrial("sinus", length - start),)
            )
        elif early == "atrial":
            # The sinus node is reset, so the pause is less than compensatory.
            start = pulse.coupling(0.68)
            yield Cycle(start, conducted)
            name = early if beat == "normal" else beat
            yield Cycle(length * 1.08, Beat(name, 0.9 * pr, PREMATURE_RR * rr, "ectopic"))
        else:
            # From the junction, the atria are reached backwards just before the ventricles.
            yield Cycle(pulse.coupling(0.68) + pr - 0.09, conducted)
            yield Cycle(length * 1.08, Beat(early, 0.09, PREMATURE_RR * rr, "retrograde"))


def _atrial_tachycardia(pulse: Pulse) -> Iterator[Cycle]:
    while True:
        yield Cycle(pulse.rr, Beat("atrial", pulse.pr, pulse.rr, "ectopic"))


def _paroxysmal(pulse: Pulse) -> Iterator[Cycle]:
    """Four sinus beats, then twelve at 160 bpm or more; both changes are abrupt."""
    for number in count():
        fast, place = max(min(60 / 160, pulse.rr / 1.6), 0.2), number % 16
        if place < 4:
            length = pulse.varied(pulse.rr) if place < 3 else pulse.coupling(0.6)
            yield Cycle(length, Beat("normal", pulse.pr, pulse.rr, "sinus"))
        else:
            length = fast if place < 15 else 1.15 * pulse.rr
            yield Cycle(length, Beat("atrial", 0.8 * pulse.pr, fast, "ectopic"))


def _regular(pulse: Pulse, *, beat: str, steady: bool = True) -> Iterator[Cycle]:
    """Beats with no P wave to be seen."""
    while True:
        # The short delay leaves room for a pacing spike.
        yield Cycle(pulse.rr if steady else pulse.varied(pulse.rr), Beat(beat, 0.02, pulse.rr))


def _second_degree(pulse: Pulse, *, extra_pr: tuple[float, ...]) -> Iterator[Cycle]:
    """Conduct one P wave for each of `extra_pr`, then block one."""
    while True:
        for extra in extra_pr:
            pr = pulse.pr + extra * min(1, pulse.rr / 0.8)
            yield Cycle(pulse.varied(pulse.rr), Beat("normal", pr, pulse.rr, "sinus"))
        yield Cycle(pulse.varied(pulse.rr), None, (Atrial("sinus", 0.0),))


def _dissociated(pulse: Pulse) -> Iterator[Cycle]:
    """Complete block: the atria run faster than the escape rhythm, at no simple ratio to it."""
    next_p = 0.35 * pulse.rr
    while True:
        rr, waves = pulse.rr, []
        while next_p < rr:
            waves.append(Atrial("sinus", next_p))
            next_p += pulse.varied(rr / (2.29 if rr > 1.2 else 1.37) if rr < 2.2 else rr / 3.29)
        next_p -= rr
        yield Cycle(rr, Beat("ventricular_escape", 0.1, rr), tuple(waves))


def _fibrillation(pulse: Pulse) -> Iterator[Cycle]:
    """Independent intervals above the node's refractory period, over 350 to 500 waves a minute."""
    next_wave, previous = 0.0, pulse.rr
    for number in count():
        lead_in = number == 0 and pulse.time == 0
        length = LEAD_IN_S + 0.1 if lead_in else pulse.rr * (0.6 + pulse.random.gamma(3.2, 0.125))
        waves = []
        while next_wave < length:
            period = pulse.random.uniform(0.12, 0.17)
            waves.append(Atrial("fibrillation", next_wave, 1.5 * period))
            next_wave += period
        next_wave -= length
        beat = None if lead_in else Beat("normal", 0.0, 0.7 * pulse.rr + 0.3 * previous)
        yield Cycle(length, beat, tuple(waves))
        previous = length


def _flutter(pulse: Pulse) -> Iterator[Cycle]:
    """A sawtooth near 300 a minute, conducted at the whole ratio that gives the commanded rate."""
    for number in count():
        ratio = max(1, round(pulse.rr / 0.2))
        period = pulse.rr / ratio
        lead_in = number == 0 and pulse.time == 0
        waves = tuple(Atrial("flutter", k * period, period) for k in range(2 if lead_in else ratio))
        beat = None if lead_in else Beat("normal", 0.25 * period, pulse.rr)
        yield Cycle(len(waves) * period, beat, waves)


def _asystole(pulse: Pulse) -> Iterator[Cycle]:
    while True:
        yield Cycle(0.1)


_GENERATORS: dict[str, Callable[[Pulse], Iterator[Cycle]]] = {
    "sinus": _sinus,
    "sinus_arrhythmia": partial(_sinus, breathing=0.16),
    "atrial_tachycardia": _atrial_tachycardia,
    "paroxysmal_atrial_tachycardia": _paroxysmal,
    "supraventricular_tachycardia": partial(_regular, beat="supraventricular"),
    "nodal_rhythm": partial(_regular, beat="nodal_escape", steady=False),
    "premature_atrial": partial(_sinus, ectopic="atrial"),
    "premature_nodal": partial(_sinus, ectopic="nodal_premature"),
    "first_degree_block": partial(_sinus, extra_pr=0.11),
    "second_degree_block": partial(_second_degree, extra_pr=(0.02, 0.12, 0.16)),
    "mobitz_ii_block": partial(_second_degree, extra_pr=(0.02, 0.02, 0.02)),
    "third_degree_block": _dissociated,
    "right_bundle_branch_block": partial(_sinus, beat="right_block"),
    "left_bundle_branch_block": partial(_sinus, beat="left_block"),
    "ventricular_ectopics": partial(_sinus, ectopic="ventricular"),
    "bigeminy": partial(_sinus, ectopic="ventricular", every=2),
    "ventricular_tachycardia": partial(_regular, beat="ventricular_tachycardia"),
    "atrial_fibrillation": _fibrillation,
    "atrial_flutter": _flutter,
    "paced": partial(_regular, beat="paced"),
    "asystole": _asystole,
}


def cycles(rhythm: str, pulse: Pulse) -> Iterator[Cycle]:
    """Yield the cycles of `rhythm` for ever."""
    if pulse.time == 0 and rhythm not in ("atrial_fibrillation", "atrial_flutter"):
        yield Cycle(LEAD_IN_S + 0.05)
    yield from _GENERATORS[rhythm](pulse)
