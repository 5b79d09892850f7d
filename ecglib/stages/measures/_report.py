"""The chapter's account of its records and results. `chapter` is a `study.Chapter`."""

from collections.abc import Callable, Sequence
from typing import Any

from ecglib.io import Record
from ecglib.stages.measures._cohort import RHYTHM_COLUMNS, Cohort, combine

_SOURCES = {"default": "our detector", "labels": "labels", "device": "device"}


def gather(chapter: Any, datasets: str | Sequence[str]) -> tuple[list[Record], dict[str, str]]:
    """Return the records of one dataset or several, as `combine` does."""
    names = [datasets] if isinstance(datasets, str) else datasets
    return combine({name: chapter.dataset(name) for name in names})


def write_sources(chapter: Any, cohort: Cohort, lead: str | None) -> None:
    """Say whose beats and boundaries were measured, and on which lead."""
    leads = f"lead {lead}" if lead else "all of a record’s leads together"
    waves = f" The wave intervals are those of {leads}." * bool(cohort.records["qrs_ms"].count())
    ours = cohort.records[["beats_from", "waves_from"]].eq("default").any(axis=None)
    networks = " The workbench’s detector and delineator are described in @sec:networks."
    chapter.text("{sources}" + networks * bool(ours), sources=cohort.sources() + waves)


def write_records(chapter: Any, cohort: Cohort) -> None:
    """State the main result, and list each record."""
    table = cohort.records
    chapter.finding("{headline}", headline=cohort.headline())
    chapter.value("headline", cohort.headline())
    chapter.text(
        "@tbl:records lists each record, and @tbl:cohort sums them up. The files beside this "
        "report hold every measure for each record, window and beat."
    )
    columns = {key: each for key, each in RHYTHM_COLUMNS.items() if table[key].notna().any()}
    if table["beats_from"].nunique() == 1:
        del columns["beats_from"]
    types = (
        "S, V and Q count the beats of those types"
        if "s_beats" in columns
        else "Q counts the beats of unknown type"
    )
    rows = table.replace({"beats_from": _SOURCES})
    chapter.table(
        "records", table, f"Beats and rhythm by record. {types}.", rows=rows, columns=columns
    )
    chapter.table("windows", cohort.windows(), report=False)
    chapter.table("left_out", cohort.left_out(), report=False)
    cohort.save_beats(chapter.output("beats"))


def write_cohort(chapter: Any, cohort: Cohort, draw: Callable[..., Any]) -> None:
    """Sum the records up by condition."""
    summary, by = cohort.by_condition(), cohort.grouped_by and f", by {cohort.grouped_by}"
    rows = cohort.shown(summary)["rows"]
    caption = "Medians (quartiles){by}." if len(cohort.records) > 1 else "The record’s measures."
    if any("[" in str(cell) for cell in rows.to_numpy().ravel()):
        caption += " Where some records lack a value, square brackets count the rest."
    chapter.table("cohort", summary, caption, rows=rows, by=by)
    if headings := cohort.plotted():
        chapter.text("@fig:cohort shows how the records spread.")
        caption = "The main measures{by}: a dot for each record, and a bar at the median."
        chapter.figure("cohort", draw(cohort.records, headings), caption, by=by)


def write_missing(chapter: Any, cohort: Cohort) -> None:
    """List the values that the records cannot support."""
    if len(missing := cohort.missing()):
        chapter.text("@tbl:missing says which values are missing, and why.")
        columns = {"measures": "Measures", "reason": "Reason", "records": "Records"}
        chapter.table(
            "missing", missing, "Values that the records cannot support.", columns=columns
        )


def write_pages(chapter: Any, cohort: Cohort, pages: int) -> None:
    """Draw a figure for each of the first `pages` records."""
    if not pages:
        return
    total = len(cohort.records)
    chapter.text(
        "## The records\n\nEach figure shows a record’s rate, the Poincaré plot and spectrum of "
        "its NN intervals and, for an ECG, its median beat and some of its beats by type."
        + f" The figures cover {pages} of the {total} records."
        * (pages < total)
    )
    for name, result, caption in cohort.pages(pages):
        chapter.figure(
            name, result.plot(), "{caption}", caption=caption, simulated=result.simulated
        )
