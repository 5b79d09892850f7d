"""Put the results into words and rounded figures for a report."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib._wording import all_of, number
from ecglib.stages.device_validation import _verdict as verdicts
from ecglib.stages.device_validation._conditions import as_decided, worst_first
from ecglib.stages.device_validation._subjects import FEWEST_SUBJECTS
from ecglib.stats import FEWEST_VALUES, unseen_share

_DECIMALS = {"ms": 1, "bpm": 2, "mV": 3, "%": 1, "r": 3, "ms²": 0}
_NONE = "–"
_MOST_LISTED = 6


@checked
def summarise(results: pd.DataFrame, *, worst_lead: bool = False) -> pd.DataFrame:
    """Add columns of text to the table from `assess`, rounded to suit each measure's unit.

    Parameters
    ----------
    results
        From `assess`.
    worst_lead
        Keep only each measure's worst lead: a device passes on a measure only if every lead does.
        Where one condition decided, the bias, the limits, the errors and the counts are then that
        condition's, and `condition` names it.

    Returns
    -------
    pandas.DataFrame
        The table with `name`, `accepted`, `outcome`, `bounds` (the outer ends of the limits'
        intervals) and other columns that end in `_text`.

    Examples
    --------
    >>> from ecglib.stages.device_validation import assess
    >>> table = pd.DataFrame({"reference": [400, 380, 420, 390], "test": [402, 381, 421, 393]})
    >>> summarise(assess(table.assign(measure="qt_ms")))["limits_text"].item()
    '−0.1 to 3.6'
    """
    results = as_decided(worst_leads(results)) if worst_lead else results
    texts = pd.DataFrame([_texts(row) for row in results.to_dict("records")], index=results.index)
    return results.drop(columns=texts.columns, errors="ignore").join(texts)


def figure_texts(table: pd.DataFrame) -> pd.DataFrame:
    """Add the texts of the bias and the limits to a table that has only some columns of results."""
    blank: dict[str, Any] = defaultdict(lambda: np.nan, label="", verdict="", value_unit="")
    texts = pd.DataFrame([_texts(blank | row) for row in table.to_dict("records")], table.index)
    return table.join(texts[["bias_text", "limits_text", "bounds"]])


def worst_leads(results: pd.DataFrame) -> pd.DataFrame:
    """Keep the row of each device's and measure's worst lead."""
    ranked = worst_first(results)
    keys = [key for key in ("device", "measure") if key in results]
    worst = results.loc[ranked.drop_duplicates(keys).index].sort_index()
    for key in ("enlargement", "subjects_needed"):  # a measure is settled when all its leads are
        most = results.groupby(keys)[key].transform("max")[worst.index]
        worst[key] = most.where(worst["verdict"] == verdicts.INCONCLUSIVE)
    return worst


@checked
def conclude(results: pd.DataFrame) -> str:
    """Sum up the table from `assess` in words.

    Parameters
    ----------
    results
        From `assess`.

    Returns
    -------
    str
        A line for each device. It gives every measure that did not pass, says whom the verdict
        speaks for, and names any subject who alone is outside the limits.

    Examples
    --------
    >>> from ecglib.stages.device_validation import assess
    >>> table = pd.DataFrame({"reference": range(390, 402), "test": range(391, 403)})
    >>> conclude(assess(table.assign(measure="qt_ms")))[:68]
    'Over 12 subjects, the test device passes on the one measure judged. '
    """
    return "\n".join(" ".join(sentences) for sentences in verdict_sentences(results))


def verdict_sentences(results: pd.DataFrame) -> list[list[str]]:
    """Return the sentences of `conclude`, in a list for each device."""
    named = "device" in results and len(results)
    parts = list(results.groupby("device", sort=False)) if named else [("", results)]
    reasons = [rhythm_only(part) for _, part in parts]
    if all(why == reasons[0] for why in reasons):  # what holds for every device is said once
        reasons[:-1] = [[]] * (len(reasons) - 1)
    return [
        _sentences(part, str(device)) + why
        for (device, part), why in zip(parts, reasons, strict=True)
    ]


def scope(subjects: float, noun: str = "subject") -> str:
    """Return the words that open a verdict, and say whom it speaks for."""
    if subjects >= FEWEST_SUBJECTS:
        return f"Over {subjects:,.0f} {noun}s"
    return f"For these {subjects:.0f} {noun}s only" if subjects > 1 else f"For this one {noun} only"


def rhythm_only(results: pd.DataFrame) -> list[str]:
    """Say why waves are not judged, if they are not."""
    apart = results["verdict"] == verdicts.NOT_COMPARABLE
    some = apart.any() and not apart.groupby(results["measure"]).all().any()
    where = f" in lead {', '.join(results.loc[apart, 'lead'].unique())}" if some else ""
    return [
        f"Rhythm alone is judged{where}, because {why}; wave durations, amplitudes and shape "
        "are not comparable."
        for why in results.get("rhythm_only", pd.Series()).replace("", np.nan).dropna().unique()
    ]


def _sentences(results: pd.DataFrame, device: str) -> list[str]:
    worst = worst_leads(results)
    labels = pd.Series(
        [row["label"] + _cause(row) for row in worst.to_dict("records")], worst.index
    )
    named = {v: labels[worst["verdict"] == v].tolist() for v in verdicts.WORST_FIRST}
    passed, failed, open_ = (
        named[v] for v in (verdicts.PASS, verdicts.FAIL, verdicts.INCONCLUSIVE)
    )
    if not (judged := len(passed + failed + open_)):
        lack = "No measure has acceptance limits and data, so there is no verdict."
        return [f"{device}: " * bool(device) + lack]
    who = scope(results["subjects"].max())
    share = f"{len(passed)} of the {judged} measures" if judged > 1 else "the one measure"
    if len(passed) == judged > 1:
        share = all_of(judged, "measure")
    verb = "passes on" if passed or judged > 1 else "does not pass on"
    sentences = [f"{who}, {device or 'the test device'} {verb} {share} judged."]
    for opening, names in (
        ("It fails on", failed),
        ("Inconclusive", open_),
        ("Without acceptance limits", named[verdicts.NOT_JUDGED]),
        ("Not assessed", named[verdicts.NOT_ASSESSED]),
    ):
        listed = _listed(names) if opening.startswith("Without") else ", ".join(names)
        sentences += [f"{opening}: {listed}."] if names else []
    return sentences + _outsiders(worst) + reach(results)


def _cause(row: Any) -> str:
    """Return what kept a measure from passing, if not its pooled differences, in brackets."""
    causes = [f"in {row['worst_condition']}"] if row.get("worst_condition") else []
    if causes and row["failed_conditions"] > 1:
        others = int(row["failed_conditions"]) - 1
        causes[0] += f" and {others} other condition{'s' * (others > 1)}"
    if row.get("reason") == verdicts.LOW_YIELD:
        causes.append(
            f"yield {row['condition_yield_percent' if causes else 'yield_percent']:.0f} %"
        )
    elif row.get("reason") == verdicts.FEW_VALUES:
        causes.append(f"under {FEWEST_VALUES} values")
    return f" ({', '.join(causes)})" if causes else ""


def _listed(labels: Any) -> str:
    return ", ".join(labels) if len(labels) <= _MOST_LISTED else f"{len(labels)} measures"


def _outsiders(worst: pd.DataFrame) -> list[str]:
    if "outside" not in worst or not len(named := worst[worst["outside"] != ""]):
        return []
    each = named.groupby("outside", sort=False)["label"]
    parts = [f"{who} on {_listed(labels)}" for who, labels in each]
    more = ["others in the table of subjects"] * (len(parts) > _MOST_LISTED)
    return [f"Outside the limits when taken alone: {'; '.join(parts[:_MOST_LISTED] + more)}."]


def reach(results: pd.DataFrame) -> list[str]:
    """Say how far ten subjects or more speak for others. A pass may rest on fewer than all."""
    subjects, worst = results["subjects"].max(), worst_leads(results)
    if not subjects >= FEWEST_SUBJECTS or "fewest_subjects" not in results:
        return []
    passed = worst.loc[worst["verdict"] == verdicts.PASS, "measure"]
    rows, confidence = results[results["measure"].isin(passed)], results["confidence"].iloc[0]
    fewest = rows.groupby("label", sort=False)["fewest_subjects"].min()
    few, basis = fewest[fewest < FEWEST_SUBJECTS], fewest[fewest >= FEWEST_SUBJECTS].min()

    def unlike(people: float) -> str:
        percent = 100 * unseen_share(int(people), confidence)
        return f"{percent:{'.0f' if percent >= 1 else '.1g'}} %"

    sentences = [
        f"Up to {unlike(subjects)} of people could be unlike all {subjects:,.0f} subjects (at "
        f"{100 * confidence:g} % confidence)."
    ]
    if basis < subjects and unlike(basis) != unlike(subjects):
        sentences.append(
            f"Some passes rest on only {basis:,.0f} of them, which makes it up to {unlike(basis)}."
        )
    if len(few):
        sentences.append(
            f"These passes rest on under {FEWEST_SUBJECTS} subjects in some lead or condition, and "
            f"speak for those subjects only: {', '.join(few.index)}."
        )
    return sentences


def decimals_of(row: Any, unit: str = "unit") -> int:
    """Return the decimals that suit a row's unit, or else the size of its differences."""
    size = row["sd"] if row["sd"] > 0 else abs(row["bias"])
    own = int(np.clip(2 - np.floor(np.log10(size)), 0, 8)) if 0 < size < np.inf else 2
    return _DECIMALS.get(row[unit], own)


def _texts(row: Any) -> dict[str, str]:
    decimals = decimals_of(row)

    def figure(value: float, places: int = decimals) -> str:
        if np.isinf(value):
            return "−" * bool(value < 0) + "∞"
        return _NONE if np.isnan(value) else number(value, f".{places}f")

    def span(low: str, high: str, places: int = decimals) -> str:
        ends = dict.fromkeys(figure(row[key], places) for key in (low, high))
        return _NONE if np.isnan(row[low]) else " to ".join(ends)

    def estimate(key: str, places: int = decimals) -> str:
        value, interval = figure(row[key], places), span(f"{key}_low", f"{key}_high", places)
        return value if interval in (_NONE, value) else f"{value} ({interval})"

    p_values = (row["shapiro_p"], row["shapiro_log_p"])
    return {
        "name": f"{row['label']} ({row['unit']})" if row["unit"] else row["label"],
        "accepted": _accepted(row),
        "outcome": _outcome(row),
        "verdict_text": row["verdict"] + _cause(row),
        "bounds": span("lower_low", "upper_high"),
        **{f"{key}_text": estimate(key) for key in ("bias", "lower", "upper", "pooled_bias")},
        **{f"{key}_text": estimate(key, 3) for key in ("icc", "slope")},
        "mae_text": estimate("mae", decimals_of(row, "value_unit")) if "mae" in row else _NONE,
        "mape_text": estimate("mape", 2) if "mape" in row else _NONE,
        "limits_text": span("lower", "upper"),
        "pooled_text": span("pooled_lower", "pooled_upper"),
        "percentile_text": span("percentile_lower", "percentile_upper"),
        "ratio_text": span("ratio_lower", "ratio_upper", 1),
        "clock_text": figure(row["clock_bias"]),
        "rest_text": figure(row["bias"] - row["clock_bias"]),
        "shapiro_text": " / ".join("<0.001" if p < 0.001 else figure(p, 3) for p in p_values),
    }


def _accepted(row: Any) -> str:
    for key, sign in (("accept_at_least", "≥"), ("accept_at_most", "≤")):
        if pd.notna(row[key]):
            return f"{sign} {row[key]:g}"
    bounds = [row["accept_bias"], row["accept_limits"]]
    texts = [_NONE if pd.isna(bound) else f"±{bound:g}" for bound in bounds]
    parts = [] if set(texts) == {_NONE} else [" / ".join(texts)]
    parts += [f"MAPE ≤ {row['accept_mape']:g} %"] if pd.notna(row.get("accept_mape")) else []
    return "; ".join(parts) or _NONE


def _outcome(row: Any) -> str:
    verdict, factor = str(row["verdict"]), row["enlargement"]
    if row.get("reason") or np.isnan(factor) or verdict != verdicts.INCONCLUSIVE:
        return (verdict.upper() if verdict == verdicts.FAIL else verdict) + _cause(row)
    verdict += f" in {row['worst_condition']}" if row.get("worst_condition") else ""
    if np.isinf(factor):
        return (
            f"{verdict} (on the limit)"
            if np.isfinite(row["margin_used"])
            else f"{verdict} (too few)"
        )
    if row["subjects"] == 1:
        return f"{verdict} (≈ {rough(np.ceil(factor))} × the data)"
    return f"{verdict} (≈ {rough(row['subjects_needed'])} subjects)"


def rough(count: float) -> str:
    """Round a count up to two digits."""
    step = 10 ** max(0, int(np.log10(count)) - 1)
    return f"{int(np.ceil(count / step)) * step:,}"
