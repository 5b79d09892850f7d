"""The chapter's words on the search for each point's filter: data, results and discussion."""

from collections.abc import Callable, Mapping, Sequence
from statistics import median_low
from typing import Any

import pandas as pd

from ecglib._wording import count, estimate, held_by, listing, method_phrase, number, side_of_zero
from ecglib.beats import trained_on
from ecglib.filters import FilterChoice, daniel_choice, describe_filter
from ecglib.io import Record
from ecglib.stages.filter_selection._cohort import (
    choice_table,
    compare_choices,
    least_loss_ms,
    loss_by_record,
    scored_points,
    summarise_scores,
)
from ecglib.stages.filter_selection._excerpts import training_note
from ecglib.stages.filter_selection._fidelity import Bench
from ecglib.stages.filter_selection._per_record import BASELINE, DANIEL, SEARCH, Tally
from ecglib.stages.filter_selection._report_waveform import is_preset, waveform_conclusion
from ecglib.stages.filter_selection._verdicts import Fidelity
from ecglib.waves import DELINEATORS, POINT_LABELS, WAVES, delineator_citations

_FEW_SUBJECTS = 10
_QRS_BOUNDS = ("qrs_on", "qrs_off")
_SLOW_WAVES = (*WAVES["P"], *WAVES["T"])


def write_split(
    chapter: Any, choose_on: Sequence[Record], report_on: Sequence[Record], duration_s: float
) -> None:
    """Say how the records were split, and save each one's split."""

    def size(records: Sequence[Record]) -> str:
        subjects = len({record.subject for record in records})
        people = f" of {count(subjects, 'subject')}" * (subjects < len(records))
        return count(len(records), "record") + people

    chapter.text(
        "The records were split by subject. Filters were chosen on the first split, {first}, and "
        "the search was tested on the second, {second}. {lot}Up to {seconds:g} s of each record "
        "was used.",
        lot="Subjects that the workbench's networks have seen had priority for the first. "
        * (len({trained_on(record, "delineator") for record in (*choose_on, *report_on)}) > 1),
        first=size(choose_on),
        second=size(report_on),
        seconds=duration_s,
    )
    parts = {"choose": choose_on, "report": report_on}
    rows = [(record.name, split) for split, records in parts.items() for record in records]
    chapter.table("split", pd.DataFrame(sorted(rows), columns=["record", "split"]), report=False)


def write_settings(
    chapter: Any, delineator: str, baseline: Any, edges: Sequence[float], orders: Sequence[int]
) -> None:
    """Name the delineator, the baseline and the grid."""
    papers = "(@sec:networks)" if delineator == "default" else "{papers}"
    if not (keys := delineator_citations([delineator])) and delineator != "default":
        papers = ""
    chapter.text(
        f"The search used {{delineator}} {papers}".strip()
        + ", with {baseline} as the baseline. The grid held upper edges of {edges} Hz at "
        "{orders}.",
        delineator=method_phrase(delineator, "delineator"),
        papers=chapter.cite(*keys),
        baseline=_baseline_name(baseline),
        edges=listing((f"{hz:g}" for hz in edges), most=20),
        orders=f"order{'s' * (len(orders) > 1)} {listing(orders, most=20)}",
    )


def write_search(
    chapter: Any,
    choice: FilterChoice,
    scores: pd.DataFrame,
    tallies: Mapping[str, Tally],
    candidates: Mapping[str, Any],
    *,
    draw: Callable[[pd.DataFrame], Any],
) -> None:
    """Write the loss over the grid, from the second step's `tallies`, and the winners."""
    points = scored_points(scores)
    chapter.table("search", scores, report=False)
    gridded = bool(set(points) - {"r_peak"})
    chapter.text(
        "@fig:search shows how the loss (@eq:loss) depends on band and order. " * gridded
        + "@tbl:choice gives the winners, which are saved for later stages."
    )
    if gridded:
        pooled = summarise_scores(tallies, by_lead=False)
        chapter.figure(
            "search",
            draw(pooled.assign(loss_ms=pooled["loss_ms"].where(pooled["point"].isin(points)))),
            "Loss over the grid on the first split, with the leads pooled. A star marks the least "
            "loss, which the title gives.",
        )
    table = choice_table(choice, candidates)
    chapter.table(
        "choice",
        table,
        "The filter chosen for each lead and point. An entry such as 20/2 is a band-pass from 0.5 "
        "to 20 Hz of order 2.",
        columns={"Point": "Point", **{lead: (lead, "method") for lead in choice.leads}},
        rows=table[table["Point"].isin([POINT_LABELS[point] for point in points])],
    )


def write_held_out(
    chapter: Any,
    comparison: pd.DataFrame,
    tallies: Mapping[str, Tally],
    records: Sequence[Record],
    baseline: FilterChoice,
    *,
    draw: Callable[[pd.DataFrame], Any],
) -> None:
    """Write how the choice fared against the `baseline` on the second split."""
    shown = comparison[comparison["point"].isin([*scored_points(comparison), "all"])]
    before, after = (_rows(shown, name) for name in (BASELINE, SEARCH))
    own = baseline.delineator not in DELINEATORS or not is_preset(baseline.filter)
    (chapter.headline if own else chapter.finding)(
        "On {n:count record} kept out of the search, a filter for each lead and point took the "
        "error of {delineator}, with misses and false points charged, from {before:.1f} to "
        "{after:.1f} ms: a gain of {gain}{doubt}. {caution}",
        n=len(tallies),
        delineator=method_phrase(baseline.delineator, "delineator"),
        before=before.loc["all", "loss_ms"],
        after=after.loc["all", "loss_ms"],
        gain=_gain(after.loc["all"]),
        doubt=", which may be chance" * (_outcome(after.loc["all"]) == "open"),
        caution=training_note(records, baseline.delineator),
    )
    chapter.value("gain_ms", after.loc["all", "gain_ms"], ".1f")
    leads = dict.fromkeys(lead for tally in tallies.values() for lead in tally.leads)
    left_out = [label for point, label in POINT_LABELS.items() if point not in after.index]
    chapter.text(
        "The test covered {labels:count label} in {leads} (@tbl:held_out and @fig:held_out).{rest}",
        labels=after.loc["all", ["tp", "fn"]].sum(),
        leads=f"lead{'s' * (len(leads) > 1)} {listing(leads, most=12)}",
        rest=f" It leaves out the {listing(left_out)}, which the records do not label or the "
        "delineator never gave." * bool(left_out),
    )
    chapter.table("held_out_by_lead", summarise_scores(tallies), report=False)
    chapter.table(
        "held_out",
        comparison,
        "Delineation on the second split, with the leads pooled, under the baseline ({design}) and "
        "under the filters from the search. An error is given as mean ± SD. The gain is the fall "
        "in loss, with its 95 % CI.",
        columns={
            "label": "Point",
            "f1_before": ("F1, baseline (%)", ".1f"),
            "f1": ("F1, search (%)", ".1f"),
            "before": ("Error, baseline (ms)", "{mean_ms_before:.1f} ± {sd_ms_before:.1f}"),
            "after": ("Error, search (ms)", "{mean_ms:.1f} ± {sd_ms:.1f}"),
            "gain": ("Gain (ms)", "{gain}"),
        },
        rows=after.join(before, rsuffix="_before").assign(
            gain=[_gain(row, "", "") for _, row in after.iterrows()]
        ),
        design=describe_filter(baseline.filter),
    )
    chapter.figure(
        "held_out",
        draw(shown),
        "Loss on the second split, and the gain on the baseline with its 95 % CI.",
    )


def discuss_search(
    chapter: Any,
    choice: FilterChoice,
    scores: pd.DataFrame,
    comparison: pd.DataFrame,
    tallies: Mapping[str, Tally],
) -> None:
    """Argue whether the search paid, where and why, and set it beside Daniel's."""
    shown = comparison[comparison["point"].isin([*scored_points(comparison), "all"])]
    before, after = (_rows(shown, name) for name in (BASELINE, SEARCH))
    overall, subjects = after.loc["all"], len({tally.subject for tally in tallies.values()})
    said = [
        {
            "better": "Filtering each point separately helps on subjects that it was not tuned on.",
            "worse": "The filters from the search did worse than the baseline on new subjects.",
            "same": "The search found nothing that improves on the baseline.",
            "open": "The second split cannot tell whether filtering each point separately helps.",
        }[_outcome(overall)]
    ]
    if subjects == 1:
        said.append("It holds one subject, so the gain has no interval.")
    elif subjects < _FEW_SUBJECTS:
        said.append(f"With only {subjects} subjects, the intervals are likely to be too narrow.")
    said += _where_it_gains(before.drop("all"), after.drop("all"))
    said.append(
        f"The loss was {least_loss_ms(scores):.1f} ms on the records that the filters were chosen "
        f"on, against {overall['loss_ms']:.1f} ms on the others."
    )
    spread = "That loss is not held by a few records." * (len(tallies) > 6)
    losses = loss_by_record(tallies, SEARCH)
    said.append(held_by(losses, "remaining loss") or spread)
    said.append(
        "The saved choice can be used with this delineator on similar recordings."
        if _outcome(overall) == "better"
        else "Unless more labelled subjects show a gain, a single filter is the simpler choice."
    )
    chapter.text("**The fiducial points.** {text}", text=" ".join(said))
    if DANIEL in set(comparison["choice"]):
        _beside_daniel(chapter, choice, tallies)
    else:
        chapter.text(
            "@daniel2023 searched the filters of another delineator, so those results are not "
            "comparable with these."
        )


def write_conclusion(
    chapter: Any, fidelity: Fidelity, bench: Bench, comparison: pd.DataFrame
) -> None:
    """Answer both of the chapter's questions."""
    points = {
        "better": "For timing the waves, a filter for each lead and point is worth the trouble, "
        "but it has to be chosen for the delineator in use.",
        "worse": "For timing the waves, keep the baseline: the filters chosen for each lead and "
        "point did not carry over to new subjects.",
        "same": "For timing the waves, the baseline filter is as good as any that was tried.",
        "open": "For timing the waves, a filter for each lead and point was not shown to beat a "
        "single filter.",
    }[_outcome(_rows(comparison, SEARCH).loc["all"])]
    waveform = waveform_conclusion(fidelity, bench)
    chapter.conclusion("{waveform} {points}", waveform=waveform, points=points)


def _baseline_name(baseline: Any) -> str:
    if baseline is None or baseline == "none":
        return "no filter"
    return method_phrase(baseline, "filter") if is_preset(baseline) else "the study's own filter"


def _rows(comparison: pd.DataFrame, choice: str) -> pd.DataFrame:
    return comparison[comparison["choice"] == choice].set_index("point")


def _gain(row: Any, unit: str = "ms", level: str = "95 %") -> str:
    return estimate(row["gain_ms"], row["gain_low"], row["gain_high"], ".1f", unit, level)


def _outcome(row: Any) -> str:
    if row["gain_low"] == row["gain_high"] == 0:
        return "same"
    return {1: "better", -1: "worse", 0: "open"}[side_of_zero(row["gain_low"], row["gain_high"])]


def _where_it_gains(before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    said = []
    better, worse = after[after["gain_low"] > 0], after[after["gain_high"] < 0]
    if len(better):
        point = better["gain_ms"].idxmax()
        old, new = before.loc[point], after.loc[point]
        moves = [
            f"{words} from {number(old[key], '.1f')} to {number(new[key], '.1f')} {unit}"
            for key, words, unit in (("mean_ms", "mean error", "ms"), ("sd_ms", "SD", "ms"))
            if pd.notna(old[key] + new[key])
        ]
        said.append(
            f"The interval of the gain lies above zero for {len(better)} of the "
            f"{count(len(after), 'point')}. Of these the {new['label']} gains most"
            + f": the filters take its {' and its '.join(moves)}" * bool(moves)
            + "."
        )
    if len(worse):
        said.append(f"The {listing(worse['label'])} became worse.")
    if len(after) > 1:
        hardest = after.loc[after["loss_ms"].idxmax()]
        said.append(
            f"The hardest point after the search is the {hardest['label']}, with a loss of "
            f"{hardest['loss_ms']:.1f} ms."
        )
    return said


def _typical_band(choice: FilterChoice, points: Sequence[str]) -> tuple[float, int] | None:
    """Return the median upper edge and order of the grid's filters that `points` were given."""
    specs = [choice.for_point(lead, point) for lead in choice.leads for point in points]
    bands = [s for s in specs if isinstance(s, Mapping) and s.get("lowpass_hz") and s.get("order")]
    if not bands:
        return None
    return median_low(s["lowpass_hz"] for s in bands), median_low(s["order"] for s in bands)


def _beside_daniel(chapter: Any, choice: FilterChoice, tallies: Mapping[str, Tally]) -> None:
    against = compare_choices(tallies, seed=chapter.seed, against=DANIEL)
    ours, theirs = (_rows(against, name).loc["all"] for name in (SEARCH, DANIEL))
    verdict = {
        "better": "so the search did better",
        "worse": "so Daniel's did better",
        "same": "so the two are alike",
        "open": "so the two cannot be told apart",
    }[_outcome(ours)]
    said = [
        "Daniel chose on a finer grid and on LUDB itself, so those filters are not held out here, "
        "and the comparison favours them."
        if choice.database == "ludb"
        else "Daniel chose on LUDB, so this also tests how well those filters carry over."
    ]
    bands = [
        _typical_band(each, points)
        for each in (choice, daniel_choice())
        for points in (_QRS_BOUNDS, _SLOW_WAVES)
    ]
    if len(known := [band for band in bands if band]) == len(bands):
        words = [f"{hz:g} Hz at order {order}" for hz, order in known]
        said.append(
            f"The median winner here was {words[0]} for the QRS boundaries and {words[1]} for the "
            f"P and T waves; Daniel's are {words[2]} and {words[3]}."
        )
        said.append(
            "Both searches thus give the QRS complex a steeper filter than the slow waves."
            if known[0][1] > known[1][1]
            else "Daniel's preference for a steeper filter on the QRS complex did not recur."
        )
    chapter.text(
        "The filters of @daniel2023 had a loss of {loss:.1f} ms on the second split. The search's "
        "gain over them was {gain}, {verdict}. {rest}",
        loss=theirs["loss_ms"],
        gain=_gain(ours),
        verdict=verdict,
        rest=" ".join(said),
    )
