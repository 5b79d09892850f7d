"""The chapter's discussion and conclusion. `chapter` is a `study.Chapter`."""

from typing import Any

import pandas as pd

from ecglib._wording import count, held_by, listing, record_name, say
from ecglib.beats import HUMAN, Species, is_animal
from ecglib.stages.measures._cohort import HEADINGS, Cohort, number_of

_COMPARED = {
    "heart_rate_bpm": "heart rate",
    "rmssd_ms": "RMSSD",
    "sdnn_ms": "SDNN",
    "qtc_fridericia_ms": "QTcF",
}
_FEWEST_COMPARED = 3  # subjects in a condition
_MARKED_CHANGE = 1.1
_STANDARD_S = 270  # nine tenths of the Task Force's five minutes


def write_discussion(chapter: Any, cohort: Cohort, species: Species = HUMAN) -> None:
    """Say what the values rest on, how much the beats' types matter, and what can be compared."""
    for said in (_on_support(cohort), _on_types(cohort), _on_conditions(cohort)):
        say(chapter, *said)
    short = (cohort.records["duration_s"] < _STANDARD_S).sum()
    if short and not is_animal(species) and cohort.records["rmssd_ms"].count():
        total = len(cohort.records)
        chapter.text(
            "Short-term HRV in people is conventionally taken from five minutes [@taskforce1996]. "
            "{which} shorter, so SDNN and LF should not be set beside published norms. Heart rate "
            "and RMSSD depend less on length, and are the safer measures to report.",
            which=f"{short} of the {total} records {'is' if short == 1 else 'are'}"
            if short < total
            else f"{'The' if total == 1 else 'Every'} record here is",
        )


def write_conclusion(chapter: Any, cohort: Cohort) -> None:
    """Answer the chapter's question."""
    table, names = (
        cohort.records,
        {"heart_rate_bpm": "a heart rate", "rmssd_ms": "an RMSSD", "qt_ms": "a QT interval"},
    )
    if table[list(names)].count().isin([0, len(table)]).all():
        given = listing(text for key, text in names.items() if table[key].count())
        whose = "the record" if len(table) == 1 else f"each of the {len(table)} records"
        said = [f"The signal of {whose} supports {given or 'none of the main measures'}."]
    else:
        given = listing(f"{text} in {table[key].count() or 'none'}" for key, text in names.items())
        said = [f"Of the {len(table)} records, the signal supports {given}."]
    if affected := len(_inflation(cohort)):
        said.append(
            f"In {count(affected, 'record')}, RMSSD depends on which beats are taken as normal, so "
            "those types should be checked before it is quoted."
        )
    if len(_largest_conditions(cohort)) == 2:
        said.append("Differences between the groups are described, and not tested.")
    chapter.conclusion("{text}", text=" ".join(said))


def _on_support(cohort: Cohort) -> list[str]:
    table = cohort.records.set_index("record")
    lost_s = (table["duration_s"] * (1 - table["usable_percent"] / 100)).round(1)
    return [
        f"The variability rests on {count(table['nn_intervals'].sum(), 'NN interval')} among "
        f"{count(table['beats'].sum(), 'usable beat')}.",
        cohort.cautions(),
        held_by(lost_s, "time that was left out"),
        "The workbench’s networks learnt from the simulator that made these records, so real "
        "ones will be harder to measure."
        * bool(table["simulated"].all() and table["beats_from"].eq("default").any()),
    ]


def _inflation(cohort: Cohort) -> pd.Series:
    """Return RMSSD of all intervals over that of NN, for the records where this matters."""
    ratios = cohort.rmssd_of_all_intervals() / cohort.records.set_index("record")["rmssd_ms"]
    return ratios[ratios > _MARKED_CHANGE]


def _on_types(cohort: Cohort) -> list[str]:
    table = cohort.records.set_index("record")
    other = table["beats"] - table["n_beats"]
    if not other.any():
        return ["Every usable beat was typed as normal." * bool(table["beats"].any())]
    said = [
        f"The type of {count(other.sum(), 'beat')} ({100 * other.sum() / table['beats'].sum():.1f} "
        "%) was ectopic or unknown.",
        held_by(other, "beats that were not normal"),
    ]
    if (ratios := _inflation(cohort)).empty:
        measured = bool(table["rmssd_ms"][other > 0].count())
        return [*said, "Keeping their intervals would raise no RMSSD by over a tenth." * measured]
    worst = ratios.idxmax()
    values = table.loc[worst, "rmssd_ms"], cohort.rmssd_of_all_intervals()[worst]
    return [
        *said,
        "Keeping their intervals would raise RMSSD by over a tenth in "
        f"{count(len(ratios), 'record')}: in record {record_name(str(worst))}, "
        f"from {values[0]:.1f} to {values[1]:.1f} ms. RMSSD is there only as good as the types, so "
        "the beats should be looked at before it is quoted.",
    ]


def _largest_conditions(cohort: Cohort) -> list[str]:
    table = cohort.records[~cohort.records["condition"].isin(["", "not given"])]
    sizes = table.groupby("condition", sort=False)["subject"].nunique()
    return list(sizes.sort_values(ascending=False, kind="stable").index[:2])


def _on_conditions(cohort: Cohort) -> list[str]:
    if len(groups := _largest_conditions(cohort)) < 2:
        return []
    table = cohort.by_condition().set_index(["measure", "condition"])
    apart, overlapping = [], []
    for measure, name in _COMPARED.items():
        one, other = (table.loc[measure, group] for group in groups)
        if min(one["subjects"], other["subjects"]) < _FEWEST_COMPARED:
            continue
        if one["q1"] > other["q3"] or other["q1"] > one["q3"]:
            unit = HEADINGS[measure].partition("(")[2].rstrip(")")
            medians = " against ".join(number_of(row["median"], measure) for row in (one, other))
            apart.append(f"{name} (medians {medians} {unit})")
        else:
            overlapping.append(name)
    if not apart and not overlapping:
        return ["Too few subjects have values in each group for the groups to be compared."]
    largest = " two largest" * (cohort.records["condition"].nunique() > 2)
    parts = [
        f"lie apart for {listing(apart)}" * bool(apart),
        f"overlap for {listing(overlapping)}" * bool(overlapping),
    ]
    return [
        f"Between the{largest} groups, ‘{groups[0]}’ and ‘{groups[1]}’, the middle halves of the "
        f"records {', and '.join(filter(None, parts))}.",
        "That describes these records and is no test. The groups may also differ in age, treatment "
        "or activity, and variability falls as the heart rate rises.",
    ]
