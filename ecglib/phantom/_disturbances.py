"""What happens between the heart and the recorder: noise, mains and wiring faults."""

import warnings
from dataclasses import replace

import numpy as np

from ecglib.errors import EcgError, EcgWarning
from ecglib.phantom._cycle_renderer import Conductor
from ecglib.phantom._electrodes import (
    CHANNELS,
    ELECTRODES,
    LEADS,
    electrodes_from_leads,
    leads_from_electrodes,
    leads_needing,
)
from ecglib.phantom._seekable_noise import Noise, add_piece, band
from ecglib.phantom._settings import Settings
from ecglib.phantom._sources import Sources

# Band edges in Hz, and how much the noise comes in bursts.
_KINDS = {"wander": (0.1, 0.45, 0.0), "muscle": (15.0, 120.0, 0.3), "motion": (0.8, 7.0, 0.7)}
# How much of the mains each of the eight leads picks up.
_MAINS_PICKUP = np.array([0.6, 1.0, 0.8, 0.7, 0.7, 0.8, 0.9, 1.0])
_REFERENCE_S = 12.0


def disturbed(settings: Settings) -> bool:
    """Tell whether these settings add noise or a wiring fault."""
    noisy = any(getattr(settings, f"{kind}_snr_db") is not None for kind in _KINDS)
    return bool(noisy or settings.mains_mv or settings.lead_off or settings.swap)


class RecordedNoise:
    """The first channel of a noise record, such as nstdb's `em`, read at a place for each lead."""

    def __init__(self, path: str, fs: float, seed: int, leads: int) -> None:
        from ecglib.io import read
        from ecglib.noise import recorded_noise

        with warnings.catch_warnings():  # noise needs neither a unit nor beats
            warnings.filterwarnings("ignore", ".*(units=|but shows no heartbeats)", EcgWarning)
            recording = read(path)
        noise = recorded_noise(recording, max(round(recording.duration_s * fs), 1), fs)[:, 0]
        if recording.duration_s < 2 or not np.ptp(noise):
            raise EcgError(f"The noise record {path} must vary, and last at least 2 s.")
        # Forwards then backwards, so that it repeats without a step.
        self._loop = np.concatenate([noise, noise[::-1]]) / noise.std()
        first = np.random.default_rng([seed, 4]).integers(len(noise))
        self._offsets = first + np.arange(leads) * (len(noise) // leads)

    def samples(self, start: int, count: int) -> np.ndarray:
        """Return `count` samples of the leads, of unit variance over the whole record."""
        rows = np.arange(start, start + count)[:, None] + self._offsets
        return self._loop[rows % len(self._loop)]


class Disturbances:
    """Applies any settings' disturbances to any block."""

    def __init__(self, fs: float, seed: int, sources: Sources) -> None:
        self._fs, self._seed, self._sources = fs, seed, sources
        self._noises: dict[tuple[str, str | None, int | None], Noise | RecordedNoise] = {}
        self._rms: dict[Settings, np.ndarray] = {}

    def noise(self, kind: str, settings: Settings) -> Noise | RecordedNoise:
        """Return a noise of unit variance in each free lead, loading its record if it has one."""
        path = settings.motion_record if kind == "motion" else None
        own = self._sources.get(settings).own
        key = (kind, path, len(own.names) if own else None)
        if key not in self._noises:
            low, high, bursts = _KINDS[kind]
            # Noise arises at the electrodes, so leads that share one share its noise.
            mixing = leads_from_electrodes(np.eye(9))[:, [0, 1, *range(6, 12)]]
            mixing = np.eye(len(own.names)) if own else mixing
            self._noises[key] = (
                RecordedNoise(path, self._fs, self._seed, mixing.shape[1])
                if path
                else Noise(self._seed, kind, self._fs, mixing, band(low, high), bursts=bursts)
            )
        return self._noises[key]

    def _signal_rms(self, settings: Settings) -> np.ndarray:
        """The SD of each clean lead at these settings; for asystole, that of sinus rhythm."""
        if settings not in self._rms:
            own = self._sources.get(settings).own
            beating = (
                replace(settings, rhythm="sinus") if settings.rhythm == "asystole" else settings
            )
            conductor = Conductor(self._fs, self._seed, self._sources)
            signal = np.zeros((round(_REFERENCE_S * self._fs), own.width if own else CHANNELS))
            while conductor.time < _REFERENCE_S:
                for first, piece in conductor.next(beating, beating.rate).pieces:
                    add_piece(signal, 0, first, piece)
            if len(self._rms) > 64:
                self._rms.clear()
            self._rms[settings] = signal[:, own.columns if own else LEADS].std(axis=0)
        return self._rms[settings]

    def apply(self, settings: Settings, block: np.ndarray, start: int) -> np.ndarray:
        """Disturb a block of the leads and then any electrodes, which begins at sample `start`."""
        count, own = len(block), self._sources.get(settings).own
        pickup = np.ones(len(own.names)) if own else _MAINS_PICKUP
        added = np.zeros((count, len(pickup)))
        for kind in _KINDS:
            if (snr_db := getattr(settings, f"{kind}_snr_db")) is not None:
                level = self._signal_rms(settings) * 10 ** (-snr_db / 20)
                added += level * self.noise(kind, settings).samples(start, count)
        if settings.mains_mv:
            phase = 2 * np.pi * settings.mains_hz / self._fs * np.arange(start, start + count)
            added += np.outer(settings.mains_mv * np.sin(phase + 1), pickup)
        if own:
            return block + added
        electrodes = block[:, -len(ELECTRODES) :] + electrodes_from_leads(added)
        if settings.swap:
            pair = [ELECTRODES.index(name) for name in settings.swap.split("-")]
            electrodes[:, pair] = electrodes[:, pair[::-1]]
        leads = leads_from_electrodes(electrodes)
        if settings.lead_off:
            electrodes[:, ELECTRODES.index(settings.lead_off)] = 0
            leads[:, leads_needing(settings.lead_off)] = 0
        return np.hstack([leads, electrodes])
