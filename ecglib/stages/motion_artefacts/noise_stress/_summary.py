"""A finished stress test with its settings, and the phrases that the chapter uses for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ecglib._brief import brief
from ecglib._wording import count, number
from ecglib.beats import DETECTORS, OURS, trained_on
from ecglib.io import Record
from ecglib.stages.motion_artefacts.noise_stress._cohort import NoiseStress
from ecglib.stages.motion_artefacts.noise_stress._per_record import SYNTHETIC, StressResult

DEFINITIONS = {
    "rms": "ratio of variances",
    "pyysing": "Pyysing’s definition",
    "nst": "PhysioNet’s definition",
}
_NOISES = {"em": "electrode-motion noise", "ma": "muscle noise", "bw": "baseline wander"}


@brief
@dataclass(frozen=True, eq=False)
class StressTest:
    """What the chapter is written from.

    Attributes
    ----------
    unseen
        The results on records that nothing was fitted on, or on all if there are none.
    records, settings
        What `stress_record` was given.
    f1_limit
        The F1, in percent, that a detector should reach.
    """

    unseen: NoiseStress
    records: Sequence[Record]
    settings: Mapping[str, Any]
    f1_limit: float

    def _title(self) -> str:
        return self.stress._title()

    def _rows(self) -> list[tuple[object, ...]]:
        return self.stress._rows()

    @cached_property
    def everything(self) -> NoiseStress:
        """The results on all records."""
        return self.unseen.on_every_record() if self._some_seen else self.unseen

    @property
    def _some_seen(self) -> bool:
        return self.unseen.compared != self.unseen.records

    @property
    def stress(self) -> NoiseStress:
        """The results on which detectors are compared. Only ours is a reason to omit records."""
        return self.unseen if OURS in self.unseen.detectors else self.everything

    @property
    def narrowed(self) -> bool:
        """Whether the comparison omits records."""
        return self.stress is not self.everything

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """The detectors by mean F1."""
        return self.stress.ranking(f1_limit=self.f1_limit)

    @cached_property
    def in_unseen_noise(self) -> NoiseStress | None:
        """The trial in simulated noise, if the default detector has met the recorded one."""
        return self.unseen.trial("in_unseen_noise")

    @cached_property
    def as_pyysing(self) -> NoiseStress | None:
        """The trial at 5 dB by Pyysing's definition."""
        return self.unseen.trial("as_pyysing")

    @cached_property
    def findings(self) -> pd.DataFrame:
        """Pyysing's findings, tested on that trial."""
        return self.as_pyysing.thesis() if self.as_pyysing else pd.DataFrame()

    @cached_property
    def prediction(self) -> pd.DataFrame:
        """How well the quality index tells each detector's errors."""
        return self.unseen.prediction()

    @property
    def own(self) -> list[str]:
        """The user's own detectors."""
        return [name for name in self.unseen.detectors if name not in DETECTORS]

    @property
    def simulated(self) -> bool:
        """Whether the noise or any record is simulated."""
        return isinstance(self.settings["noise"], str) or any(r.simulated for r in self.records)

    @property
    def met_noise(self) -> bool:
        """Whether the default detector is tested in a noise record that it was trained on."""
        return self.unseen.noise_related and OURS in self.unseen.detectors

    @property
    def like_pyysing(self) -> bool:
        """Whether the records and the noise are of the kind that Pyysing used."""
        em = self.unseen.noise_related and self.settings["noise"].name == "em"
        return em and all(record.database == "mitdb" for record in self.records)

    @property
    def noise(self) -> str:
        """The noise, in words."""
        return noise_phrase(self.settings["noise"])

    @property
    def rule(self) -> str:
        """The definition of the SNR, in words."""
        return DEFINITIONS[self.settings["definition"]]

    @property
    def level(self) -> str:
        """The SNR at which single figures are quoted, with its definition."""
        return f"{decibels(self.unseen.reference_db)} ({self.rule})"

    @property
    def noun(self) -> str:
        """What one record is called."""
        return "simulated " * all(record.simulated for record in self.records) + "record"

    @property
    def test_set(self) -> str:
        """The compared records, in words."""
        unseen = self.stress.held_out and OURS in self.stress.detectors
        return count(len(self.stress.compared), "unseen " * unseen + self.noun)

    def at_reference(self, stress: NoiseStress) -> pd.DataFrame:
        """Return the judged scores at the quoted SNR, indexed by detector, with the best first."""
        table = stress.judged(self.f1_limit)
        table = table[table["snr_db"] == stress.reference_db].set_index("detector", drop=False)
        return table.rename_axis(None).sort_values("f1", ascending=False, kind="stable")


def any_unseen(records: Sequence[Record]) -> bool:
    """Tell whether any record took no part in training the networks."""
    return not all(map(trained_on, records))


def stress_test(
    results: Mapping[str, StressResult],
    records: Sequence[Record],
    settings: Mapping[str, Any],
    f1_limit: float,
) -> StressTest | None:
    """Sum up the results of `stress_record`. Without any, the part is off and this is None."""
    if not results:
        return None
    return StressTest(NoiseStress(results, seed=settings["seed"]), records, settings, f1_limit)


def noise_phrase(noise: Record | str) -> str:
    """Name a simulated noise or a noise record in words."""
    if isinstance(noise, str):
        return f"simulated {_NOISES[SYNTHETIC[noise]]}"
    if noise.database == "nstdb" and noise.name in _NOISES:
        return f"recorded {_NOISES[noise.name]}"
    return f"the noise of the record ‘{noise.name}’"


def decibels(level: float) -> str:
    """Word an SNR."""
    return f"{number(level, 'g')} dB"
