"""From tallies to a choice of filters, and to the tables that judge it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ecglib._arrays import ratio
from ecglib._checks import checked
from ecglib.beats import moments, rates
from ecglib.errors import unknown
from ecglib.filters import FilterChoice, describe_filter
from ecglib.recording import POINTS
from ecglib.stages.filter_selection._per_record import SUMS, WINDOW_MS, Tally
from ecglib.stats import interval, resample_sums
from ecglib.waves import POINT_LABELS


def _charged_ms(sums: np.ndarray) -> np.ndarray:
    """The total absolute error, with each miss and false detection costing the whole window."""
    _, fp, fn, _, _, absolute, _ = np.moveaxis(sums, -1, 0)
    return absolute + WINDOW_MS * (fp + fn)


def _loss_ms(sums: np.ndarray) -> np.ndarray:
    return ratio(_charged_ms(sums), sums[..., SUMS.index("tp")] + sums[..., SUMS.index("fn")])


def _with_rates(frame: pd.DataFrame) -> pd.DataFrame:
    tp, fp, fn, total, squares = (frame[name].to_numpy() for name in SUMS[:5])
    mean, sd = moments(tp, total, squares)
    scores = {name: rates(tp, fp, fn)[name] for name in ("se", "ppv", "f1")}
    loss = _loss_ms(frame[list(SUMS)].to_numpy())
    table = frame.assign(**scores, mean_ms=mean, sd_ms=sd, loss_ms=loss)
    counts = dict.fromkeys(("tp", "fp", "fn", "crashes"), int)
    return table.drop(columns=["total_ms", "squares", "absolute_ms"]).astype(counts)


@checked
def summarise_scores(tallies: Mapping[str, Tally], *, by_lead: bool = True) -> pd.DataFrame:
    """Pool records into a row per lead (unless not `by_lead`), candidate and point.

    The columns are counts, `se`, `ppv` and `f1` in percent, `mean_ms` and `sd_ms` of detected
    minus reference, and `loss_ms`: the mean absolute error per label, with 150 ms charged for
    each miss and each false detection.
    """
    totals: dict[str, np.ndarray] = {}
    for tally in tallies.values():
        for lead, sums in zip(tally.leads, tally.sums, strict=True):
            key = lead if by_lead else "all"
            totals[key] = totals.get(key, 0) + sums
    index = pd.MultiIndex.from_product(
        [list(totals), next(iter(tallies.values())).candidates, POINTS],
        names=["lead", "candidate", "point"],
    )
    values = np.reshape(list(totals.values()), (-1, len(SUMS)))
    return _with_rates(pd.DataFrame(values, index, list(SUMS)).reset_index())


def _winners(scores: pd.DataFrame) -> pd.DataFrame:
    ranked = scores.sort_values("loss_ms", kind="stable")
    best = ranked.drop_duplicates(["lead", "point"])
    return scores[["lead", "point"]].drop_duplicates().merge(best)


@checked
def choose_filters(
    choice: FilterChoice, scores: pd.DataFrame, candidates: Mapping[str, Any]
) -> FilterChoice:
    """Return `choice` with the candidate of least loss for each lead and point in `scores`.

    A tie, or a point without labels, goes to the first candidate.
    """
    leads = {lead: dict(filters) for lead, filters in choice.leads.items()}
    for lead, point, label in _winners(scores)[["lead", "point", "candidate"]].to_numpy():
        leads.setdefault(lead, {})[point] = candidates[label]
    return replace(choice, leads=leads)


def scored_points(scores: pd.DataFrame) -> list[str]:
    """Return the points that have labels and were detected under some filter.

    A point that the delineator does not offer would cost the whole window under every filter.
    """
    sums = scores.groupby("point")[["tp", "fp", "fn"]].sum().reindex(POINTS, fill_value=0)
    return list(sums.index[(sums["tp"] + sums["fn"] > 0) & (sums["tp"] + sums["fp"] > 0)])


def loss_by_record(tallies: Mapping[str, Tally], candidate: str) -> dict[str, float]:
    """Return each record's total loss in ms under one candidate."""
    scored = np.isin(POINTS, scored_points(summarise_scores(tallies, by_lead=False)))
    return {
        name: float(_charged_ms(each.sums[:, each.candidates.index(candidate)][:, scored]).sum())
        for name, each in tallies.items()
    }


@checked
def least_loss_ms(scores: pd.DataFrame) -> float:
    """Return the pooled loss of the winners in `scores`: what the search itself would claim."""
    best = _winners(scores[scores["point"].isin(scored_points(scores))]).dropna(subset="loss_ms")
    labels = best["tp"] + best["fn"]
    return float(ratio((best["loss_ms"] * labels).sum(), labels.sum()))


@checked
def choice_table(choice: FilterChoice, candidates: Mapping[str, Any]) -> pd.DataFrame:
    """Lay a choice out with a row per point and a column per lead, by the candidates' labels."""
    labels = {describe_filter(spec): label for label, spec in candidates.items()}
    columns = {}
    for lead in choice.leads:
        words = [describe_filter(choice.for_point(lead, point)) for point in POINTS]
        columns[lead] = [labels.get(text, text) for text in words]
    return pd.DataFrame({"Point": list(POINT_LABELS.values()), **columns})


@checked
def compare_choices(
    tallies: Mapping[str, Tally], *, seed: int = 0, against: str | None = None
) -> pd.DataFrame:
    """Pool leads, and set each choice against the first, for each point and for `all` together.

    `gain_ms` is the first choice's loss minus this one's. `gain_low` and `gain_high` bound it at
    95 %, by a paired bootstrap over subjects. `against` names another choice to stand first.
    `all` leaves out a point that was detected under no choice, which the delineator does not offer.
    """
    names = next(iter(tallies.values())).candidates
    if against is not None and against not in names:
        raise unknown("choice", against, names)
    first = names.index(against) if against else 0
    scored = np.isin(POINTS, scored_points(summarise_scores(tallies, by_lead=False)))
    sums = np.array([tally.sums.sum(axis=0) for tally in tallies.values()])
    together = sums[:, :, scored | ~scored.any()].sum(axis=2, keepdims=True)
    together[..., SUMS.index("crashes")] = sums[:, :, :1, SUMS.index("crashes")]
    sums = np.concatenate([sums, together], axis=2).swapaxes(1, 2)  # record, point, choice, sum
    draws = _loss_ms(resample_sums(sums, [each.subject for each in tallies.values()], seed=seed))
    low, high = interval(draws[..., [first]] - draws)
    loss = _loss_ms(sums.sum(axis=0))
    gains = np.array([loss[:, [first]] - loss, low, high])
    gains[..., first] = np.nan

    index = pd.MultiIndex.from_product([[*POINTS, "all"], names], names=["point", "choice"])
    frame = pd.DataFrame(sums.sum(axis=0).reshape(-1, len(SUMS)), index, list(SUMS)).reset_index()
    frame.insert(1, "label", frame["point"].map(POINT_LABELS | {"all": "All points"}))
    named = dict(zip(("gain_ms", "gain_low", "gain_high"), gains.reshape(3, -1), strict=True))
    return _with_rates(frame).assign(**named)
