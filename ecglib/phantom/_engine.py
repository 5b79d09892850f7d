"""The engine: timed settings in, blocks of samples out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ecglib._checks import check_number, checked
from ecglib.errors import EcgError
from ecglib.leads import STANDARD, twelve_from_eight
from ecglib.phantom._cycle_renderer import Conductor, beat_table, p_wave_table
from ecglib.phantom._disturbances import Disturbances, disturbed
from ecglib.phantom._electrodes import (
    CHANNELS,
    DIPOLE,
    LEADS,
    electrodes_from_leads,
    leads_from_electrodes,
)
from ecglib.phantom._export import channel_names
from ecglib.phantom._movement import Body, Episode
from ecglib.phantom._own_leads import OwnLeads, describe
from ecglib.phantom._protocol import FS_LIMITS, LONGEST_S, Protocol, Step, load_protocol, make_step
from ecglib.phantom._seekable_noise import add_piece
from ecglib.phantom._settings import Settings
from ecglib.phantom._sources import Sources
from ecglib.phantom._wave_shapes import ease

_CROSSFADE_S = 0.2


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples from sample `start`, in mV. `clean` and `dipoles` are undisturbed.

    `electrodes` and `dipoles` have no columns if the source's leads do not give them.
    """

    start: int
    leads: np.ndarray
    electrodes: np.ndarray
    dipoles: np.ndarray
    clean: np.ndarray


@checked
class Engine:
    """An endless ECG, read block by block and commanded between blocks.

    The samples depend on the seed and on when each command was given, never on the block sizes.
    A command takes effect at the next beat: waves already begun are finished as they were.

    Parameters
    ----------
    fs
        Sampling rate in Hz.
    seed
        Seeds the variability, the ectopics and the noise.
    duration
        If given, no beat is begun that would not end within this many seconds.
    protocol
        Timed settings; see `load_protocol`.
    **settings
        The settings at the start, as for `simulate`.

    Attributes
    ----------
    position
        The number of samples read so far.

    Examples
    --------
    >>> engine = Engine(fs=500, heart_rate=60)
    >>> engine.read(250).leads.shape
    (250, 12)
    >>> engine.update(heart_rate=120, ramp_s=10)
    """

    def __init__(
        self,
        *,
        fs: float,
        seed: int = 0,
        duration: float | None = None,
        protocol: Any = None,
        **settings: Any,
    ) -> None:
        self.fs, self.seed = (
            check_number("fs", fs, *FS_LIMITS),
            check_number("seed", seed, 0, whole=True),
        )
        self.position = 0
        self._duration = (
            None if duration is None else check_number("duration", duration, 1e-3, LONGEST_S)
        )
        end_s = (
            math.inf if self._duration is None else (round(self._duration * self.fs) - 1) / self.fs
        )
        self._sources = Sources(self.fs)
        self._conductor = Conductor(self.fs, self.seed, self._sources, end_s)
        self._disturbances = Disturbances(self.fs, self.seed, self._sources)
        self._body: Body | None = None
        self._episodes: list[Episode] = []
        self._steps: list[Step] = []
        self._applied = 0
        self._settings = Settings()
        self._ramp = (0.0, 0.0, self._settings.rate)  # start, length, and the rate it began at
        self._stages: list[tuple[int, Settings]] = []  # the first sample of each change
        self._pieces: list[tuple[int, np.ndarray]] = []
        self._beats: list[tuple[float | str, ...]] = []
        self._p_waves: list[tuple[float, float, float, bool]] = []
        self._own: OwnLeads | None = None
        first = make_step(0.0, settings)
        self._schedule([first, *(() if protocol is None else load_protocol(protocol).steps)])

    def update(self, **settings: Any) -> None:
        """Change settings from the next beat. With `ramp_s`, the rate moves over that long."""
        self._schedule([make_step(self.position / self.fs, settings)])

    def _schedule(self, steps: Sequence[Step]) -> None:
        """Load files and try every state to come, so that a refusal changes nothing."""
        pending = sorted([*self._steps[self._applied :], *steps], key=lambda step: step.at_s)
        wanted, own = self._settings, self._own
        for at_s, together in groupby(pending, lambda step: step.at_s):
            for step in together:
                wanted = replace(wanted, **step.changes)
                source = self._sources.get(wanted)
                if wanted.motion_record:
                    self._disturbances.noise("motion", wanted)
            if at_s and source.own != own:
                raise EcgError(
                    f"The source at {at_s:g} s has {describe(source.own)}, but this run plays "
                    f"{describe(own)}. A run keeps its leads: start another with that source."
                )
            if own := source.own:
                own.check(wanted)
        self._steps[self._applied :], self._own = pending, own

    @property
    def leads(self) -> tuple[str, ...]:
        """The names of the leads: the standard twelve, or a template library's own."""
        return self._own.names if self._own else STANDARD

    @property
    def calibrated(self) -> bool:
        """Whether the samples are in mV, as they are unless a library's templates are not."""
        return self._own is None or self._own.calibrated

    @property
    def signals(self) -> tuple[str, ...]:
        """What a block holds, of ``electrodes``, ``dipoles`` and ``leads``."""
        return ("leads",) if self._own else ("electrodes", "dipoles", "leads")

    def check_output(self, signals: str, *, streamed: bool = False) -> None:
        """Refuse to write or stream `signals` if the source does not give them."""
        channel_names(signals)
        if self._own and signals not in self.signals:
            raise self._own.lacks(signals, "Choose the signals 'leads'")
        if self._own and streamed:
            self._own.require_mv("a stream")

    @property
    def settings(self) -> Settings:
        """The settings commanded up to now, whether or not a beat has taken them up yet."""
        settings = self._settings
        for step in self._steps[self._applied :]:
            if step.at_s <= self.position / self.fs:
                settings = replace(settings, **step.changes)
        return settings

    @property
    def heart_rate(self) -> float:
        """The commanded rate now, in bpm, partway along any ramp."""
        settings = self.settings
        return self._rate(self.position / self.fs) if self._ramp[1] else settings.rate

    @property
    def log(self) -> Protocol:
        """Every command so far, as a protocol that replays to the same samples."""
        now = self.position / self.fs
        steps = tuple(step for step in self._steps if step.at_s <= now)
        return Protocol(steps, self.fs, self.seed, now or None)

    @property
    def truth(self) -> pd.DataFrame:
        """A row for each beat whose R peak has been read; see `Simulation`."""
        return beat_table(self._beats, self.fs, self.position)

    def _p_wave_truth(self) -> pd.DataFrame:
        return p_wave_table(self._p_waves, self._beats, self.fs, self.position)

    def _rate(self, time_s: float) -> float:
        start, length, first = self._ramp
        done = min((time_s - start) / length, 1.0) if length else 1.0
        return first + done * (self._settings.rate - first) if done < 1 else self._settings.rate

    def _next_cycle(self) -> None:
        time_s = self._conductor.time
        first = math.ceil(time_s * self.fs - 1e-6)
        before = self._settings
        while (
            self._applied < len(self._steps) and self._steps[self._applied].at_s <= first / self.fs
        ):
            step = self._steps[self._applied]
            rate = self._rate(step.at_s)
            self._settings = replace(self._settings, **step.changes)
            if "heart_rate" in step.changes:
                self._ramp = (min(step.at_s, time_s), step.ramp_s, rate)
            self._applied += 1
        if not self._stages or self._settings != before:
            self._stages.append((first, self._settings))
        if self._settings.movement != before.movement:
            self._move(first / self.fs, before.movement)
        score = self._conductor.next(self._settings, self._rate(time_s))
        self._pieces += score.pieces
        self._beats += score.beats
        self._p_waves += score.p_waves

    def _move(self, time_s: float, previous: str | None) -> None:
        self._body = self._body or Body(self.seed)
        if previous:
            self._episodes[-1].stop_s = time_s
        if self._settings.movement:
            self._episodes.append(Episode(self._settings.movement, time_s))

    def read(self, count: int) -> Block:
        """Return the next `count` samples."""
        start, stop = self.position, self.position + check_number("count", count, 0, whole=True)
        while math.ceil(self._conductor.time * self.fs - 1e-6) < stop:
            self._next_cycle()
        heart = np.zeros((count, self._own.width if self._own else CHANNELS))
        for first, piece in self._pieces:
            add_piece(heart, start, first, piece)
        self._pieces = [
            (first, piece) for first, piece in self._pieces if first + len(piece) > stop
        ]
        if self._own:
            clean, electrodes, dipoles = heart[:, self._own.columns], heart[:, :0], heart[:, :0]
        else:
            clean, dipoles = twelve_from_eight(heart[:, LEADS]), heart[:, DIPOLE]
            electrodes = electrodes_from_leads(clean)
        leads, electrodes = (
            self._disturb(clean, electrodes, start) if count else (clean, electrodes)
        )
        self.position = stop
        return Block(start, leads, electrodes, dipoles, clean)

    def _disturb(
        self, leads: np.ndarray, electrodes: np.ndarray, start: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add the disturbances, fading from those of one change of settings to the next."""
        samples, fade = np.arange(start, start + len(leads)), _CROSSFADE_S * self.fs
        moved = self._body.artefact(self._episodes, samples / self.fs) if self._body else None
        if moved is not None:
            leads, electrodes = leads + leads_from_electrodes(moved), electrodes + moved
        while len(self._stages) > 1 and self._stages[1][0] + fade <= start:
            del self._stages[0]
        if not any(disturbed(settings) for _, settings in self._stages):
            return leads, electrodes

        plain = np.hstack([leads, electrodes])
        mixed = plain.copy()
        ends = [first + fade for first, _ in self._stages[1:]] + [math.inf]
        for (first, settings), end in zip(self._stages, ends, strict=True):
            low, high = np.searchsorted(samples, [first, end])
            rows = slice(low, high)
            new = plain[rows]
            if disturbed(settings) and low < high:
                new = self._disturbances.apply(settings, new, start + low)
            weight = ease((samples[rows] - first) / fade)[:, None] if first else 1.0
            # Written so that rounding cannot depend on whether a block happens to span a change.
            mixed[rows] = np.where(weight == 1, new, mixed[rows] + weight * (new - mixed[rows]))
        return mixed[:, : leads.shape[1]], mixed[:, leads.shape[1] :]
