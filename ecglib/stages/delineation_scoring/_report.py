"""The chapter's account of its results. `chapter` is a `study.Chapter`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from ecglib._wording import count, estimate_in, listing, method_name, p_value, sentence, tally
from ecglib.beats import OURS, value_prefixes
from ecglib.io import Record
from ecglib.recording import POINTS
from ecglib.stages.delineation_scoring._cohort import DelineatorComparison
from ecglib.stages.delineation_scoring._limits import NOT_OFFERED, is_judged
from ecglib.stages.delineation_scoring._readers_qt import (
    QT_COLUMNS,
    qt_errors,
    qt_scores,
    with_readers_qt,
)
from ecglib.stages.delineation_scoring._scores import (
    Scores,
    points_in_words,
    rows_of,
    standing,
    tuned_note,
    who,
)
from ecglib.stats import NOT_JUDGED

Draw = Callable[..., Any]

_POOLED = ("f1", "f1_low", "f1_high", "se", "ppv", "rms_ms")
_COUNTED = ("cse_met", "cse_judged", "mean_met", "mean_judged")
_BY_POINT = ("f1", "mean_ms", "sd_ms")
_FIGURES = [
    *_POOLED,
    *_COUNTED,
    *("records", "unseen_f1", "all_f1", "qt_rms_ms"),
    *(f"{point}_{figure}" for point in POINTS for figure in _BY_POINT),
]
_CHAPTER_VALUES = ("best_delineator", "best_f1", "ranked_records", "qt_rms_ms")


def prefixes(scores: Scores) -> dict[str, str]:
    """Return what the names of each delineator's quotable values start with."""
    return value_prefixes(scores.fair.delineators, _FIGURES, _CHAPTER_VALUES)


def write_findings(chapter: Any, scores: Scores) -> None:
    """State the main results, the user's own delineators first."""
    fair = scores.fair
    for name in fair.own:
        kept_off = scores.total - len(scores.of(name).records)
        note = f" The study did not run it on the other {kept_off}." * bool(kept_off)
        chapter.headline(
            "{text}", text=_result(scores, scores.of(name), name) + note + scores.seeding
        )
    ranking = fair.ranking()
    best, untuned = ranking["delineator"][0], ranking.loc[ranking["tuned_on"] == 0, "delineator"]
    if fair.own:
        if paired := scores.against_rival():
            chapter.finding("{text}", text=paired)
        return
    first = [*untuned, best][0]
    rank = f", which ranked first of {len(ranking)}," * (first == best and len(ranking) > 1)
    said = _result(scores, fair, first, rank)
    if first != best:
        f1 = standing(fair, best)["f1"]
        said += f" {sentence(who(best))}{tuned_note(fair, best)} ranked first, at {f1:.1f} %."
    chapter.finding("{text}", text=said + scores.seeding)


def _result(scores: Scores, comparison: DelineatorComparison, name: str, rank: str = "") -> str:
    row, scored = standing(comparison, name), comparison.scored(name)
    opening = (
        f"On {scores.scope(comparison)}, with each lead alone, "
        f"{who(name)}{tuned_note(comparison, name)}{rank}"
    )
    if pd.isna(row["f1"]):
        return f"{opening} could not be scored, since none of its points is labelled."
    what = "wave boundaries"
    if scored != comparison.scored():
        what = f"the {points_in_words(scored)} that it offers"
    rms = f" and an RMS error of {row['rms_ms']:.1f} ms" * pd.notna(row["rms_ms"])
    said = f"{opening} found {what} with an F1 of {estimate_in(row, 'f1', '.1f', '%')}{rms}."
    verdicts = rows_of(comparison.by_point(), name)["cse_verdict"]
    limits = count(row["cse_judged"], "CSE limit")
    return said + f" Of {limits} on its scatter, {tally(verdicts)}." * bool(row["cse_judged"])


def write_values(chapter: Any, scores: Scores) -> None:
    """Keep the figures of every delineator, for authors to quote."""
    best = scores.fair.ranking().iloc[0]
    chapter.value("best_delineator", best["delineator"])
    chapter.value("best_f1", best["f1"], ".1f")
    chapter.value("ranked_records", len(scores.fair.records))
    for name, prefix in prefixes(scores).items():
        comparison = scores.of(name)
        row = standing(comparison, name)
        figures = {key: row[key] for key in _POOLED}
        if len(scores.fair.records) < scores.total or not scores.fair.seen:
            figures["unseen_f1"] = standing(scores.fair, name)["f1"]
        if name in scores.everything.delineators and len(scores.everything.records) == scores.total:
            figures["all_f1"] = standing(scores.everything, name)["f1"]
        for point in rows_of(comparison.by_point(), name).to_dict("records"):
            for key in _BY_POINT:
                figures[f"{point['point']}_{key}"] = point[key] if point["offered"] else NOT_OFFERED
        for key, value in figures.items():
            chapter.value(f"{prefix}_{key}", value, ".1f")
        for key, size in {**row[list(_COUNTED)], "records": len(comparison.records)}.items():
            chapter.value(f"{prefix}_{key}", size, "d")


def write_rankings(chapter: Any, scores: Scores) -> None:
    """Show the ranking on the test set, and that on all records if they differ."""
    everything = scores.everything
    both = scores.held_out and (len(everything.delineators) > 1 or bool(everything.own))
    chapter.text(
        "@tbl:ranking ranks the delineators"
        + " on the test set. @tbl:all_records_ranking covers every record, for those that ran on "
        "them all" * both + "."
    )
    _write_ranking(chapter, scores, scores.fair, "ranking", report=True)
    if scores.held_out:
        _write_ranking(chapter, scores, everything, "all_records_ranking", report=both)
    chapter.table("per_record", scores.fair.by_record(), report=False)
    if scores.held_out:
        chapter.table("all_records_per_record", everything.by_record(), report=False)
    if len(crashes := everything.crashes()):
        chapter.table("crashes", crashes, report=False)


def _write_ranking(
    chapter: Any, scores: Scores, comparison: DelineatorComparison, name: str, *, report: bool
) -> None:
    table, first = comparison.ranking(), comparison.delineators[0]
    rows = table.assign(
        delineator=table["delineator"].map(scores.names(comparison)),
        f1=[estimate_in(row, "f1", ".1f", level="") for _, row in table.iterrows()],
        difference=[
            estimate_in(row, "difference", "+.1f", level="") for _, row in table.iterrows()
        ],
    ).where(table.notna())
    columns: dict[str, Any] = {
        "delineator": "Delineator",
        "points": "Points",
        "se": ("Se (%)", ".1f"),
        "ppv": ("PPV (%)", ".1f"),
        "f1": "F1 (%)",
        "difference": "Difference in F1",
        "p_holm": ("p (Holm)", "{p_text}"),
        "rms_ms": ("RMS (ms)", ".1f"),
        "cse_met": ("SD passes", "{cse_met} of {cse_judged}"),
        "mean_met": ("Mean passes", "{mean_met} of {mean_judged}"),
    }
    rows["p_text"] = table["p_holm"].map(p_value, na_action="ignore")
    paired = f" The difference is from {who(first)}, on the points that both offer."
    chapter.table(
        name,
        table,
        "The onsets and offsets that each delineator offers, pooled over each lead alone, on "
        "{scope}.{ci}{paired} Passes count the CSE limits on the SD, and the limit on each point’s "
        "mean error.{crashed}{footnote}",
        rows=rows,
        columns=_filled(columns, table),
        report=report,
        scope=scores.scope(comparison),
        ci=" Brackets hold 95 % CIs." * bool(table["f1_low"].notna().any()),
        paired=paired * (len(table) > 1),
        crashed=" A crash misses every point of its lead." * bool(table["crashes"].any()),
        footnote=scores.footnote(comparison),
    )


def write_points(chapter: Any, scores: Scores, draw: Draw) -> None:
    """Show each point of every delineator."""
    table = scores.fair.by_point()
    chapter.text(
        "@tbl:points and @fig:points give each point. The SD covers matched points only, so a "
        "delineator can lower it by missing the hard ones: it must be read with F1."
    )
    keys, caption = {"point_name": "Point"}, "F1 (%) / SD of the error (ms) in each lead alone"
    _side_by_side(chapter, scores, "points", table, keys, ("f1", "sd_ms"), caption)
    with_cis = ", with 95 % CIs" * bool(table["f1_low"].notna().any())
    caption = f"F1, mean error and SD in each lead alone{with_cis}"
    _figure(chapter, scores, "points", draw, table, caption)


def write_limits(chapter: Any, scores: Scores) -> None:
    """Hold the focus to the limits, in each lead alone and on the global boundaries."""
    main, focus = scores.of(scores.focus), scores.focus
    views = {"alone": "in each lead alone", "global": "on the global boundaries"}
    for view in ("alone", "together", "global"):
        if len(table := scores.fair.by_point(view)):
            chapter.table(f"detail_{view}", table, report=False)
    if scores.held_out:
        chapter.table("all_records", scores.everything.by_point(), report=False)
    if len(rows_of(main.by_lead(), focus)["lead"].unique()) < 2:
        del views["global"]
    tables = {view: rows_of(main.by_point(view), focus) for view in views}
    if not (shown := {view: table for view, table in tables.items() if table["offered"].any()}):
        chapter.text("No point of {who} is labelled, so no limit applies.", who=who(focus))
        return
    chapter.text(
        " and ".join(f"@tbl:limits_{view}" for view in shown)
        + f" hold{'s' * (len(shown) == 1)} {{who}} to the limits.",
        who=who(focus),
    )
    for view, table in shown.items():
        columns = {
            "point_name": "Point",
            "f1": ("F1 (%)", ".1f"),
            "mean_ms": "Mean (ms)",
            "mean_verdict": "Within ±15 ms",
            "sd_ms": "SD (ms)",
            "cse_sd_ms": ("CSE limit (ms)", ".1f"),
            "cse_verdict": "Within CSE limit",
        }
        rows = _worded(table).replace({"cse_verdict": {NOT_JUDGED: None}})
        chapter.table(
            f"limits_{view}",
            table,
            "The points of {who}{tuned} {where}, on {scope}.{ci}{seeding}",
            rows=rows[rows["offered"]],
            columns=_filled(columns, rows[rows["offered"]]),
            who=who(focus),
            tuned=tuned_note(main, focus),
            where=views[view],
            scope=scores.scope(main, view),
            ci=_brackets(table),
            seeding=scores.seeding,
        )


def _filled(columns: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    """Leave out the columns that would be empty."""
    return {key: column for key, column in columns.items() if table[key].notna().any()}


def _worded(table: pd.DataFrame) -> pd.DataFrame:
    """Put each mean and SD in one cell with its interval."""
    rows = table.copy()
    for stem, spec in (("mean", "+.1f"), ("sd", ".1f")):
        cells = [
            estimate_in(row, stem, spec, level="")
            for row in table.rename(columns={f"{stem}_ms": stem}).to_dict("records")
        ]
        rows[f"{stem}_ms"] = pd.Series(cells, table.index).where(table[f"{stem}_ms"].notna())
    return rows


def _brackets(table: pd.DataFrame) -> str:
    if table["mean_low"].notna().any():
        return " Brackets hold 95 % CIs."
    return " Under three subjects there is no CI, so nothing can pass or fail."


def write_leads(chapter: Any, scores: Scores, draw: Draw) -> None:
    """Show the SD in each lead, against the limit of its group."""
    table = scores.fair.by_lead()
    chapter.table("leads", table, report=False)
    verdicts = rows_of(table, scores.focus)["cse_verdict"]
    if table["lead"].nunique() > 1 and (judged := is_judged(verdicts).sum()):
        chapter.text(
            "The CSE limits differ between groups of leads (@fig:leads). Of the {judged} that "
            "apply to {who} lead by lead, {tally}.",
            judged=judged,
            who=who(scores.focus),
            tally=tally(verdicts),
        )
    caption = "SD of the error in each lead, against the CSE limit of that lead’s group"
    _figure(chapter, scores, "leads", draw, table, caption)


def write_intervals(chapter: Any, scores: Scores, draw: Draw) -> None:
    """Hold the errors of the global intervals to the IEC figures."""
    fair, main, errors = scores.fair, scores.of(scores.focus), scores.fair.interval_errors()
    if (table := fair.intervals()).empty:
        return
    tables = {"intervals": (fair, table)}
    if len(main.records_in("global")) > len(fair.records):
        tables["all_records_intervals"] = main, rows_of(main.intervals(), scores.focus)
    chapter.text(
        "The errors of the global intervals, with one value per record, are held to the IEC "
        f"figures in {' and '.join(f'@tbl:{name}' for name in tables)}. As mean / SD in ms, those "
        "are {limits}." + " @fig:intervals shows each record." * bool(len(errors)),
        limits=listing(
            f"±{row.iec_mean_ms} / {row.iec_sd_ms} for the {row.interval}"
            for row in table.drop_duplicates("interval").itertuples()
        ),
    )
    for name, (comparison, table) in tables.items():
        rows = _worded(table).assign(delineator=table["delineator"].map(scores.names(comparison)))
        columns = {
            "interval": "Interval",
            "delineator": "Delineator",
            "records": ("Records", "d"),
            "mean_ms": "Mean (ms)",
            "sd_ms": "SD (ms)",
            "iec_verdict": "Verdict",
        }
        chapter.table(
            name,
            table,
            "Error of the global intervals, on {scope}. A record counts if both the reference and "
            "the delineator give the interval.{ci}{footnote}",
            rows=rows.assign(records=table["records"].where(table["offered"])),
            columns=_filled(columns, rows),
            scope=scores.scope(comparison, "global"),
            ci=_brackets(table),
            footnote=scores.footnote(comparison) if len(tables) == 1 or comparison is fair else "",
        )
    chapter.table("interval_errors", errors, report=False)
    if len(errors):
        caption = (
            "Error of the global intervals that each delineator offers: a dot per record, a bar at "
            "the mean, and a band at the IEC figure for the mean"
        )
        _figure(chapter, scores, "intervals", draw, errors, caption)


def write_subgroups(chapter: Any, scores: Scores) -> None:
    """Split the boundaries by rhythm and by the shape of the wave."""
    rhythms, shapes = scores.fair.by_rhythm(), scores.fair.by_polarity()
    several = rhythms["rhythm"].nunique() > 1
    chapter.text(
        "@tbl:rhythms splits the results by rhythm. "
        * several
        + "@tbl:polarity sorts the waves by their shape in the reference. A wave is biphasic if "
        "its smaller lobe is more than half as high as the larger." * bool(len(shapes))
    )
    keys: dict[str, Any] = {"rhythm": "Rhythm", "records": "Records"}
    caption = "F1 (%) / RMS error (ms) of the boundaries that each delineator offers, by rhythm"
    _side_by_side(chapter, scores, "rhythms", rhythms, keys, ("f1", "rms_ms"), caption, several)
    keys = {"wave": "Wave", "polarity": "Polarity", "labels": ("Labels", ",d")}
    caption = "Se (%) / RMS error (ms) of the boundaries that each delineator offers, by polarity"
    _side_by_side(chapter, scores, "polarity", shapes, keys, ("se", "rms_ms"), caption)


def write_strips(chapter: Any, scores: Scores, draw: Draw) -> None:
    """Show a typical record, and the worst ones of the focus."""
    main = scores.of(scores.focus)
    several = len(main.records) > 1
    strips = main.worst_strips(3, scores.focus) if several else []
    chapter.text(
        "@fig:typical shows each delineator on "
        + ("a record of middling difficulty." if several else "the first labelled beats.")
        + " @fig:worst shows {who} where it does worst." * bool(strips),
        who=who(scores.focus),
    )
    caption = "The record of median F1. " * several
    caption += "Reference waves are shaded and detected points are marked."
    chapter.figure("typical", draw(scores.fair.typical_strips()), caption)
    if strips:
        caption = "The first beats of the records with the lowest F1 for {who}, worst first."
        chapter.figure("worst", draw(strips), caption, who=who(scores.focus))


def _figure(
    chapter: Any, scores: Scores, name: str, draw: Draw, table: pd.DataFrame, caption: str
) -> None:
    figure = draw(table.assign(delineator=table["delineator"].map(scores.names(scores.fair))))
    about = {"scope": scores.scope(scores.fair), "footnote": scores.footnote(scores.fair)}
    chapter.figure(name, figure, caption + ", on {scope}.{footnote}", **about)


def _side_by_side(
    chapter: Any,
    scores: Scores,
    name: str,
    table: pd.DataFrame,
    keys: Mapping[str, Any],
    pair: tuple[str, str],
    caption: str,
    report: bool = True,
) -> None:
    """Save a long table, and show two of its figures in a column per delineator."""
    if table.empty or not report:
        chapter.table(name, table, report=False)
        return
    cells = [
        " / ".join("–" if pd.isna(row[key]) else f"{row[key]:.1f}" for key in pair)
        if row.get("offered", True)
        else NOT_OFFERED
        for row in table.to_dict("records")
    ]
    # Numbered columns, since a user's function may be named like one of the keys.
    names = scores.names(scores.fair)
    places = {delineator: f"column {place}" for place, delineator in enumerate(names)}
    long = table.assign(cell=cells, place=table["delineator"].map(places))
    wide = long.pivot_table("cell", list(keys), "place", "first", sort=False)
    headings = {places[each]: heading for each, heading in names.items() if places[each] in wide}
    chapter.table(
        name,
        table,
        caption + ", on {scope}.{footnote}",
        rows=wide,
        columns={**keys, **headings},
        scope=scores.scope(scores.fair),
        footnote=scores.footnote(scores.fair),
    )


def records_with_readers(chapter: Any, dataset: str | None) -> list[Record]:
    """Return the dataset's records that have a reference QT, or say that there are none."""
    if not dataset:
        return []
    judged, files = with_readers_qt(chapter.dataset(dataset))
    for file in files:
        chapter.file(file)
    chapter.text("### QT in lead II")
    if judged:
        chapter.describe(judged)
    else:
        chapter.text(
            "None of the records named for this has a reference QT. Put reference-QT.txt, from the "
            "PhysioNet Challenge 2006, in the folder of the PTB database."
        )
    return judged


def write_readers_qt(
    chapter: Any, scores: Scores, records: Sequence[Record], found: Mapping[str, Any]
) -> None:
    """Set each delineator's lead II QT, from `lead_ii_qt`, against the readers'."""
    errors = qt_errors(records, found)
    table, known = qt_scores(errors), scores.fair.delineators
    offers = [
        row.records > 0
        or row.delineator not in known
        or {"qrs_on", "t_off"} <= set(scores.fair.offered(row.delineator))
        for row in table.itertuples()
    ]
    table = table.assign(missing=table["missing"] * offers, offered=offers)
    chapter.text(
        "Up to fifteen readers measured QT in lead II of each PTB record [@bousseljot1995] for the "
        "PhysioNet Challenge 2006 [@moody2006]. @tbl:readers_qt sets each delineator’s median over "
        "the beats of that lead against the readers’ median."
        + " The workbench’s delineator was not trained on this database."
        * (OURS in known)
    )
    measured = table[table["records"] > 0].set_index("delineator")
    for name, prefix in prefixes(scores).items():
        if name in measured.index:
            chapter.value(f"{prefix}_qt_rms_ms", measured.loc[name, "rms_ms"], ".1f")
    chapter.value("qt_rms_ms", table["rms_ms"].iloc[0], ".1f")
    if len(measured):
        name = scores.focus if scores.focus in measured.index else measured.index[0]
        chapter.finding(
            "Against the readers of {records:count PTB record}, the lead II QT of {who} had an RMS "
            "error of {rms_ms:.1f} ms.",
            who=who(name),
            **measured.loc[name],
        )
    rows = table.assign(
        delineator=table["delineator"].map(method_name),
        records=table["records"].astype(object).where(table["offered"], NOT_OFFERED),
    )
    columns = {key: c for key, c in QT_COLUMNS.items() if key != "missing" or table[key].any()}
    caption = "Error of lead II QT, with one value per record."
    chapter.table("readers_qt", table, caption, rows=rows, columns=columns, simulated=False)
    chapter.table("readers_qt_per_record", errors, report=False, simulated=False)
