"""The chapter's discussion and conclusion, worded from its results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import estimate, held_by, listing, side_of_zero
from ecglib.io import Record
from ecglib.stages.beat_model._report import EXACT_UV, PUBLISHED_UV, Results, unseen_of, worded

_PUBLISHED_GAUSSIANS_UV = 61  # the mean of table 5.6
_VERDICTS = {
    1: "predicted unseen beats better than five Gaussians did",
    -1: "predicted unseen beats less well than five Gaussians did",
    0: "could not be shown to predict unseen beats better or worse than five Gaussians",
}


def write_discussion(
    chapter: Any,
    records: Sequence[Record],
    results: Results,
    scores: pd.DataFrame,
    fits: pd.DataFrame,
) -> None:
    """Argue from the results, and answer the chapter's question."""
    table = pd.DataFrame([result.row for result in results.values()])
    if unseen_of(results):
        _on_accuracy(chapter, results, table, scores)
        _on_use(chapter, scores)
    _on_mellestrand(chapter, table, ptb=all(record.database == "ptbdb" for record in records))
    _on_rate(chapter, fits)
    _conclude(chapter, table, scores)


def _excess_side(scores: pd.DataFrame, predictor: str) -> int:
    return side_of_zero(scores["excess_low"][predictor], scores["excess_high"][predictor])


def _on_accuracy(chapter: Any, results: Results, table: pd.DataFrame, scores: pd.DataFrame) -> None:
    scored = table.dropna(subset="unseen_waves_mv").set_index("record")
    shares = []
    for unseen in unseen_of(results).values():
        model, squares = unseen.model, np.nansum(unseen.errors()["waves"] ** 2, axis=1)
        qrs = (model.time_s >= model.points_s["qrs_on"]) & (
            model.time_s <= model.points_s["qrs_off"]
        )
        shares.append((squares[qrs].sum() / squares.sum(), qrs.mean()))
    of_error, of_time = 100 * np.median(shares, axis=0)
    above = -scores.loc["floor"][["excess_uv", "excess_high", "excess_low"]].to_numpy(float)
    meaning = {
        1: "so a closer fit would still predict better",
        -1: "so it predicts better than the beat that it was fitted to, whose noise it smooths",
        0: "which does not show that a closer fit would predict better",
    }
    chapter.text(
        "The wave model {verdict}. It was the closer of the two in {wins} of {n:count record}, "
        "with a median advantage, record by record, of {lead}. Its error minus the floor was "
        "{above}, {meaning}. The QRS held a median {of_error:.0f} % of its squared error, in "
        "{of_time:.0f} % of the beat. {spread}",
        verdict=_VERDICTS[_excess_side(scores, "gaussians")],
        wins=(scored["unseen_waves_mv"] < scored["unseen_gaussians_mv"]).sum(),
        n=len(scored),
        lead=worded(scores, "gaussians", "excess"),
        above=estimate(above[0], above[1], above[2], ".1f", "µV"),
        meaning=meaning[side_of_zero(above[1], above[2])],
        of_error=of_error,
        of_time=of_time,
        spread=held_by(scored["unseen_waves_mv"] ** 2, "squared error")
        or f"The largest error of any record was {1000 * scored['unseen_waves_mv'].max():.1f} µV."
        * (len(scored) > 1),
    )


def _on_use(chapter: Any, scores: pd.DataFrame) -> None:
    single = scores["single_uv"]
    share = single["floor"] / single["waves"]
    sentences = [
        "On single beats the floor was {share:.0f} % of the model’s error, so most of that error "
        "is noise and change from beat to beat, which no fixed shape can follow."
        if 0.5 < share**2 < 1
        else "On single beats the model did as well as the floor: what is left is noise and change "
        "from beat to beat, which no fixed shape can follow."
        if share >= 1
        else "On single beats the floor was {share:.0f} % of the model’s error, so there too "
        "the fit limits the accuracy.",
        "Playing the model through the phantom changed a record’s error by a median of {played}. "
        "The phantom needs boundaries that are exactly true, so it takes the QRS onset as zero "
        "and flattens the PQ segment and the U wave.",
    ]
    sentences.append(
        "A researcher should use the phantom where boundaries or rhythms matter, and evaluate "
        "the model directly where microvolts do."
        if _excess_side(scores, "played") > 0
        else "These records do not show that this costs accuracy."
        if np.isfinite(scores["excess_low"]["played"])
        else "There are too few subjects to tell what this costs."
    )
    chapter.text(" ".join(sentences), share=100 * share, played=worded(scores, "played", "excess"))


def _on_mellestrand(chapter: Any, table: pd.DataFrame, *, ptb: bool) -> None:
    sentences, values = [], {}
    if table["reconstruction_raw_uv"].max() >= EXACT_UV:
        for kind, (_, low, high) in PUBLISHED_UV.items():
            median = table[f"reconstruction_{kind}_uv"].median()
            values[kind] = "below" if median < low else "above" if median > high else "between"
        sentences.append(
            "The median reconstruction error lay {raw} Mellestrand’s quartiles"
            + (
                ", both before and after filtering."
                if values["raw"] == values["filtered"]
                else " before filtering, and {filtered} them after."
            )
        )
        sentences.append(
            "These records are among Mellestrand’s, so this checks the computation and is no "
            "independent replication."
            if ptb
            else "That error measures how well a recorder’s limb leads agree with each other, so "
            "it differs between recorders."
        )
    sentences.append(
        "On the fitted beats, @mellestrand2017 reports a mean error of {published} µV for the five "
        "Gaussians, and convergence on 80 % of the PTB database. Their error here was "
        "{ratio:.0f} % of that, but {records}, and the alignment, the boundaries and the solver "
        "are ours. The two models should therefore be compared within this chapter only."
    )
    chapter.text(
        " ".join(sentences),
        published=_PUBLISHED_GAUSSIANS_UV,
        ratio=1e5 * table["gaussians_error_mv"].mean() / _PUBLISHED_GAUSSIANS_UV,
        records="the mix of diagnoses may differ" if ptb else "these are other records",
        **values,
    )


def _on_rate(chapter: Any, fits: pd.DataFrame) -> None:
    lines = fits.dropna(subset="slope").set_index("measure")
    if lines.empty:
        return
    if chapter.simulated:
        chapter.text(
            "The phantom’s built-in hearts follow Fridericia’s formula and shorten PR with the "
            "rate by design, so slopes from simulated records cannot test the model’s rules."
        )
        return
    sides = {
        name: side_of_zero(row["slope_low"], row["slope_high"]) for name, row in lines.iterrows()
    }
    sentences = []
    sloped = [name for name, side in sides.items() if side and str(name).startswith("qtc")]
    if "qtc_fridericia_ms" in sides:
        sentences.append(
            "A good correction leaves QTc with no slope. "
            + (
                "A slope remained in {sloped}, which "
                + ("speaks against" if "qtc_fridericia_ms" in sloped else "does not speak against")
                + " the model’s use of Fridericia’s formula."
                if sloped
                else "Every formula’s interval included zero, so these subjects neither rank the "
                "formulas nor speak against Fridericia’s."
            )
        )
    if "pr_ms" in sides:
        sentences.append(
            {
                0: "PR was not shown to change with the rate",
                -1: "PR was shorter at higher rates",
                1: "PR was longer at higher rates",
            }[sides["pr_ms"]]
            + "; Mellestrand found a very weak relation. "
            "The interval of its slope spans {low:.0f} to {high:.0f} ms for a rise of 50 bpm, "
            "so the fixed PR should not be relied on far from the fitted rate."
        )
    pr = fits.iloc[-1]
    chapter.text(
        " ".join(sentences),
        sloped=listing(lines["label"][sloped]),
        low=50 * pr["slope_low"],
        high=50 * pr["slope_high"],
    )


def _conclude(chapter: Any, table: pd.DataFrame, scores: pd.DataFrame) -> None:
    tested = scores["records"]["waves"] > 0
    chapter.conclusion(
        "A sum of about {waves:.0f} waves, with timing shared between the leads, turns a 12-lead "
        "record into a beat that can be played at other rates, with ST and T changes in chosen "
        "leads. "
        + (
            "It {verdict}, with an error of about {ours:.0f} µV as fitted and {played:.0f} µV as "
            "the phantom plays it. "
            if tested
            else "These records were too short to show how well it predicts other beats. "
        )
        + "Its shape at other rates follows rules that were not tested within a subject.",
        waves=table["waves"].median(),
        verdict=_VERDICTS[_excess_side(scores, "gaussians")],
        ours=scores["unseen_uv"]["waves"],
        played=scores["unseen_uv"]["played"],
    )
