"""The chapter's discussion and conclusion, worded for any outcome. `chapter` is a `Chapter`."""

from typing import Any

import pandas as pd

from ecglib._wording import count, estimate, joined, listing, number, p_value, say, sentence
from ecglib.beats import OURS
from ecglib.stages.detector_scoring._beat_types import TypeComparison
from ecglib.stages.detector_scoring._published import TWINS, published_scores
from ecglib.stages.detector_scoring._rankings import (
    CLASS_WORDS,
    FEWEST_TESTED,
    LEVEL,
    Rankings,
    holders,
    names,
    percent,
    phrase,
    row_of,
)
from ecglib.stages.detector_scoring._report_types import conclude_types, discuss_types
from ecglib.stats import error_caution

_MITDB_RECORDS = 48
_FEWEST_IN_CLASS = 20  # below this, one missed beat would make its class the worst
_FEWEST_MISSED = 5
_LATE_MS = 20.0


def write_discussion(
    chapter: Any, rankings: Rankings, types: TypeComparison, *, noise: str, published: bool
) -> None:
    """Argue from the results, and answer the chapter's question."""
    if not rankings.labelled:
        chapter.text(
            "Without reference beats, agreement is all that can be shown. Detectors that give "
            "the same count and a like Poincaré deviation probably found the same beats, but may "
            "share their errors. A few labelled minutes of each record would allow a ranking."
        )
        chapter.conclusion("No record has reference beats, so no QRS detector could be scored.")
        return
    paragraphs = (
        [_error_rate(rankings), _standing(rankings), _training(rankings)],
        [_kind_of_errors(rankings), _clustering(rankings), _classes(rankings)],
        _literature(rankings) if published and rankings.on_mitdb else [],
        [discuss_types(rankings, types, noise)],
        _advice(rankings),
    )
    for sentences in paragraphs:
        say(chapter, *sentences)
    answers = [_conclusion(rankings), conclude_types(types)]
    text = joined(*(answers if rankings.own else answers[::-1]))
    chapter.conclusion("{text}{seeding}", text=text, seeding=chapter.seeding(rankings.labelled))


def _subject_row(rankings: Rankings) -> pd.Series:
    return row_of(rankings.overall if rankings.own else rankings.ranking, rankings.subject)


def _frequency(row: pd.Series) -> str:
    errors = row["fp"] + row["fn"]
    if not errors:
        return f"no error in {count(row['beats'], 'beat')}"
    if row["beats"] < 10 * errors or errors == 1:
        return f"{count(errors, 'error')} in {count(row['beats'], 'beat')}"
    return f"one error in about {count(float(f'{row.beats / errors:.2g}'), 'beat')}"


def _error_rate(rankings: Rankings) -> str:
    row, last = _subject_row(rankings), rankings.ranking.iloc[-1]
    scope = rankings.whole_scope if rankings.own else f"the {rankings.scope}"
    scope = scope if rankings.held_out else rankings.whole_scope
    text = f"On {scope}, {phrase(rankings.subject)} made {_frequency(row)}."
    if not rankings.own and last["detector"] not in rankings.winners:
        text += f" The last in the ranking, {names([last['detector']])}, made {_frequency(last)}."
    return text


def _tests(rankings: Rankings, detector: str) -> pd.DataFrame:
    """Return the rows of the paired table that hold a detector, as it minus each `rival`.

    Testing from another baseline would give other corrected p-values than those in print.
    """
    paired = rankings.paired
    if detector != rankings.everything.detectors[0]:
        return paired[paired["detector"] == detector].rename(columns={"baseline": "rival"})
    turned = {"difference": -paired["difference"], "low": -paired["high"], "high": -paired["low"]}
    return paired.assign(rival=paired["detector"], **turned)


def _verdict(tests: pd.DataFrame) -> str:
    """Word the outcome of `_tests` as what follows the detector's name."""
    clear, ahead = tests["p_holm"] < LEVEL, tests["difference"] > 0
    outcomes = {
        "is better than": clear & ahead,
        "is worse than": clear & ~ahead,
        "cannot be told apart from": ~clear,
    }
    parts = []
    for words, rows in outcomes.items():
        if rows.all() and len(tests) > 2:
            parts.append(f"{words} any of the {len(tests)} others")
        elif rows.any():
            parts.append(f"{words} {_some(list(tests['rival'][rows]), len(tests), 'others', 4)}")
    return ", but ".join(filter(None, [", and ".join(parts[:-1]), parts[-1]]))


def _standing(rankings: Rankings) -> str:
    if len(rankings.ranking) == 1:
        return "No other detector was run, so nothing here says how hard these records are."
    if rankings.subjects < FEWEST_TESTED:
        return (
            f"With {count(rankings.subjects, 'subject')} in the ranking, no difference between "
            "detectors can be told from chance, so their order holds for these records only."
        )
    tests, baseline = _tests(rankings, rankings.subject), rankings.everything.detectors[0]
    where = " on the unseen records" * rankings.held_out
    text = (
        f"By the paired test{where}, at the 5 % level, {phrase(rankings.subject)} "
        f"{_verdict(tests)}."
    )
    if abs((first := tests.iloc[0])["difference"]) >= 0.005:
        gap = estimate(first["difference"], first["low"], first["high"], "+.2f", "points")
        rival = f" from that of its strongest rival, {names([first['rival']])}," * (len(tests) > 1)
        text += f" Its F1 differs{rival} by {gap}, with {p_value(first['p_holm'], named=True)}."
    if len(tests) < len(rankings.paired):
        rest = _tests(rankings, baseline)
        rest = rest[rest["rival"] != rankings.subject]
        text += f" The rest were tested only against {phrase(baseline)}, which {_verdict(rest)}."
    if not (rankings.paired["p_holm"] < LEVEL).all():
        text += " A difference that is not significant does not make two detectors equal."
    return text


def _training(rankings: Rankings) -> str:
    if rankings.fair.seen:
        return (
            "The workbench’s detector was trained on such data, so its place says little about "
            "how it would do on new recordings."
        )
    if not (rankings.held_out and rankings.own):
        return ""
    whole, fair = (row_of(t, rankings.subject)["f1"] for t in (rankings.overall, rankings.ranking))
    return (
        f"The F1 to quote for ‘{rankings.subject}’ is {percent(whole)}, on all records. Its "
        f"{percent(fair)} on the unseen ones serves only for comparing it with the workbench’s."
    )


def _kind_of_errors(rankings: Rankings) -> str:
    row, part = _subject_row(rankings), rankings.subject_records
    if not row["fp"] + row["fn"]:
        return ""
    text = (
        f"{sentence(phrase(rankings.subject))} missed {count(row['fn'], 'beat')} and made "
        f"{count(row['fp'], 'false detection')}."
    )
    if row["crashes"]:
        text += f" That includes every beat of {count(row['crashes'], 'record')} where it crashed."
    return f"{text} {holders(part, rankings.subject, 'total')}".strip()


def _classes(rankings: Rankings) -> str:
    """Say who misses ectopic beats more than normal ones, and which class goes untried."""
    misses = rankings.fair.misses_by_class()
    common = misses[misses["beats"] >= _FEWEST_IN_CLASS].set_index("detector")
    normal = common.loc[common["beat_class"] == "N", "missed_percent"]
    ectopic = common[common["beat_class"].isin(["S", "V"]) & (common["missed"] >= _FEWEST_MISSED)]
    worse = ectopic[ectopic["missed_percent"] > 2 * normal.reindex(ectopic.index)]
    sentences = []
    if len(worse):
        worst, who = worse.iloc[worse["missed_percent"].argmax()], worse.index.unique()
        sentences.append(
            f"For {_some(list(who), len(rankings.ranking))}, a class of ectopic beats was missed "
            f"over twice as often as the normal ones: {percent(worst['missed_percent'], '.1f')} "
            f"of the {CLASS_WORDS[worst['beat_class']]} beats"
            f"{f' at worst, by {names([worst.name])}' * (len(who) > 1)}. A gross F1 hides "
            "this, as it weighs each class by its size."
        )
    whole = rankings.everything.misses_by_class().groupby("beat_class", sort=False)["beats"].first()
    untried = whole[whole >= _FEWEST_IN_CLASS].index.difference(common["beat_class"], sort=False)
    if len(untried):
        kinds = listing(CLASS_WORDS[name] for name in untried)
        sentences.append(f"The unseen records hold too few {kinds} beats to judge those.")
    return " ".join(sentences)


def _some(detectors: list[str], total: int, noun: str = "detectors", most: int = 2) -> str:
    """Name a few detectors, or count many."""
    return names(detectors) if len(detectors) <= most else f"{len(detectors)} of the {total} {noun}"


def _clustering(rankings: Rankings) -> str:
    others = [name for name in rankings.ranking["detector"] if name != rankings.subject]
    held = [name for name in others if holders(rankings.fair, name)]
    text = ""
    if held:
        who = _some(held, len(others), "other detectors")
        text = (
            f"For {who}, three records or fewer hold most of the errors in the ranking. Such a "
            "detector fails on certain hearts and not at random, so its score depends on whether "
            "a test set includes them, and its true F1 may lie below its interval. "
        )
    return text + error_caution([], len(others) + 1, rankings.subjects)


def _literature(rankings: Rankings) -> list[str]:
    table = published_scores()
    if len(rankings.labelled) < _MITDB_RECORDS:
        return [
            f"Only {len(rankings.labelled)} of the {_MITDB_RECORDS} records of MIT-BIH were "
            "scored, so these figures cannot be ranked among the published ones."
        ]
    f1 = row_of(rankings.overall, rankings.subject)["f1"]
    below = (table["f1"] < f1).sum()
    trained = ", which include its training records," * (rankings.subject == OURS) or ","
    sentences = [
        f"The {len(table)} published F1 values run from {table['f1'].min():.2f} to "
        f"{percent(table['f1'].max())}. "
        f"On all records{trained} {phrase(rankings.subject)} reached {percent(f1)}, which is above "
        f"{'all' if below == len(table) else below or 'none'} of them. As their rules of scoring "
        "differ, small gaps mean little."
    ]
    for name in filter(rankings.everything.detectors.__contains__, TWINS):
        here, there = row_of(rankings.overall, name)["f1"], table.loc[TWINS[name], "f1"]
        if name == "kujala2023":
            text = (
                f"Kujala’s detector reached {percent(here)} with fixed settings, against the "
                f"{percent(there)} that Kujala got by tuning it for each record. The two answer "
                "different questions: what it does unattended, and what an operator can make of it."
            )
        else:
            text = (
                f"Pan–Tompkins reached {percent(here)} in NeuroKit2’s version, against its "
                f"authors’ {percent(there)}."
            )
        held = holders(rankings.everything, name, "errors it made here") if here < there else ""
        sentences += [text, held]
    return sentences


def _advice(rankings: Rankings) -> list[str]:
    table = rankings.ranking.set_index("detector")
    sentences = []
    if len(spread := table["timing_sd_ms"].dropna()) > 1 and spread.round(1).nunique() > 1:
        sentences.append(
            "For heart rate variability the scatter of the timing matters as well as the count. "
            f"Its SD was least for {names([spread.idxmin()])} ({spread.min():.1f} ms) and greatest "
            f"for {names([spread.idxmax()])} ({spread.max():.1f} ms)."
        )
    if len(off := table["timing_mean_ms"][table["timing_mean_ms"].abs() > _LATE_MS]):
        sentences.append(
            f"The marks of {names(off.index)} lie on average more than {number(_LATE_MS, 'g')} ms "
            "from the reference, and should be moved to the R peak before waves are measured."
        )
    if rankings.own and (row := _subject_row(rankings))["fp"] + row["fn"]:
        fault = "false detections" if row["fp"] > row["fn"] else "missed beats"
        sentences.append(
            f"Work on ‘{rankings.subject}’ should start with its {fault} in its worst records, "
            "and any change that these records inspire must be tested on others."
        )
    else:
        sentences.append(
            "Before relying on any of these detectors for another device or population, a "
            "researcher should score it on a few labelled records of that kind."
        )
    return sentences


def _conclusion(rankings: Rankings) -> str:
    text = f"{phrase(rankings.subject)} made {_frequency(_subject_row(rankings))}."
    unseen = rankings.held_out and not rankings.own
    text = f"On records unseen in training, {text}" if unseen else sentence(text)
    if rankings.subjects < FEWEST_TESTED:
        text += " The subjects are too few to tell it from the others." * (
            len(rankings.ranking) > 1
        )
    elif len(rankings.ranking) > 1:
        text += f" On these data it {_verdict(_tests(rankings, rankings.subject))}."
    if rankings.fair.seen:
        return f"{text} The workbench’s detector was trained on such data, which favours it."
    if holders(rankings.subject_records, rankings.subject):
        text += " A few records hold most of its errors, so other subjects may give another figure."
    return text
