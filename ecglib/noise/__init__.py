"""Synthetic and recorded ECG noise, and how much of it makes a stated signal-to-noise ratio."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "KINDS",
    "NoiseStream",
    "add_noise",
    "noise_gain",
    "nst_schedule",
    "recorded_noise",
    "synthetic_noise",
]

if TYPE_CHECKING:
    from ecglib.noise._recorded import as_noise_recording, recorded_noise
    from ecglib.noise._snr import add_noise, noise_gain, nst_schedule
    from ecglib.noise._synthetic import KIND_WORDS, KINDS, NoiseStream, synthetic_noise
else:
    __getattr__, __dir__ = front_door(__name__)
