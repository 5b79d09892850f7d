"""The chapter's discussion and conclusion. `chapter` is a `study.Chapter`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import held_by, joined, listing, say, sentence, side_of_zero, tally
from ecglib.beats import OURS
from ecglib.io import Record
from ecglib.stages.delineation_scoring._cohort import BOUNDARIES, DelineatorComparison
from ecglib.stages.delineation_scoring._scores import Scores, rows_of, standing, who
from ecglib.stats import FAIL, INCONCLUSIVE, PASS, unseen_share
from ecglib.waves import POINT_LABELS

# The SD in lead II of LUDB, from table 4.41 of Daniel (2023), in samples of 2 ms.
_DANIEL_SD = {"p_on": 8.08, "p_off": 9.85, "qrs_on": 4.97, "qrs_off": 6.99, "t_off": 13.27}
_FEWEST_LABELS = 30
_FEWEST_ERRORS = 10  # fewer are bound to lie in a few records


def write_discussion(chapter: Any, scores: Scores, records: Sequence[Record]) -> None:
    """Argue from the results: the limits, the rival, where the errors lie, and what to do."""
    main, focus = scores.of(scores.focus), scores.focus
    if not standing(main, focus)["tp"] > 0:
        chapter.text(
            "{who} matched no label, so nothing can be said of its errors. Its points should be "
            "checked against the reference in a picture.",
            who=sentence(who(focus)),
        )
        return
    for paragraph in (_on_limits, _on_rival, _on_errors):
        say(chapter, *paragraph(scores, main, focus))
    if all(record.database == "ludb" for record in records):
        _write_daniel(chapter, scores)
    say(chapter, *_advice(scores, main, focus))


def write_conclusion(chapter: Any, scores: Scores) -> None:
    """Answer the chapter's question."""
    main, focus = scores.of(scores.focus), scores.focus
    points, row = rows_of(main.by_point(), focus), standing(main, focus)
    if not row["tp"] > 0:
        chapter.conclusion("{who} matched no reference label.", who=sentence(who(focus)))
        return
    passed, failed = (_named(points, "cse_verdict", verdict) for verdict in (PASS, FAIL))
    scatter = (
        f"is within the CSE limit at {passed}" if passed else "is not shown to meet any CSE limit"
    )
    said = [
        f"{sentence(who(focus))} finds {row['se']:.1f} % of the labelled points on which it is "
        f"scored{', but it learnt from such records' * bool(row['tuned_on'])}.",
        f"In single leads its scatter {scatter}{f', and exceeds it at {failed}' * bool(failed)}."
        * bool(row["cse_judged"]),
    ]
    if rival := scores.rival:
        paired = scores.fair.compare(focus, rival)
        better = _side(
            paired,
            "rms_difference",
            "closer to the reference than",
            "further from the reference than",
        )
        said.append(
            f"Its points lie {better} those of {who(rival)}."
            if better
            else f"These records cannot tell its accuracy from that of {who(rival)}."
        )
    chapter.conclusion("{text}", text=joined(*said))


def _named(table: pd.DataFrame, column: str, verdict: str, key: str = "point_name") -> str:
    return listing(table.loc[table[column] == verdict, key], most=9)


def _on_limits(scores: Scores, main: DelineatorComparison, focus: str) -> list[str]:
    points, row = rows_of(main.by_point(), focus), standing(main, focus)
    kind = "boundaries" if set(main.scored(focus)) <= set(BOUNDARIES) else "points"
    missed, false = (f"{row[key]:,.0f}" if row[key] else "none" for key in ("fn", "fp"))
    said = [
        f"On {scores.scope(main)}, {who(focus)} missed {missed} of {row['labels']:,.0f} labelled "
        f"{kind}, and added {false} that had no label. A match says only that a point fell inside "
        "the window, so the size of its error is the harder test."
    ]
    if points["sd_low"].isna().all():
        return [*said, "Under three subjects that error has no CI, so no limit can be decided."]
    words = {PASS: "passes at", FAIL: "fails at", INCONCLUSIVE: "is inconclusive at"}
    verdicts = [
        f"{text} {names}"
        for verdict, text in words.items()
        if (names := _named(points, "cse_verdict", verdict))
    ]
    said.append(f"In single leads, its SD {'; it '.join(verdicts)}." * bool(verdicts))
    biased, unsure = (_named(points, "mean_verdict", each) for each in (FAIL, INCONCLUSIVE))
    if biased:
        said.append(
            f"Its mean error breaks the limit at {biased}, which biases every measure that uses it."
        )
    if unsure:
        said.append(
            f"At {unsure}, the data cannot tell whether its mean error is within the limit."
        )
    if not biased and not unsure:
        said.append("Its mean error is within the limit at every point that it offers.")
    overall = rows_of(main.by_point("global"), focus)["cse_verdict"]
    if rows_of(main.by_lead(), focus)["lead"].nunique() > 1 and tally(overall):
        said.append(
            "The CSE working party advises measuring on several leads at once. Of its limits on "
            f"the global boundaries, {tally(overall)}."
        )
    return said


def _side(paired: dict[str, Any], key: str, below: str, above: str) -> str:
    """Return the word for the side of zero on which the whole interval lies, if it does."""
    return {-1: below, 0: "", 1: above}[side_of_zero(paired[f"{key}_low"], paired[f"{key}_high"])]


def _on_rival(scores: Scores, _: DelineatorComparison, focus: str) -> list[str]:
    if not (rival := scores.rival):
        return []
    fair, paired = scores.fair, scores.fair.compare(focus, rival)
    finds = _side(paired, "difference", "less reliably", "more reliably")
    places = _side(paired, "rms_difference", "more accurately", "less accurately")
    shown = listing(
        filter(
            None,
            [
                finds and f"finds points {finds}",
                places and f"places {'them' if finds else 'points'} {places}",
            ],
        )
    )
    open_ = listing(
        [name for name, side in (("F1", finds), ("RMS error", places)) if not side], last="or"
    )
    opening = "The best of the others" if len(fair.delineators) > 2 else "The other method"
    said = [
        f"{opening} is {who(rival)}.",
        scores.against_rival() * (not fair.own),  # for the user's own, it is among the findings
        f"{sentence(who(focus))} {shown}." * bool(shown),
        f"These subjects do not establish a difference in {open_}." * bool(open_),
    ]
    if shapes := _on_inverted(fair, rival):
        said.append(f"For {who(rival)}, the RMS error is {shapes}.")
    if tuned := [who(name) for name in (focus, rival) if standing(fair, name)["tuned_on"]]:
        said.append(f"The comparison favours {listing(tuned)}, which learnt from such records.")
    if OURS in (focus, rival) and len(fair.records) < scores.total:
        said.append(
            "The workbench’s network learnt this database’s labelling habits from its other "
            "records, so it may do less well against other labels."
        )
    return said


def _on_inverted(comparison: DelineatorComparison, name: str) -> str:
    table = rows_of(comparison.by_polarity(), name)
    rms_ms = table[table["tp"] >= _FEWEST_LABELS].set_index(["polarity", "wave"])["rms_ms"]
    return ", and ".join(
        f"{rms_ms['negative', wave]:.1f} ms on inverted {wave} waves against "
        f"{rms_ms['positive', wave]:.1f} ms on upright ones"
        for wave in ("P", "T")
        if {("negative", wave), ("positive", wave)} <= set(rms_ms.index)
    )


def _on_errors(scores: Scores, main: DelineatorComparison, focus: str) -> list[str]:
    records = rows_of(main.by_record(), focus).set_index("record")
    points = rows_of(main.by_point(), focus).dropna(subset="rms_ms").set_index("point_name")
    points = points[points["point"].isin(main.scored(focus))]["rms_ms"]
    said = []
    if points.max() - points.min() >= 0.1:
        said.append(
            f"The RMS error of {who(focus)} is smallest at {points.idxmin()} "
            f"({points.min():.1f} ms) and largest at {points.idxmax()} ({points.max():.1f} ms)."
        )
    if shapes := _on_inverted(main, focus):
        said.append(f"{'It' if said else f'The RMS error of {who(focus)}'} is {shapes}.")
    squares = (records["tp"] * records["rms_ms"] ** 2).fillna(0).round(6)
    few = [
        held_by(squares, "squared error"),
        *(
            held_by(records[key], what)
            for key, what in (("fn", "misses"), ("fp", "false points"))
            if records[key].sum() >= _FEWEST_ERRORS
        ),
    ]
    said += few
    if any(few):
        said.append(
            f"The median record has an F1 of {records['f1'].median():.1f} % and an RMS error of "
            f"{records['rms_ms'].median():.1f} ms. The pooled figures thus depend on how many hard "
            "records a test set happens to hold, and their CIs may be too narrow."
        )
    elif len(records) > 6:
        said.append("Its squared error is not held by a few records.")
    if (subjects := len(main.subjects)) > 1:
        said.append(
            f"Up to {100 * unseen_share(subjects):.0f} % of people could be harder than all "
            f"{subjects} here."
        )
    else:
        said.append("One subject says nothing about other people.")
    return said


def _write_daniel(chapter: Any, scores: Scores) -> None:
    name = "daniel2023" if "daniel2023" in scores.fair.delineators else scores.focus
    table = rows_of(scores.of(name).by_lead(), name).query("lead == 'II'").set_index("point")
    ours = table["sd_ms"].reindex(list(_DANIEL_SD)).dropna()
    if ours.empty:
        return
    printed = 2 * np.array([_DANIEL_SD[point] for point in ours.index])
    chapter.text(
        "@daniel2023 reports SDs on this database that mostly meet the CSE limits, but they are in "
        "samples of 2 ms. Doubled, those of lead II are {printed} ms at {points}. Here {who} gives "
        "{ours} ms. Daniel left out paced and fibrillating records and inverted waves, and matched "
        "within 75 ms. Each of these choices sets large errors aside, {outcome}.",
        printed=listing(f"{value:.1f}" for value in printed),
        points=listing(POINT_LABELS[point] for point in ours.index),
        who=who(name),
        ours=listing(f"{value:.1f}" for value in ours),
        outcome="which may account for the larger SDs here"
        if name == "daniel2023" and (ours > printed).all()
        else "so the two sets of figures are only roughly comparable",
    )


def _advice(scores: Scores, main: DelineatorComparison, focus: str) -> list[str]:
    table = rows_of(main.intervals(), focus)
    passed, failed, unsure = (
        _named(table, "iec_verdict", verdict, "interval") for verdict in (PASS, FAIL, INCONCLUSIVE)
    )
    row = standing(scores.everything, OURS) if OURS in scores.everything.delineators else None
    said = [
        f"For a study of intervals, the IEC figures are the nearest guide to {who(focus)}."
        * bool(passed or failed or unsure),
        f"They support its use for the {passed}, in records like these." * bool(passed),
        f"It fails them for the {failed}, which should be checked by eye or measured another way."
        * bool(failed),
        f"For the {unsure} they leave the question open, and more subjects are needed to settle it."
        * bool(unsure),
        f"{sentence(who(focus))} gives no global interval that the IEC figures could judge."
        * (not (passed or failed or unsure)),
    ]
    if standing(main, focus)["tuned_on"]:
        said.append("It learnt from such records, so a pass here needs confirming on unseen ones.")
    if scores.held_out and row is not None and focus == OURS:
        said.append(
            f"With the records that it learnt from, its RMS error would read {row['rms_ms']:.1f} "
            f"ms; the {standing(main, OURS)['rms_ms']:.1f} ms of the unseen ones is the figure to "
            "plan with."
        )
    return said
