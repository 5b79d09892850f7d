"""The verdict: in the abstract, in its table, as quotable values and for the terminal."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

from ecglib._files import write_text
from ecglib._wording import count, listing, say
from ecglib.stages.device_validation import _verdict as verdicts
from ecglib.stages.device_validation._conclusions import (
    conclude,
    decimals_of,
    rhythm_only,
    scope,
    verdict_sentences,
)
from ecglib.stages.device_validation._conditions import worst_first
from ecglib.stages.device_validation._limits import SCORES
from ecglib.stages.device_validation._phrases import (
    amount,
    headings,
    leading,
    measure_name,
    measure_names,
)
from ecglib.stages.device_validation._purposes import PURPOSES
from ecglib.stages.device_validation._report_method import limits_sentence
from ecglib.stages.device_validation._validation import Validation
from ecglib.stages.device_validation._windows import EPOCH_RATE
from ecglib.stats import FEWEST_VALUES

_VERBS = {
    verdicts.PASS: "passes",
    verdicts.INCONCLUSIVE: "is inconclusive",
    verdicts.FAIL: "fails",
}
_RANKED_BY = f"{EPOCH_RATE}_mape"


def write_verdict(
    chapter: Any,
    found: Validation,
    purpose: str | None = None,
    changes: Mapping[str, Any] | None = None,
    *,
    pairs_given: int = 0,
    virtual: bool = False,
) -> None:
    """State the verdict, and what a reader must know beside it."""
    inputs, judged = found.inputs, found.judged
    if not len(judged):
        told = ["No measure has both acceptance limits and data, so there is no verdict."]
    elif judged["device"].nunique() > 1:
        told = [_of_several(found), _order(found), _strictness(found, purpose)]
    else:
        told = [*_of_one(found), _strictness(found, purpose)]
    write = chapter.headline if inputs.own and not virtual else chapter.finding
    write("{told}", told="The test device is virtual. " * virtual + " ".join(told))

    given = pairs_given or len(inputs.pairs)
    lost = given - len(found.cohort.pairs) if found.cohort else 0
    failures = [f"{lost} of {given} pairs could not be compared, and count in no verdict."]
    absent = found.worst[found.worst["verdict"] == verdicts.NOT_ASSESSED]
    say(
        chapter,
        *failures * (lost > 0),
        *rhythm_only(found.results),
        f"The data do not allow an assessment of {measure_names(absent, 8)}." * bool(len(absent)),
        opening="@tbl:verdict gives each measure’s verdict." * bool(len(judged)),
    )
    if len(found.results):
        _write_table(chapter, found)
    _keep_values(chapter, found)
    lines = [
        *what_was_given(found),
        *(
            "  " * bool(place) + text
            for sentences in verdict_sentences(found.results)
            for place, text in enumerate(sentences)
        ),
        *failures * (lost > 0),
        limits_sentence(found, purpose, changes or {}),
    ]
    printable = (re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line) for line in lines)
    write_text(chapter.output("verdict.txt"), "".join(f"{line}\n" for line in printable))


def what_was_given(found: Validation) -> list[str]:
    """Say what each device gave, and what settled the offset if the rhythm did not."""
    if (cohort := found.cohort) is None:
        return []

    def given(role: str) -> str:
        rates = sorted(set(cohort.pairs[f"{role}_fs"].dropna().round(1)))
        at = f"an ECG at {listing((f'{r:,g}' for r in rates), most=4, last='or')} Hz"
        return cohort.given(role).replace("an ECG", at)

    theirs, ours = given("reference"), given("test")
    kinds = f"The reference gave {theirs}, and the test device {ours}."
    unsure = [note for note in cohort.notes["note"] if "settle the offset" in note]
    return [f"Both devices gave {ours}." if ours == theirs else kinds, *unsure[:3]]


def _of_one(found: Validation) -> list[str]:
    judged, inputs = found.judged, found.inputs
    tally = {v: n for v in _VERBS if (n := int(judged["verdict"].eq(v).sum()))}
    if len(tally) > 1:
        parts = listing(f"{_VERBS[verdict]} on {n}" for verdict, n in tally.items())
        outcome = f"{parts} of the {len(judged)} measures judged"
    else:
        which = f"all {len(judged)} measures" if len(judged) > 2 else measure_names(judged)
        only = {1: ", the one measure", 2: ", the two measures"}.get(len(judged), "")
        outcome = f"{_VERBS[next(iter(tally))]} on {which}{only} judged"
    who = scope(judged["subjects"].max(), inputs.noun)
    told = [f"{who}, {inputs.called(judged['device'].iloc[0])} {outcome}."]
    failed = judged[judged["verdict"] == verdicts.FAIL]
    if 0 < len(failed) < len(judged):
        told.append(f"It fails on {measure_names(worst_first(failed), 3)}.")
    if (row := leading(judged)) is not None:
        whole = found.results.loc[row.name]
        where = f" in its worst lead, {row['lead']}," * (
            found.results.loc[found.results["measure"] == row["measure"], "lead"].nunique() > 1
        )
        decided = f" ({amount(row, 'lower', 'upper')} in {inputs.worded(row['condition'])})"
        told.append(
            f"For {measure_name(row)}{where} the bias is {amount(whole, 'bias')} and the limits of "
            f"agreement are {amount(whole, 'lower', 'upper')}{decided * bool(row['condition'])}."
        )
    return told


def _of_several(found: Validation) -> str:
    judged, called = found.judged, found.inputs.called
    each = worst_first(judged).drop_duplicates("device").sort_index()
    passed, open_, failed = (each.loc[each["verdict"] == v, "device"].map(called) for v in _VERBS)
    tally = judged["verdict"].eq(verdicts.FAIL).groupby(judged["device"]).agg(["sum", "size"])
    tally = tally[tally["sum"] > 0]
    span = " to ".join(dict.fromkeys(map(str, (tally["sum"].min(), tally["sum"].max()))))
    which = (
        f"{span} of the {tally['size'].max()} measures"
        if tally["size"].max() > 1
        else "the one measure"
    )
    parts = [
        f"{listing(names, most=4)} {forms[len(names) > 1]}"
        for names, *forms in (
            (passed, "passes on every measure judged", "pass on every measure judged"),
            (open_, "neither passes nor fails", "neither pass nor fail"),
            (failed, f"fails on {which} judged", f"each fail on {which} judged"),
        )
        if len(names)
    ]
    return f"{scope(judged['subjects'].max())}, {'; '.join(parts)}."


def _order(found: Validation) -> str:
    ranking = found.ranking.head(5)
    names = ranking["device"].map(found.inputs.called)
    if _RANKED_BY not in ranking or ranking[_RANKED_BY].isna().any():
        basis = "their percentage errors" if "mean_rank" in ranking else "their failures"
        return f"By {basis}, the order begins with {listing(names)}."
    parts = [
        f"{error:.1f} % for {name} (yield {share:.0f} %)"
        for name, error, share in zip(
            names, ranking[_RANKED_BY], ranking["yield_percent"], strict=True
        )
    ]
    doubt = ", but this order is not settled" * (not first_is_clear(found))
    return f"The mean absolute error of heart rate is {listing(parts)}{doubt}."


def first_is_clear(found: Validation) -> bool:
    """Whether the best device's CI on heart rate lies wholly below every other's."""
    if _RANKED_BY not in (ranking := found.ranking):
        return False
    return bool((ranking[f"{_RANKED_BY}_low"][1:] > ranking[f"{_RANKED_BY}_high"][0]).all())


def _strictness(found: Validation, purpose: str | None) -> str:
    if found.loose:
        return "The acceptance limits are general ones, and loose."
    if purpose:
        return f"The acceptance limits are chosen for {PURPOSES[purpose].title}."
    return "The study sets acceptance limits of its own."


def _write_table(chapter: Any, found: Validation) -> None:
    rows = found.inputs.with_words(found.judged)
    reasons = {
        verdicts.LOW_YIELD: " (yield {yield_percent:.0f} %)",
        verdicts.FEW_VALUES: f" (n < {FEWEST_VALUES})",
    }
    rows["word"] = [
        row["verdict"].replace("fail", "FAIL") + reasons.get(row["reason"], "").format(**row)
        for row in rows.to_dict("records")
    ]
    # Beside a column of devices there is no room for the outer bounds.
    bounds = rows["accept_limits"].any() and rows["device"].nunique() == 1
    if decided := rows["condition"].ne("").any():
        rows["condition"] = rows["condition"].replace("", "all")
    chapter.table(
        "verdict",
        found.worst,
        "The verdict on each measure{lead}, with {level} CIs. *Accepted* is the largest bias / the "
        "largest limit of agreement, or the bound on a score.{bounds}{failing}{condition}",
        columns=headings(
            rows,
            name="Measure",
            lead="Lead",
            condition="Condition",
            word="Verdict",
            accepted="Accepted",
            **({"mape_text": "MAPE, % (CI)"} if rows["accept_mape"].any() else {}),
            bias_text="Bias or score (CI)",
            limits_text="Limits of agreement",
            **({"bounds": "Outer bounds"} if bounds else {}),
        ),
        rows=rows,
        report=bool(len(rows)),
        level=found.level,
        lead=" in its worst lead" * ("lead" in headings(found.results, lead="")),
        bounds=" The outer bounds are the far ends of the limits’ CIs." * bool(bounds),
        failing=" A limit of agreement fails if even the near end of its CI is not accepted; the "
        "saved table has those ends."
        * bool(rows["accept_limits"][rows["verdict"] == verdicts.FAIL].any()),
        condition=" The figures are those of the condition that decides." * bool(decided),
    )


def _keep_values(chapter: Any, found: Validation) -> None:
    """Keep each device's figures over all conditions, as ``[device_]measure_figure``."""
    chapter.value("verdict", conclude(found.results))
    chapter.value("subjects", found.subjects)
    several, taken = found.results["device"].nunique() > 1, set[str]()
    for device, rows in found.overall.groupby("device", sort=False):
        prefix = f"{_slug(str(device), 'device', taken)}_" if several else ""
        for verdict, name in zip(
            verdicts.JUDGED, ("failed", "inconclusive", "passed"), strict=True
        ):
            chapter.value(prefix + name, int(rows["verdict"].eq(verdict).sum()))
        measures: set[str] = set()
        for row in rows.dropna(subset="bias").to_dict("records"):
            stem, spec = (
                prefix + _slug(row["measure"], "measure", measures),
                f".{decimals_of(row)}f",
            )
            chapter.value(f"{stem}_verdict", row["verdict"])
            if row["measure"] in SCORES:
                chapter.value(f"{stem}_score", row["bias"], spec)
                continue
            for key in ("bias", "lower", "upper", "mape"):
                chapter.value(f"{stem}_{key}", row[key], ".2f" if key == "mape" else spec)


def _slug(name: str, otherwise: str, taken: set[str]) -> str:
    """Make a name fit for a value, and unlike those `taken` even as a LaTeX macro."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    slug = first = "_".join(re.findall(r"[a-z0-9]+", plain)) or otherwise
    copies = 1
    while slug.replace("_", "") in taken:
        copies += 1
        slug = f"{first}_{copies}"
    taken.add(slug.replace("_", ""))
    return slug


def write_ranking(chapter: Any, found: Validation, draw: Callable[..., Any] | None = None) -> None:
    """Rank the devices, if there are several."""
    if not len(ranking := found.ranking):
        return
    columns: dict[str, Any] = {"rank": "Rank", "device": "Device"}
    if (key := _RANKED_BY) in ranking:
        basis = "the MAPE of heart rate by epoch"
        columns[key] = ("MAPE, % (CI)", f"{{{key}:.2f}} ({{{key}_low:.2f}} to {{{key}_high:.2f}})")
        columns["yield_percent"] = ("Yield (%)", ".1f")
    else:
        basis = "their mean rank on the MAPE of every measure"
        columns |= {"mean_rank": ("Mean rank", ".1f")} if "mean_rank" in ranking else {}
    chapter.text(
        "@tbl:ranking and @fig:ranking put the {devices} in order.",
        devices=count(len(ranking), "device"),
    )
    chapter.table(
        "ranking",
        ranking,
        "The devices by {basis} (mean absolute percentage error), and the number of measures with "
        "each verdict. An error counts only where the device gave a value.",
        columns=columns | {"passed": "Pass", "inconclusive": "Inconclusive", "failed": "Fail"},
        basis=basis,
    )
    if draw:
        caption = "The devices in order, with {level} CIs."
        chapter.figure("ranking", draw(ranking, found.overall), caption, level=found.level)
