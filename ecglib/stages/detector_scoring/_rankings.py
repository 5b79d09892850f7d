"""The chapter's two rankings, on all records and on unseen ones, and the words for them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import (
    all_of,
    count,
    detector_named,
    estimate_in,
    held_by,
    listing,
    method_name,
    method_phrase,
)
from ecglib.beats import DETECTORS, OURS
from ecglib.io import Record
from ecglib.stages.detector_scoring._cohort import DetectorComparison

RATES = {"se": ("Se (%)", ".2f"), "ppv": ("PPV (%)", ".2f"), "f1": ("F1 (%)", ".2f")}
CLASS_WORDS = {
    "N": "normal",
    "S": "supraventricular",
    "V": "ventricular",
    "F": "fusion",
    "Q": "paced or unclassified",
}
FEWEST_TESTED = 6  # with fewer subjects, the sign-flip test can reject nothing
LEVEL = 0.05


class Rankings:
    """A comparison as the chapter reports it.

    Attributes
    ----------
    everything, fair
        The comparison on all records, and on those that the default detector has not seen. They
        are the same unless records are `held_out`.
    whole_scope, scope
        What sentences call the records of each.
    own
        The detectors that the user brought.
    labelled
        The records that were scored.
    """

    def __init__(self, comparison: DetectorComparison, records: Sequence[Record]) -> None:
        self.everything, self.records = comparison, list(records)
        self.held_out = bool(comparison.seen and comparison.unseen().labelled)
        self.fair = comparison.unseen() if self.held_out else comparison
        self.own = [name for name in comparison.detectors if name not in DETECTORS]
        self.labelled = self.records_of(comparison)
        self.on_mitdb = all(record.database == "mitdb" for record in self.labelled)
        self.whole_scope = all_of(len(self.labelled), "labelled record")
        unseen = f"{count(len(self.fair.labelled), 'record')} unseen in training"
        self.scope = unseen if self.held_out else self.whole_scope
        self.subjects = len({record.subject for record in self.records_of(self.fair)})

    @cached_property
    def overall(self) -> pd.DataFrame:
        """The ranking on all records."""
        return self.everything.ranking()

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """The fair ranking."""
        return self.fair.ranking() if self.held_out else self.overall

    @property
    def winners(self) -> list[str]:
        """The detectors that share the first place of the fair ranking."""
        first = self.ranking["rank"].fillna(np.inf)
        return self.ranking.loc[first == first.min(), "detector"].tolist()

    @property
    def subject(self) -> str:
        """The detector that the chapter is about: the user's first, or else the best.

        In a tie, one that was trained on the records gives way.
        """
        best = sorted(self.winners, key=lambda name: name == OURS and bool(self.fair.seen))
        return (self.own or best)[0]

    @property
    def subject_records(self) -> DetectorComparison:
        """The records on which the `subject` is judged. A user's detector keeps them all."""
        return self.everything if self.own else self.fair

    def records_of(self, comparison: DetectorComparison) -> list[Record]:
        """Return the labelled records of `everything` or of `fair`."""
        names = set(comparison.labelled)
        return [record for record in self.records if record.name in names]

    @cached_property
    def paired(self) -> pd.DataFrame:
        """The fair differences from the first detector listed."""
        return self.fair.paired()

    def star(self, comparison: DetectorComparison) -> str:
        """Return the note that explains the star in a table of this comparison, after a space."""
        seen = len(comparison.seen)
        which = "these records or their like" if seen == len(comparison.labelled) else ""
        return f" * Trained or tuned on {which or f'{seen} of these records'}." * bool(seen)


def row_of(ranking: pd.DataFrame, detector: str) -> pd.Series:
    """Return one detector's row of a ranking."""
    return ranking[ranking["detector"] == detector].iloc[0]


def labelled_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Name a ranking's detectors for print, and star one that was trained on its records."""
    names = table["detector"].map(method_name)
    names = names.mask(table["detector"] == "kujala2023", names + ", fixed settings")
    return table.assign(detector=names.mask(table["trained_on"] > 0, names + " *"))


def phrase(detector: str) -> str:
    """Return what a sentence calls a detector."""
    return method_phrase(detector, "detector")


def names(detectors: Iterable[str]) -> str:
    """List detectors in a sentence."""
    return listing(detector_named(name) if name in DETECTORS else f"‘{name}’" for name in detectors)


def percent(value: float, spec: str = ".2f") -> str:
    """Word a rate, which is undefined without a beat or a detection to count."""
    return f"{value:{spec}} %" if np.isfinite(value) else "undefined"


def f1_of(row: Any, spec: str = ".2f") -> str:
    """Word the F1 of a row with its interval."""
    if not np.isfinite(row["f1"]):
        return percent(row["f1"])
    return estimate_in(row, "f1", spec, "%")


def holders(comparison: DetectorComparison, detector: str, what: str = "errors") -> str:
    """Say so if a few records hold most of a detector's errors; else return nothing."""
    scores = comparison.per_record().set_index("record")
    scores = scores[scores["detector"] == detector]
    return held_by(scores["fp"] + scores["fn"], what)
