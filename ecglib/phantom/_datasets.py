"""Simulations as records, and the simulated datasets that a study can name."""

import json
import zlib
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib.errors import EcgError
from ecglib.io import Record
from ecglib.phantom._movement import Body, Episode
from ecglib.phantom._protocol import Protocol
from ecglib.phantom._settings import HEARTS, Settings, is_recording
from ecglib.phantom._simulate import Simulation, plan_simulation, simulate
from ecglib.recording import POINTS, Channel, Recording

_LONGEST_KEPT_S = 300

SIGNAL_S = 30
_ARRHYTHMIAS = (
    "atrial_tachycardia",
    "paroxysmal_atrial_tachycardia",
    "supraventricular_tachycardia",
    "sinus_arrhythmia",
    "nodal_rhythm",
    "premature_atrial",
    "premature_nodal",
    "first_degree_block",
    "second_degree_block",
    "third_degree_block",
    "right_bundle_branch_block",
    "left_bundle_branch_block",
)


_LIGHT_NOISE = {"wander_snr_db": 18, "muscle_snr_db": 30}
_MIXED: dict[str, dict[str, Any]] = {
    "sinus": {"heart_rate": 68},
    "tachycardia_muscle": {"heart_rate": 125, "muscle_snr_db": 12},
    "bradycardia_wander": {"heart_rate": 44, "wander_snr_db": 0, "mains_mv": 0.04},
    "ectopics_motion": {
        "heart_rate": 78,
        "pvc_fraction": 0.12,
        "pac_fraction": 0.08,
        "motion_snr_db": 6,
    },
    "bigeminy": {"rhythm": "bigeminy"},
    "fibrillation": {"rhythm": "atrial_fibrillation"},
    "wenckebach": {"rhythm": "second_degree_block"},
    "left_block": {"rhythm": "left_bundle_branch_block"},
    "paced": {"rhythm": "paced"},
    "inferior_infarction": {"heart_rate": 84, "infarction": "inferior"},
}


@lru_cache(maxsize=1)
def _latest_simulation(settings: str) -> Simulation:
    """A record's signal and labels are asked for in turn, and all come from one simulation."""
    return simulate(**json.loads(settings))


@checked
@dataclass(frozen=True)
class PhantomRecord(Record):
    """A record that is simulated when it is read.

    Parameters
    ----------
    name
        What tables call the record.
    settings
        Keywords of `simulate`.

    Examples
    --------
    >>> len(PhantomRecord("slow", {"heart_rate": 40, "duration": 30}).beats())
    20
    """

    name: str
    settings: dict[str, Any] = field(default_factory=dict, hash=False)
    database: str = field(default="phantom", init=False)

    def __post_init__(self) -> None:
        given = self.settings
        if not isinstance(given, dict) or not all(isinstance(key, str) for key in given):
            raise EcgError(
                f"Phantom record {self.name!r} needs a mapping such as {{heart_rate: 40}}."
            )
        try:
            self._plan()
        except EcgError as error:
            raise EcgError(f"Phantom record {self.name!r}: {error}") from error

    def _plan(self) -> Protocol:
        return plan_simulation(**self.settings)

    @property
    def simulated(self) -> bool:
        """Always true."""
        return True

    @property
    def files(self) -> tuple[Path, ...]:
        """The protocol, source and noise files that the settings name."""
        named = [self.settings.get("protocol")]
        for step in self._plan().steps:
            named += [step.changes.get("source"), step.changes.get("motion_record")]
        files: list[Path] = []
        for name in named:
            if isinstance(name, str | Path) and name not in (*HEARTS, "daniel"):
                path = Path(name)
                wfdb = [path.with_suffix(suffix) for suffix in (".hea", ".dat")]
                files += [p for p in wfdb if p.exists()] if path.suffix in ("", ".hea") else [path]
        return tuple(dict.fromkeys(files))

    def simulation(self) -> Simulation:
        """Run the simulation."""
        try:
            text = json.dumps(self.settings)
        except TypeError:  # a source or a protocol was given as an object
            text = ""
        if not text or self.files or self._plan().length_s > _LONGEST_KEPT_S:
            return simulate(**self.settings)
        return deepcopy(_latest_simulation(text))

    def read(self) -> Recording:
        """Simulate the twelve leads."""
        return replace(self.simulation().recording, name=self.name)

    def _labelled(self) -> Simulation | None:
        """The simulation, unless it plays a recording, whose beats the phantom does not know."""
        if any(is_recording(step.changes.get("source")) for step in self._plan().steps):
            return None
        return self.simulation()

    def beats(self) -> pd.DataFrame | None:
        """The true R peaks and their WFDB codes."""
        if (simulation := self._labelled()) is None:
            return None
        return simulation.truth[["r_peak", "symbol"]].rename(columns={"r_peak": "sample"})

    def waves(self) -> pd.DataFrame | None:
        """The true boundaries over all leads. A P wave hidden in a T wave is left unlabelled."""
        if (simulation := self._labelled()) is None:
            return None
        waves = simulation.truth[list(POINTS)].astype(float)
        hidden = simulation.p_waves.loc[simulation.p_waves["hidden"], "p_peak"]
        waves.loc[waves["p_peak"].isin(hidden), list(POINTS[:3])] = np.nan
        waves.insert(0, "lead", "")
        return waves

    def info(self) -> dict[str, str]:
        """The rhythm at the start, and any infarction."""
        settings = Settings()
        for step in self._plan().steps:
            settings = settings if step.at_s else replace(settings, **step.changes)
        infarction = f"{settings.infarction} infarction, " if settings.infarction else ""
        return {"rhythm": settings.rhythm.replace("_", " "), "diagnosis": f"{infarction}simulated"}


@dataclass(frozen=True)
class MovementRecord(PhantomRecord):
    """An ECG device with its own accelerometer, worn with sensors that keep another time.

    What happens at time t on the ECG shows in `sensors` at t + `sensor_delay_s`.
    """

    sensor_delay_s: float = 0.65

    def read(self) -> Recording:
        """Simulate the leads, with channels ``device_acc_x``, ``_y`` and ``_z``."""
        recording = super().read()
        device = {f"device_acc_{axis}": recording.channels[f"chest_acc_{axis}"] for axis in "xyz"}
        return replace(recording, channels=device)

    def clean(self) -> Recording:
        """Simulate the same leads without any disturbance."""
        return replace(self.simulation().clean, name=self.name)

    def movements(self) -> pd.DataFrame:
        """Return each `movement` with its `start_s` and `stop_s`, on the ECG's clock."""
        return self.simulation().episodes

    def sensors(self) -> dict[str, Channel]:
        """Simulate the sensors at every site, on their own clock."""
        plan = self._plan()
        episodes = [Episode(*row) for row in self.movements().itertuples(index=False)]
        return Body(plan.seed or 0).sensors(episodes, plan.length_s, self.sensor_delay_s)


def daniel_signals() -> list[dict[str, Any]]:
    """Return the settings of each signal, in the table's order.

    The table prints 0.01 mV for the ST level of the last four; the series suggests 0.1 mV, which
    is used here. Like a bench simulator, these signals have no variability and no breathing.
    """
    adult = (30, 40, 45, 60, 80, 90, 100, 120, 140, 160, 180, 200, 220)
    signals: list[dict[str, Any]] = [{"heart_rate": rate} for rate in adult]
    signals += [{"heart_rate": r, "source": "paediatric"} for r in (30, 40, 60, 80, 100, 120, 140)]
    signals += [{"rhythm": rhythm} for rhythm in _ARRHYTHMIAS]
    signals += [
        {"heart_rate": 80, "amplitude": amplitude, "st_shift_mv": shift}
        for shift in (-0.1, -0.05, 0, 0.05, 0.1)
        for amplitude in (0.5, 1.5, 1, 2)
        if (amplitude, shift) != (1, 0)  # that is signal 5
    ]
    plain = {"rhythm": "sinus", "heart_rate": None, "source": "adult", "amplitude": 1}
    steady = {"st_shift_mv": 0, "variability": 0, "breathing": 0}
    return [plain | steady | signal for signal in signals]


def daniel_protocol() -> dict[str, Any]:
    """Return the signals as one protocol, 30 s each."""
    steps = [{"at_s": SIGNAL_S * index} | signal for index, signal in enumerate(daniel_signals())]
    return {"duration_s": SIGNAL_S * len(steps), "steps": steps}


def _seeded(name: str, seed: int, settings: dict[str, Any]) -> dict[str, Any]:
    return {**settings, "seed": zlib.crc32(f"{seed}/{name}".encode())}


def _mixed(seed: int) -> list[PhantomRecord]:
    return [
        PhantomRecord(
            name,
            _seeded(name, seed, {"duration": 30, "individual": number, **_LIGHT_NOISE, **settings}),
        )
        for number, (name, settings) in enumerate(_MIXED.items())
    ]


def _rest(seed: int) -> list[PhantomRecord]:
    records = []
    for number, rate in enumerate((62, 55, 71, 80)):
        name, settings = f"rest_{number + 1}", {"heart_rate": rate, "individual": number}
        records.append(
            PhantomRecord(name, _seeded(name, seed, {"duration": 30, **settings, **_LIGHT_NOISE}))
        )
    return records


def _exercise(seed: int) -> list[PhantomRecord]:
    ramp = {"heart_rate": 60, "end_heart_rate": 150, "duration": 240, "pvc_fraction": 0.03}
    noise = {"wander_snr_db": 8, "muscle_snr_db": 18, "motion_snr_db": 24, "mains_mv": 0.02}
    return [PhantomRecord("exercise", _seeded("exercise", seed, ramp | noise))]


def _daniel(seed: int) -> list[PhantomRecord]:
    return [
        PhantomRecord(f"{number:02}", _seeded(str(number), seed, {"duration": SIGNAL_S, **signal}))
        for number, signal in enumerate(daniel_signals(), 1)
    ]


def _movement(seed: int) -> list[PhantomRecord]:
    """Pyysing's protocol: a heel drop, then four movements with rest between."""
    steps = [{"at_s": 5, "movement": "heel_drop"}, {"at_s": 8, "movement": None}]
    for number, movement in enumerate(("roll", "wire_pull", "arm_rotation", "stairs")):
        start = 20 + 30 * number
        steps += [{"at_s": start, "movement": movement}, {"at_s": start + 20, "movement": None}]
    common = {"duration": 140, "fs": 250, "protocol": steps, "muscle_snr_db": 35}
    return [
        MovementRecord(
            name,
            _seeded(name, seed, {"individual": number, "heart_rate": 66 + 7 * number, **common}),
        )
        for number, name in enumerate(("mover_1", "mover_2", "mover_3"))
    ]


DATASETS: dict[str, Callable[[int], list[PhantomRecord]]] = {
    "phantom": _mixed,
    "phantom_rest": _rest,
    "phantom_exercise": _exercise,
    "phantom_daniel": _daniel,
    "phantom_movement": _movement,
}
