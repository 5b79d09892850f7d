"""The chapter's discussion and conclusion, for any outcome. `chapter` is a `study.Chapter`."""

from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import count, estimate, held_by, listing, sentence
from ecglib.stages.qrs_loop._cohort import HEALTHY, INFARCTION, PUBLISHED, Cohort
from ecglib.stages.qrs_loop._per_record import STEPS
from ecglib.stages.qrs_loop._report import PHRASES, share
from ecglib.stages.qrs_loop._visits import NOTABLE_POINTS
from ecglib.stats import FEWEST_FOR_MEDIAN, interval, resample_medians

_FEWEST_TO_CORRELATE = 8
_STANDING = {
    "within": "which is compatible with",
    "higher": "which is clearly above",
    "lower": "which is clearly below",
    "few": "from too few subjects to be tested against",
}


def write_discussion(chapter: Any, cohort: Cohort) -> None:
    """Argue from the results: the published figures, what sets delta_max, tuning and visits."""
    _published(chapter, cohort)
    _causes(chapter, cohort)
    if len(cohort.methods) > 1:
        _tuning(chapter, cohort)
    _visits(chapter, cohort)


def _standing(row: pd.Series) -> str:
    low, high, published = row["delta_max_low"], row["delta_max_high"], row["published"]
    if np.isnan(low):
        return "few"
    return "higher" if low > published else "lower" if high < published else "within"


def _published(chapter: Any, cohort: Cohort) -> None:
    groups, lead = cohort.groups(), cohort.lead
    if groups.empty:
        chapter.text(
            "The beats stayed within {span} % of the range of their loop. No record has a "
            "diagnosis that @kijonka2024 report on, so their {published:.1f} % for healthy people "
            "gives only a scale."
            + " Simulated beats vary only as much as the simulator is told to, so these figures "
            "test the code and say nothing about hearts." * chapter.simulated,
            span=listing(
                dict.fromkeys(f"{lead['delta_max'].agg(end):.1f}" for end in ("min", "max")),
                last="to",
            ),
            published=PUBLISHED[HEALTHY][3],
        )
        return
    sentences = [
        f"For the {name.lower()} group ({count(row['subjects'], 'subject')}), δmax was "
        f"{estimate(row['delta_max'], row['delta_max_low'], row['delta_max_high'], '.1f', '%')}, "
        f"{_STANDING[_standing(row)]} their {row['published']:.1f} %."
        for name, row in groups.iterrows()
    ]
    text = "The results of {method} can be set beside those of @kijonka2024. {groups}"
    draws = [
        resample_medians(
            lead["delta_max"][lead["diagnosis"] == name], lead["subject"], seed=cohort.seed + number
        )
        for number, name in enumerate((INFARCTION, HEALTHY))
    ]
    low, high = map(float, interval(draws[0] - draws[1]))
    if np.isfinite(low):
        text += (
            " They found more variability after infarction than in health. Here the medians differ "
            "by {gap}, "
        )
        text += (
            "which confirms it."
            if low > 0
            else "which contradicts it."
            if high < 0
            else "so these records can neither confirm nor refute it."
        )
    medians = groups["delta_max"].reindex([INFARCTION, HEALTHY])
    chapter.text(
        text,
        method=PHRASES[cohort.lead_method],
        groups=" ".join(sentences),
        gap=estimate(medians[INFARCTION] - medians[HEALTHY], low, high, "+.1f", "points"),
    )


def _causes(chapter: Any, cohort: Cohort) -> None:
    lead = cohort.lead.set_index("record")
    first, second, third = (lead[step] for step in STEPS)
    rejected = lead["beats"] * lead["rejected_percent"] / 100
    text = "No beat was rejected. "
    if rejected.any():
        text = (
            "On average {rejected:.1f} % of a record’s beats were rejected, against 2.9 to 4.2 % "
            "published, and that lowered δmax in {by_rejection}. {held} "
        )
    text += (
        "Synchronisation lowered δmax in {by_shifts}. What remains is measured against the range "
        "of each axis, and in {smallest} the largest deviation lay on the axis with the smallest."
    )
    rho = np.nan
    if (
        len(lead) >= _FEWEST_TO_CORRELATE
        and min(third.nunique(), lead["smallest_range_mv"].nunique()) > 1
    ):
        rho = third.corr(lead["smallest_range_mv"], method="spearman")
        text += " The rank correlation of δmax with that range was {rho:.2f}."
        if rho < -2 / np.sqrt(len(lead) - 1):  # two standard errors of no correlation
            text += (
                " A high δmax therefore often means a flat loop and not an unsteady heart, so look "
                "at the loop before reading it as disease."
            )
    chapter.text(
        text,
        by_rejection=share((second < first).sum(), len(lead)),
        by_shifts=share((third < second).sum(), len(lead)),
        rejected=lead["rejected_percent"].mean(),
        held=held_by(rejected, "rejected beats"),
        smallest=share(lead["worst_on_smallest_axis"].sum(), len(lead)),
        rho=rho,
    )


def _tuning(chapter: Any, cohort: Cohort) -> None:
    sentences = []
    for row in cohort.tuning().itertuples():
        where = (
            f"the {count(row.records, 'record')} that it was {'not ' * (not row.tuned_on)}tuned on"
        )
        gap = estimate(row.difference, row.difference_low, row.difference_high, "+.1f", "points")
        sentences.append(
            f"On {where}, it gave a median of {row.default:.1f} % against {row.kijonka2024:.1f} % "
            f"by Kijonka’s method, and the median paired difference was {gap}."
        )
    chapter.text(
        "The workbench’s variant must be judged apart from its tuning. {sentences} Even on new "
        "records a lower figure does not show a truer loop, since the variant filters out noise "
        "and minimises the very deviation that is reported. Quote Kijonka’s method beside "
        "published figures, and never mix the two.",
        sentences=" ".join(sentences),
    )


def _halves(cohort: Cohort) -> pd.DataFrame:
    """Return the size of the change in delta_max from each record's first half to its second."""
    first, second = (cohort.lead[f"delta_max_{half}_half"] for half in ("first", "second"))
    points = (second - first).abs()
    return pd.DataFrame(
        {"points": points, "relative": points > first * NOTABLE_POINTS / 100}
    ).dropna()


def _visits(chapter: Any, cohort: Cohort) -> None:
    halves, changes = _halves(cohort), cohort.changes
    if halves.empty and changes.empty:
        return
    text = (
        "@kijonka2024 take a change in δmax of more than {limit} % between visits as a sign that "
        "the patient’s state has changed. "
    )
    if len(halves):
        text += (
            "The two halves of one record show how far δmax moves within a single sitting: by "
            + (
                "a median of {median:.1f} percentage points, and at most {most:.1f}. "
                if len(halves) > 1
                else "{most:.1f} percentage points. "
            )
            + "Read as a relative change, the threshold is crossed in {relative}; read as "
            "percentage points, as here, in {points}. "
        )
    if len(changes):
        text += (
            "Between visits, the median size of the change was {between:.1f} points. A change has "
            "no interval of its own, and noise and electrode positions enter it too, so one beyond "
            "the threshold is a reason to look at both loops and not a diagnosis."
        )
    else:
        text += (
            "A second visit would add the moving of electrodes, so the threshold remains untested."
        )
    chapter.text(
        text,
        limit=NOTABLE_POINTS,
        median=halves["points"].median(),
        most=halves["points"].max(),
        relative=share(halves["relative"].sum(), len(halves)),
        points=share((halves["points"] > NOTABLE_POINTS).sum(), len(halves)),
        between=changes["change_points"].abs().median(),
    )


def write_conclusion(chapter: Any, cohort: Cohort) -> None:
    """Answer the chapter's question."""
    standings = {name: _standing(row) for name, row in cohort.groups().iterrows()}
    verbs = {"within": "is compatible with", "higher": "is above", "lower": "is below"}
    clauses = [
        f"{verb} the published figure for the {listing(names)} group{'s' * (len(names) > 1)}"
        for standing, verb in verbs.items()
        if (names := [name.lower() for name, own in standings.items() if own == standing])
    ]
    text = "A representative loop was found for {found}"
    text += (
        ", leaving out {rejected:.1f} % of the beats" * bool(cohort.lead["rejected_percent"].any())
        + ". "
    )
    if clauses:
        text += "By {method}, the variability about it {clauses}."
        text += " That method was tuned on this measure." * (cohort.lead_method == "default")
    else:
        text += "A comparison with published figures needs {fewest} real subjects of one diagnosis."
    if len(cohort.changes):
        text += " {notable} between visits exceeded {points} percentage points."
    else:
        text += " Whether the variability tracks a patient between visits could not be tested."
    chapter.conclusion(
        text,
        found=share(len(cohort.lead), len(cohort.records)),
        rejected=cohort.lead["rejected_percent"].mean(),
        method=PHRASES[cohort.lead_method],
        clauses=listing(clauses),
        fewest=FEWEST_FOR_MEDIAN,
        notable=sentence(
            count(n, "change") if (n := cohort.changes["notable"].sum()) else "no change"
        ),
        points=NOTABLE_POINTS,
    )
