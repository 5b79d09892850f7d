"""Simulated noise of the four kinds that trouble an ECG."""

import zlib
from statistics import NormalDist

import numpy as np

from ecglib._checks import check_fs, check_number, checked
from ecglib.errors import unknown

KINDS = ("bw", "ma", "em", "mains")
KIND_WORDS = {
    "bw": "baseline wander",
    "ma": "muscle noise",
    "em": "electrode motion",
    "mains": "mains hum",
}

_BANDS_HZ = {"bw": (0.05, 0.35), "ma": (15.0, 150.0), "em": (0.4, 4.0), "mains": (0.05, 0.35)}
_ENVELOPE_BAND_HZ = (0.05, 0.4)
_ENVELOPE_SD = {"bw": 0.0, "ma": 0.5, "em": 0.3, "mains": 0.05}  # of its natural logarithm
_JOLT_BAND_HZ = (1.5, 12.0)
_JOLTS_PER_S = 1.2
_JOLT_SHARE = 0.3  # of the power of electrode motion
_THIRD_HARMONIC = 0.05
_SETTLE_S = 20.0


class _Shaper:
    """A running band-pass that turns white noise of unit power into coloured noise of the same."""

    def __init__(self, band_hz: tuple[float, float], fs: float, channels: int) -> None:
        from scipy.signal import butter, sosfilt

        high = min(band_hz[1], 0.45 * fs)
        self._sections = butter(2, [min(band_hz[0], high / 2), high], "band", fs=fs, output="sos")
        impulse = np.eye(1, round(2 * _SETTLE_S * fs))[0]
        self._gain = 1 / np.linalg.norm(sosfilt(self._sections, impulse))
        self._state = np.zeros((len(self._sections), 2, channels))

    def __call__(self, white: np.ndarray) -> np.ndarray:
        from scipy.signal import sosfilt

        shaped, self._state = sosfilt(self._sections, white, axis=0, zi=self._state)
        return self._gain * shaped


@checked
class NoiseStream:
    """An endless source of simulated noise, whose samples do not depend on how it is read.

    Parameters
    ----------
    kind, channels, seed
        As for `synthetic_noise`.
    fs, mains_hz
        The sampling rate and the frequency of hum, in Hz.

    Examples
    --------
    >>> NoiseStream("ma", 500, channels=9).read(100).shape
    (100, 9)
    """

    def __init__(
        self, kind: str, fs: float, *, channels: int = 1, seed: int = 0, mains_hz: float = 50.0
    ) -> None:
        if kind not in KINDS:
            raise unknown("noise", kind, KINDS)
        check_number("mains_hz", mains_hz, 0, exclusive=True)
        self._kind, self._fs, self._mains_hz = kind, check_fs(fs), mains_hz
        self._channels = check_number("channels", channels, 1, whole=True)
        self._random = np.random.default_rng(
            [check_number("seed", seed, 0, whole=True), zlib.crc32(kind.encode())]
        )
        self._phase = self._random.uniform(0, 2 * np.pi, channels)
        self._carrier = _Shaper(_BANDS_HZ[kind], self._fs, channels)
        self._envelope = _Shaper(_ENVELOPE_BAND_HZ, self._fs, channels)
        self._jolts = _Shaper(_JOLT_BAND_HZ, self._fs, channels)
        self._position = 0
        self.read(round(_SETTLE_S * self._fs))

    def read(self, n_samples: int) -> np.ndarray:
        """Return the next `n_samples` x channels."""
        if check_number("n_samples", n_samples, 0, whole=True) == 0:
            return np.empty((0, self._channels))
        sources = {"bw": 1, "ma": 2, "em": 4, "mains": 1}[self._kind]
        white = self._random.standard_normal((n_samples, sources, self._channels))
        noise = self._hum(n_samples) if self._kind == "mains" else self._carrier(white[:, 0])
        if self._kind == "em":
            chance = min(_JOLTS_PER_S / self._fs, 0.5)
            jolts = white[:, 1] * (white[:, 2] < NormalDist().inv_cdf(chance)) / np.sqrt(chance)
            noise = np.sqrt(1 - _JOLT_SHARE) * noise + np.sqrt(_JOLT_SHARE) * self._jolts(jolts)
        if spread := _ENVELOPE_SD[self._kind]:
            noise *= np.exp(spread * self._envelope(white[:, -1]) - spread**2)
        self._position += n_samples
        return noise

    def _hum(self, n_samples: int) -> np.ndarray:
        cycles = (self._position + np.arange(n_samples)) * (self._mains_hz / self._fs)
        angle = 2 * np.pi * cycles[:, None] + self._phase
        third = _THIRD_HARMONIC if 3 * self._mains_hz < self._fs / 2 else 0.0
        return (np.sin(angle) + third * np.sin(3 * angle)) * np.sqrt(2 / (1 + third**2))


@checked
def synthetic_noise(
    kind: str,
    n_samples: int,
    fs: float,
    *,
    channels: int = 1,
    seed: int = 0,
    mains_hz: float = 50.0,
) -> np.ndarray:
    """Simulate noise whose long-run RMS is 1.

    Parameters
    ----------
    kind
        ``bw``: baseline wander, 0.05 to 0.35 Hz. ``ma``: muscle noise, 15 to 150 Hz, in bursts.
        ``em``: electrode motion, a 0.4 to 4 Hz sway with jolts that can pass for a QRS complex.
        ``mains``: hum with a slowly varying amplitude and a 5 % third harmonic.
    n_samples, fs
        Length, and sampling rate in Hz.
    channels
        The number of independent columns.
    seed
        The same seed gives the same samples. Kinds are independent under one seed.
    mains_hz
        The frequency of hum.

    Returns
    -------
    numpy.ndarray
        Samples x channels.

    Examples
    --------
    >>> synthetic_noise("bw", 5000, 500, channels=12).shape
    (5000, 12)
    """
    return NoiseStream(kind, fs, channels=channels, seed=seed, mains_hz=mains_hz).read(n_samples)
