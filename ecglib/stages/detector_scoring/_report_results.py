"""The detectors' results, in words, tables and figures. `chapter` is a `study.Chapter`."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd

from ecglib._wording import count, held_by, listing, method_name, p_value
from ecglib.beats import OURS, value_prefixes
from ecglib.io import Record
from ecglib.stages.detector_scoring._cohort import DetectorComparison
from ecglib.stages.detector_scoring._rankings import (
    FEWEST_TESTED,
    RATES,
    Rankings,
    f1_of,
    labelled_rows,
    names,
    percent,
    phrase,
    row_of,
)

Draw = Callable[..., Any]

FIGURES = dict.fromkeys(("se", "ppv", "f1", "f1_low", "f1_high"), ".2f")
FIGURES |= dict.fromkeys(("rank", "records", "beats"), ",d")
_KEY_NUMBERS = ("best_detector", "best_f1", "ranked_records", "beats")
_MEANS = ["mean_se", "mean_ppv", "mean_f1", "error_rate", "timing_mean_ms", "timing_sd_ms"]
_DETECTOR = {"detector": ("Detector", "method")}
_STRIPS = 3
_MOST_IN_HEAT_MAP = 50


def detector_values(rankings: Rankings) -> dict[str, tuple[Any, str]]:
    """Return the quotable values by name, each with its format."""
    if not rankings.labelled:
        return {}
    best = rankings.ranking.iloc[0]
    key_numbers = (
        (best["detector"], ""),
        (best["f1"], ".2f"),
        (len(rankings.fair.labelled), ""),
        (rankings.overall["beats"].iloc[0], ",d"),
    )
    values = dict(zip(_KEY_NUMBERS, key_numbers, strict=True))
    tables = {"": rankings.overall}
    if OURS in rankings.everything.detectors and not rankings.fair.seen:
        tables["unseen_"] = rankings.ranking
    figures = [scope + figure for scope in ("", "unseen_") for figure in FIGURES]
    prefixes = value_prefixes(rankings.everything.detectors, figures, _KEY_NUMBERS)
    return values | {
        f"{prefixes[row['detector']]}_{scope}{figure}": (row[figure], spec)
        for scope, table in tables.items()
        for row in table.to_dict("records")
        for figure, spec in FIGURES.items()
    }


def write_main_result(chapter: Any, rankings: Rankings) -> None:
    """State the score of the user's detector, or else the best, and keep every one's figures."""
    if not rankings.labelled:
        chapter.text("No record has reference beats, so the detectors cannot be ranked.")
        return
    for name, (value, spec) in detector_values(rankings).items():
        chapter.value(name, value, spec)
    if rankings.own:
        seeding = chapter.seeding(rankings.labelled)
        chapter.headline("{text}{seeding}", text=_own_result(rankings), seeding=seeding)
    else:
        seeding = chapter.seeding(rankings.records_of(rankings.fair))
        chapter.finding("{text}{seeding}", text=_best_result(rankings), seeding=seeding)


def _own_result(rankings: Rankings) -> str:
    first, *others = rankings.own
    row, fair = row_of(rankings.overall, first), row_of(rankings.ranking, first)
    text = (
        f"On {rankings.whole_scope} ({count(row['beats'], 'beat')}), the gross F1 of "
        f"{phrase(first)} was {f1_of(row)}; its sensitivity was {percent(row['se'])} and its "
        f"positive predictive value {percent(row['ppv'])}."
    )
    if others:
        scores = (f"{percent(row_of(rankings.overall, n)['f1'])} for ‘{n}’" for n in others)
        text += f" F1 was {listing(scores)}."
    if (total := len(rankings.ranking)) == 1 or pd.isna(fair["rank"]):
        return text
    who = f"‘{first}’" if others else "it"
    place = f"ranked {fair['rank']:.0f} of {total}"
    if rankings.held_out:
        unseen = count(len(rankings.fair.labelled), "record")
        text += (
            f" On the {unseen} that the workbench’s detector was not trained on, {who} {place} "
            f"with {percent(fair['f1'])}"
        )
    else:
        text += f" Among the detectors compared, {who} {place}"
    if rivals := [name for name in rankings.winners if name != first]:
        best = percent(rankings.ranking["f1"].iloc[0])
        also = "also " * (first in rankings.winners)
        text += f"; the highest F1 was {best}, {also}reached by {names(rivals)}"
    return f"{text}.{_trained(rankings)}"


def _best_result(rankings: Rankings) -> str:
    best, total = rankings.ranking.iloc[0], len(rankings.ranking)
    text = f"On {rankings.scope} ({count(best['beats'], 'beat')}), "
    if total == 1:
        text += f"the gross F1 of {phrase(best['detector'])} was {f1_of(best)}"
    else:
        text += (
            f"the highest gross F1 of {total} QRS detectors was {f1_of(best)}, reached by "
            f"{names(rankings.winners)}"
        )
    if len(rest := rankings.ranking.iloc[len(rankings.winners) :]):
        text += f"; the next was {percent(rest['f1'].iloc[0])}"
    return f"{text}.{_trained(rankings)}"


def _trained(rankings: Rankings) -> str:
    return " The workbench’s detector was trained on such data." * bool(rankings.fair.seen)


def write_rankings(chapter: Any, rankings: Rankings, *, draw: Draw) -> None:
    """Give the gross figures on all records and on unseen ones, with the user's score first."""
    if not rankings.labelled:
        return
    tables = [("ranking", rankings.ranking, rankings.fair, rankings.scope)]
    whole = ("all_records", rankings.overall, rankings.everything, rankings.whole_scope)
    if rankings.held_out:
        tables.insert(0 if rankings.own else 1, whole)
        chapter.text(
            "@tbl:ranking and @fig:ranking give the fair ranking. @tbl:all_records covers every "
            "record, and so gives the full score of each detector but the workbench’s."
        )
    else:
        chapter.table("all_records", rankings.overall, report=False)
        chapter.text("@tbl:ranking and @fig:ranking give the gross figures.")
    for name, table, part, scope in tables:
        columns: dict[str, Any] = {"detector": "Detector"}
        columns |= {key: (key.upper(), ",d") for key in ("tp", "fp", "fn")} | RATES
        if table["f1_low"].notna().any():
            columns["ci"] = ("95 % CI of F1", "{f1_low:.2f} to {f1_high:.2f}")
        if table["crashes"].any():
            columns["crashes"] = "Crashes"
        about = {
            "scope": scope,
            "notes": chapter.seeding(rankings.records_of(part)) + rankings.star(part),
        }
        crash = " A crash counts as missing every beat of its record." * ("crashes" in columns)
        caption = "Gross results on {scope}." + crash + "{notes}"
        chapter.table(name, table, caption, columns=columns, rows=labelled_rows(table), **about)
        if name == "ranking":
            bars = ", with 95 % intervals" * ("ci" in columns)
            caption = "Gross F1 and error rate on {scope}" + bars + ".{notes}"
            chapter.figure("ranking", draw(table), caption, **about)
    chapter.table("means", rankings.ranking[["detector", *_MEANS]], report=False)
    if len(crashes := rankings.everything.crashes()):
        chapter.table("crashes", crashes, report=False)


def write_differences(chapter: Any, rankings: Rankings) -> None:
    """Set each detector against the first one listed."""
    baseline, *others = rankings.everything.detectors
    if not (rankings.labelled and others):
        return
    paired = rankings.paired
    columns: dict[str, Any] = {"detector": "Detector"}
    columns["difference"] = ("F1 difference (points)", "+.2f")
    remark = "With under six subjects, no difference can be tested."
    if rankings.subjects >= FEWEST_TESTED:
        columns |= {"ci": ("95 % CI", "{low:+.2f} to {high:+.2f}"), "p": ("p (Holm)", "{p}")}
        remark = "The CI has no correction for the number of rows."
    columns |= {"better": "Records better", "worse": "Records worse"}
    wide = paired["high"].round(2) > paired["low"].round(2)
    rows = paired.assign(
        trained_on=paired["detector"].map(rankings.ranking.set_index("detector")["trained_on"]),
        low=paired["low"].where(wide),
        high=paired["high"].where(wide),
        p=[p_value(p) for p in paired["p_holm"]],
    )
    chapter.text(
        "@tbl:paired sets each detector against {baseline}, subject by subject.",
        baseline=phrase(baseline),
    )
    chapter.table(
        "paired",
        paired,
        "Each detector minus {baseline}, on {scope}. A record is better if it has fewer errors. "
        "{remark}{star}",
        rows=labelled_rows(rows),
        columns={k: v for k, v in columns.items() if k != "ci" or wide.any()},
        baseline=phrase(baseline),
        scope=rankings.scope,
        remark=remark,
        star=_trained(rankings) if baseline == OURS else rankings.star(rankings.fair),
    )


def write_errors(chapter: Any, rankings: Rankings, *, heat_map: Draw, strips: Draw) -> None:
    """Show which records and which beats hold the errors, and what the worst look like."""
    if not rankings.labelled:
        return
    scores = rankings.everything.per_record()
    chapter.table("per_record", scores, report=False)
    errors = (scores["fp"] + scores["fn"]).groupby(scores["record"], sort=False).sum()
    part = rankings.subject_records
    worst = part.worst_errors(_STRIPS, first=rankings.own)
    if not errors.sum():
        chapter.text("Not one beat was missed or false. @tbl:misses has the timing.")
        _write_misses(chapter, rankings)
        return
    chapter.text(
        "### Where the errors lie\n\n@fig:heat_map counts the errors in each record, {total:,d} in "
        "all. {held} @tbl:misses has the missed beats by class, and the timing of those found."
        + " @fig:worst_errors shows what the errors look like."
        * bool(worst),
        total=errors.sum(),
        held=held_by(errors) if len(rankings.ranking) > 1 else "",
    )
    chapter.figure(
        "heat_map",
        heat_map(scores, rankings.ranking["detector"].tolist()),
        "Missed plus false beats by record and detector, coloured by error rate.{some}{mark}",
        some=f" These are the {_MOST_IN_HEAT_MAP} hardest." * (len(errors) > _MOST_IN_HEAT_MAP),
        mark=" The workbench’s detector was trained on the records marked *, or their like."
        * bool(rankings.everything.seen),
    )
    _write_misses(chapter, rankings)
    if worst:
        chapter.figure(
            "worst_errors",
            strips(worst),
            "The eight seconds with the most errors in {scope}, for {which} that made any. "
            "Reference beats are marked above the trace, and detections below it.",
            scope=rankings.whole_scope if rankings.own else rankings.scope,
            which="this study’s own detectors and the best others"
            if rankings.own and len(rankings.ranking) > len(rankings.own)
            else "the best detectors",
        )


def _write_misses(chapter: Any, rankings: Rankings) -> None:
    misses = rankings.fair.misses_by_class()
    shares = misses.pivot(index="detector", columns="beat_class", values="missed_percent")
    columns: dict[str, Any] = {"detector": "Detector"}
    columns |= {name: (f"{name} (%)", ".2f") for name in misses["beat_class"].unique()}
    columns |= {
        "mean_f1": ("Mean F1 (%)", ".2f"),
        "timing_mean_ms": ("Offset (ms)", ".1f"),
        "timing_sd_ms": ("SD (ms)", ".1f"),
    }
    chapter.table(
        "misses",
        misses,
        "The share of each class that was missed, the mean F1 of the records, and the timing "
        "error’s mean (offset) and standard deviation (SD), on {scope}.{star}",
        rows=labelled_rows(rankings.ranking.join(shares, on="detector")),
        columns=columns,
        scope=rankings.scope,
        star=rankings.star(rankings.fair),
    )


def write_speed(chapter: Any, comparison: DetectorComparison) -> None:
    """Give each detector's CPU time."""
    if not len(times := comparison.run_times()):
        return
    chapter.table("run_times", times, report=False, timing=True)
    speed = times.groupby("detector", sort=False)[["signal_s", "cpu_s"]].sum()
    speed["cpu_s_per_hour"] = 3600 * speed["cpu_s"] / speed["signal_s"]
    chapter.text("@tbl:speed gives the run times, which depend on the computer and on the run.")
    chapter.table(
        "speed",
        speed.sort_values("cpu_s_per_hour"),
        "CPU time, with filtering and without reading.",
        columns=_DETECTOR | {"cpu_s_per_hour": ("Per hour of signal (s)", ".2f")},
        timing=True,
    )


def write_unlabelled(
    chapter: Any,
    rankings: Rankings,
    extra_records: Sequence[Record],
    extra_runs: Iterable[Any],
    *,
    draw: Draw,
) -> None:
    """Compare the detectors without labels: on records that have none, and on the extra ones."""
    # The extra records may be simulated although the chapter's own are not.
    chapter.simulated = any(record.simulated for record in rankings.records)
    consistency = rankings.everything.consistency()
    chapter.table("consistency", consistency, report=False)
    table = consistency[~consistency["labelled"]]
    records = [record for record in rankings.records if record.name in set(table["record"])]
    if extra_records:
        table = pd.concat([table, DetectorComparison(extra_runs).consistency()])
    if not len(table):
        return
    simulated = any(record.simulated for record in (*records, *extra_records))
    chapter.text("### Records without labels")
    if extra_records:
        chapter.describe(extra_records)
    summary = table.groupby("detector", sort=False).agg(
        detections=("detections", "sum"),
        median=("poincare_ms", "median"),
        highest=("poincare_ms", "max"),
    )
    medians, spread = summary["median"].dropna(), ""
    if medians.round(1).nunique() > 1:
        spread = (
            f"Its median runs from {medians.min():.1f} ms ({method_name(medians.idxmin())}) to "
            f"{medians.max():.1f} ms ({method_name(medians.idxmax())})."
        )
    chapter.text(
        "A missed or false beat throws points off the diagonal of the Poincaré plot of beat "
        "lengths. Their RMS distance from it thus compares detectors without any labels "
        "[@mellestrand2017], as in @fig:poincare"
        + " and @tbl:poincare" * (not rankings.labelled)
        + ". {spread} An irregular rhythm raises it too, so lower is not always better.",
        spread=spread,
    )
    about = {"simulated": simulated, "n": table["record"].nunique()}
    caption = "Poincaré deviation of {n:count record}, scored without labels."
    columns = _DETECTOR | {
        "detections": ("Detections", ",d"),
        "median": ("Median (ms)", ".1f"),
        "highest": ("Highest (ms)", ".1f"),
    }
    shown = not rankings.labelled
    chapter.table("poincare", table, caption, rows=summary, columns=columns, report=shown, **about)
    chapter.figure("poincare", draw(table), caption + " Each dot is a record.", **about)
