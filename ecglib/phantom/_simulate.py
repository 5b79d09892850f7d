"""The whole of a simulation in one call."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib._checks import SelfChecked, check_number, checked
from ecglib.errors import EcgError
from ecglib.phantom._engine import Engine
from ecglib.phantom._export import LIMIT_MV, as_recording, export
from ecglib.phantom._protocol import FS_LIMITS, LONGEST_S, Protocol, load_protocol, make_step
from ecglib.phantom._settings import check_settings
from ecglib.recording import Recording

_BLOCK = 10_000
_MOST_SAMPLES = 20_000_000


@checked
@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated ECG and what is true of it.

    Attributes
    ----------
    recording
        The twelve leads, or a template library's own. After any movement, its `channels` hold the
        inertial sensors.
    truth
        A row per QRS: the nine points of `ecglib.delineate` as whole samples (NaN where the wave
        is absent), the beat's `type`, and its WFDB `symbol`. P is given only if it was conducted.
    dipoles
        Samples x 3: the heart's X, Y and Z in mV, without disturbances.
    electrodes
        Samples x 9: the voltages of `ELECTRODES` in mV, with disturbances. This and `dipoles` have
        no columns if the source is a library whose leads do not give them.
    clean
        The leads without disturbances.
    p_waves
        Every P wave, with `conducted`, and `hidden` if it peaks within a QRS or a T wave.
    episodes
        Each `movement`, with its `start_s` and `stop_s`.

    Examples
    --------
    >>> simulation = simulate(duration=4, fs=250)
    >>> len(simulation.truth), simulation.dipoles.shape
    (4, (1000, 3))
    """

    recording: Recording
    truth: pd.DataFrame
    dipoles: np.ndarray
    electrodes: np.ndarray
    clean: Recording
    p_waves: pd.DataFrame
    episodes: pd.DataFrame

    def save(
        self, path: str | os.PathLike[str], *, signals: str = "leads", limit_mv: float = LIMIT_MV
    ) -> list[Path]:
        """Write the signal and its truth, and return the files.

        Parameters
        ----------
        path
            Its suffix chooses the format: ``.hea`` or none (WFDB), ``.edf``, ``.csv`` or ``.wav``.
        signals
            ``leads``, ``electrodes`` or ``dipoles``.
        limit_mv
            The full scale of a WAV file; larger values are clipped, with a warning.
        """
        recording = (
            self.recording if signals == "leads" else as_recording(self, signals, self.recording.fs)
        )
        return export(recording, self.truth, path, limit_mv=limit_mv)

    def __repr__(self) -> str:
        ecg = self.recording
        return (
            f"<Simulation of {len(self.truth)} beats: {ecg.duration_s:g} s at {ecg.fs:g} Hz; "
            f"leads {', '.join(ecg.leads)}>"
        )


@checked
def simulate(
    rhythm: str = "sinus",
    heart_rate: SelfChecked[float | None] = None,
    duration: float = 10,
    fs: float = 500,
    seed: int = 0,
    *,
    end_heart_rate: float | None = None,
    protocol: Any = None,
    **settings: Any,
) -> Simulation:
    """Simulate an ECG whose every wave is known.

    It has 12 leads, unless the `source` is a template library that cannot give them and so is
    played on its own leads. Only whole beats are drawn, so none is cut by either end.

    Parameters
    ----------
    rhythm
        One of `RHYTHMS`, or the test signal ``square``, ``sine`` or ``impulse``.
    heart_rate
        From 20 to 300 bpm. By default it is typical of the rhythm: 60 for sinus.
    duration
        Length in seconds.
    fs
        Sampling rate in Hz.
    seed
        Seeds the variability, the ectopics and the noise. For another heart, set `individual`.
    end_heart_rate
        If given, the rate moves steadily to this over the duration.
    protocol
        Timed changes of settings; see `load_protocol`. To use its own rate, seed and length
        instead of these arguments, call `replay`.
    **settings
        The source, the shape of the beat and the disturbances, as listed in docs/phantom.md.

    Returns
    -------
    Simulation
        The recording, and the truth of every beat.

    Examples
    --------
    >>> simulation = simulate("bigeminy", heart_rate=80, duration=5, muscle_snr_db=20)
    >>> "".join(simulation.truth["symbol"])
    'NVNVNV'

    References
    ----------
    Kujala (2023). Extracting heart rate dependent electrocardiogram templates for a body emulator
    environment. Master's thesis, University of Oulu.
    Mellestrand (2017). Simulation of 12 lead ECG. Master's thesis, University of Stavanger.
    """
    plan = plan_simulation(
        rhythm,
        heart_rate,
        duration,
        fs,
        seed,
        end_heart_rate=end_heart_rate,
        protocol=protocol,
        **settings,
    )
    return render(Engine(fs=fs, seed=seed, duration=duration, protocol=plan), round(duration * fs))


@checked
def replay(protocol: Any) -> Simulation:
    """Simulate a protocol at its own rate, seed and length; by default 500 Hz and seed 0.

    The log of a console or an `Engine` gives exactly the samples that were played, so the last
    beat may be cut short.

    Parameters
    ----------
    protocol
        A log, or anything else that `load_protocol` takes.

    Returns
    -------
    Simulation
        The recording, and the truth of every beat.

    Examples
    --------
    >>> engine = Engine(fs=250, seed=7, muscle_snr_db=10)
    >>> played = engine.read(1000).leads
    >>> np.array_equal(replay(engine.log).recording.signal, played)
    True
    """
    plan = load_protocol(protocol)
    engine = Engine(fs=plan.fs or 500, seed=plan.seed or 0, protocol=plan)
    return render(engine, max(round(plan.length_s * engine.fs), 1))


def plan_simulation(
    rhythm: str = "sinus",
    heart_rate: float | None = None,
    duration: float = 10,
    fs: float = 500,
    seed: int = 0,
    *,
    end_heart_rate: float | None = None,
    protocol: Any = None,
    **settings: Any,
) -> Protocol:
    """Check the arguments of `simulate` and return them as one protocol, drawing nothing."""
    fs = check_number("fs", fs, *FS_LIMITS)
    duration = check_number("duration", duration, 1 / fs, LONGEST_S)
    steps = [
        make_step(0.0, check_settings({"rhythm": rhythm, "heart_rate": heart_rate, **settings}))
    ]
    if end_heart_rate is not None:
        end = check_number("end_heart_rate", end_heart_rate, 20, 300)
        steps.append(make_step(0.0, {"heart_rate": end, "ramp_s": duration}))
    if protocol is not None:
        steps += load_protocol(protocol).steps
    return Protocol(tuple(steps), fs, check_number("seed", seed, 0, whole=True), duration)


def render(engine: Engine, count: int) -> Simulation:
    """Read `count` samples from a new engine."""
    if count > _MOST_SAMPLES:
        raise EcgError(
            f"{count:,} samples would take {count * 36 * 8 / 1e9:.0f} GB. Ask for at most "
            f"{_MOST_SAMPLES:,}, or read them block by block from ecglib.phantom.Engine."
        )
    empty = engine.read(0)
    leads, clean, electrodes, dipoles = (
        np.empty((count, part.shape[1]))
        for part in (empty.leads, empty.clean, empty.electrodes, empty.dipoles)
    )
    for start in range(0, count, _BLOCK):
        block, rows = engine.read(min(_BLOCK, count - start)), slice(start, start + _BLOCK)
        leads[rows], clean[rows] = block.leads, block.clean
        electrodes[rows], dipoles[rows] = block.electrodes, block.dipoles
    duration_s = count / engine.fs
    episodes = pd.DataFrame(
        [(e.movement, e.start_s, min(e.stop_s, duration_s)) for e in engine._episodes],
        columns=["movement", "start_s", "stop_s"],
    )
    channels = engine._body.sensors(engine._episodes, duration_s) if engine._body else {}
    recording = Recording(
        leads,
        engine.fs,
        engine.leads,
        channels=channels,
        name="phantom",
        calibrated=engine.calibrated,
        simulated=True,
    )
    return Simulation(
        recording,
        engine.truth,
        dipoles,
        electrodes,
        replace(recording, signal=clean, channels={}),
        engine._p_wave_truth(),
        episodes,
    )
