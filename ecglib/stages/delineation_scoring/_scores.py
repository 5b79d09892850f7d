"""Which records each figure of the chapter rests on, and the phrases that say so."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import pandas as pd

from ecglib._wording import count, estimate_in, method_name, method_phrase
from ecglib.errors import EcgError
from ecglib.stages.delineation_scoring._cohort import BOUNDARIES, DelineatorComparison
from ecglib.stages.delineation_scoring._per_record import DelineatorRun
from ecglib.waves import CHOSEN


class Scores:
    """The comparison on `everything`, and the `fair` one on the records that nothing learnt from.

    The `focus` is the user's first own delineator, or else the first listed. `seeding` is
    `Chapter.seeding` of the records.
    """

    def __init__(self, runs: Mapping[str, Sequence[DelineatorRun]], seeding: str = "") -> None:
        self.everything = DelineatorComparison(runs.values())
        if not self.everything.records:
            raise EcgError(
                "Every record served for training or tuning, and on_seen_records lists no "
                "delineator. List some there, or choose other records."
            )
        unseen = self.everything.unseen()
        self.held_out = bool(self.everything.seen and unseen.records)
        self.fair = unseen if self.held_out else self.everything
        self.focus = [*self.fair.own, *self.fair.delineators][0]
        self.total, self.seeding = len(runs), seeding

    def of(self, delineator: str) -> DelineatorComparison:
        """Return the comparison on all records on which a delineator ran, less any it learnt from.

        One that learnt from every record, or whose other records were not kept, gets `fair`.
        """
        everywhere = delineator in self.everything.delineators
        unspoilt = everywhere and not standing(self.everything, delineator)["tuned_on"]
        return self.everything if unspoilt else self.fair

    @cached_property
    def rival(self) -> str | None:
        """The best of the other delineators that matched some point that the focus matched too."""
        others = (name for name in self.fair.ranking()["delineator"] if name != self.focus)
        paired = partial(self.fair.compare, self.focus)
        return next((name for name in others if pd.notna(paired(name)["rms_difference"])), None)

    def against_rival(self) -> str:
        """Word the paired differences of the focus from its rival, if it has one."""
        if self.rival is None:
            return ""
        paired = self.fair.compare(self.focus, self.rival)
        return (
            f"On {self.scope(self.fair)} and the {points_in_words(paired['points'])} that both "
            f"offer, {who(self.focus)} differed from {who(self.rival)}"
            f"{tuned_note(self.fair, self.rival)} by "
            f"{estimate_in(paired, 'difference', '+.1f', 'percentage points')} in F1, and by "
            f"{estimate_in(paired, 'rms_difference', '+.1f', 'ms')} in RMS error."
        )

    def scope(self, comparison: DelineatorComparison, view: str = "alone") -> str:
        """Name the records of a comparison."""
        size = len(comparison.records_in(view))
        if size < self.total:
            return count(size, "unseen record")
        return "all " * self.held_out + count(size, "record")

    def names(self, comparison: DelineatorComparison) -> dict[str, str]:
        """Return each delineator's name in words, starred if it learnt from these records."""
        tuned = comparison.ranking().set_index("delineator")["tuned_on"]
        return {n: method_name(n) + "\u00a0*" * bool(tuned[n]) for n in comparison.delineators}

    def footnote(self, comparison: DelineatorComparison) -> str:
        """Return what a caption must add about the stars and the labels."""
        tuned = bool(comparison.ranking()["tuned_on"].any())
        return " *\u00a0Trained or tuned on these records, or their like." * tuned + self.seeding


def standing(comparison: DelineatorComparison, delineator: str) -> pd.Series:
    """Return a delineator's row of the ranking."""
    return comparison.ranking().set_index("delineator").loc[delineator]


def tuned_note(comparison: DelineatorComparison, delineator: str) -> str:
    """Return the bracket that follows a delineator's name if it learnt from the records."""
    tuned = standing(comparison, delineator)["tuned_on"]
    return " (trained or tuned on such records)" * bool(tuned)


def rows_of(table: pd.DataFrame, delineator: str) -> pd.DataFrame:
    """Return a delineator's rows of a table."""
    return table[table["delineator"] == delineator]


def who(delineator: str) -> str:
    """Return what a sentence calls a delineator."""
    if delineator == CHOSEN:
        return "the delineator with the selected filters"
    return method_phrase(delineator, "delineator")


def points_in_words(points: Sequence[str]) -> str:
    """Count points as boundaries, unless peaks are among them."""
    if not set(points) <= set(BOUNDARIES):
        return count(len(points), "point")
    return f"{len(points)} {'boundary' if len(points) == 1 else 'boundaries'}"
