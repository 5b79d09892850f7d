"""Phrases that every chapter words alike: lists, numbers, intervals and the names of methods."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

# The built-in detectors, delineators and filters. A key that is missing here is shown as it is.
_METHODS = {
    "default": "Workbench default",
    "baseline": "Baseline",
    "biosppy": "BioSPPy",
    "daniel2023": "Daniel 2023",
    "diagnostic": "Diagnostic",
    "dwt": "NeuroKit2 wavelet",
    "dwt_peak": "NeuroKit2 wavelet and peak",
    "elgendi2010": "Elgendi 2010",
    "engzeemod2012": "Engelse–Zeelenberg",
    "gentle": "Gentle",
    "gqrs": "GQRS",
    "hamilton2002": "Hamilton 2002",
    "kalidas2017": "Kalidas 2017",
    "khamis2016": "Khamis 2016",
    "kijonka2024": "Kijonka 2024",
    "kujala2023": "Kujala 2023",
    "mellestrand2017": "Mellestrand 2017",
    "monitoring": "Monitoring",
    "neurokit": "NeuroKit2",
    "none": "No filter",
    "notch": "Notch",
    "pantompkins1985": "Pan–Tompkins",
    "peak": "NeuroKit2 peak",
    "prominence": "NeuroKit2 prominence",
    "pyysing2018": "Pyysing 2018",
    "selected_filters": "Selected filters",
    "sleepecg": "SleepECG",
    "xqrs": "XQRS",
    "zong2003": "Zong 2003",
}
_PHANTOM_RECORDS = re.compile(
    r"(rest|mover)_\d|tachycardia_muscle|bradycardia_wander|ectopics_motion|left_block"
    "|inferior_infarction"
)
_FEW = 3


def method_name(method: str) -> str:
    """Return what a table or a legend calls a method. A user's own keeps the name it was given.

    >>> method_name("pantompkins1985"), method_name("mine:detect")
    ('Pan–Tompkins', 'mine:detect')
    """
    return _METHODS.get(method, method)


def method_phrase(method: str, kind: str) -> str:
    """Return what a sentence calls a method of a `kind`, such as "detector".

    >>> method_phrase("default", "detector"), method_phrase("mine:detect", "detector")
    ('the workbench’s detector', 'the detector ‘mine:detect’')
    """
    if method == "default":
        return f"the workbench’s {kind}"
    return f"the {_METHODS[method]} {kind}" if method in _METHODS else f"the {kind} ‘{method}’"


def detector_named(detector: str) -> str:
    """Return what a sentence calls a detector among others: a published one by its name alone."""
    published = detector in _METHODS and detector != "default"
    return _METHODS[detector] if published else method_phrase(detector, "detector")


def record_name(name: str) -> str:
    """Return a record's name for a sentence, in quotes if it could be taken for a word.

    >>> [record_name(name) for name in ("207", "left_block", "my_walk")]
    ['207', '‘left block’', '‘my_walk’']
    """
    if _PHANTOM_RECORDS.fullmatch(name):
        return f"‘{name.replace('_', ' ')}’"
    return name if re.search(r"\d", name) else f"‘{name}’"


def sentence(text: str) -> str:
    """Give a sentence its capital, and leave its other letters alone."""
    return text[:1].upper() + text[1:]


def joined(*sentences: str) -> str:
    """Join the sentences that are not empty."""
    return " ".join(filter(None, sentences))


def say(chapter: Any, *sentences: str, opening: str = "") -> None:
    """Write plain sentences as a paragraph of a `Chapter`, after any Markdown in `opening`."""
    if text := joined(*sentences):
        chapter.text(f"{opening} {{text}}".strip(), text=text)
    elif opening:
        chapter.text(opening)


def listing(items: Iterable[Any], *, most: int = 8, last: str = "and") -> str:
    """Join items as prose does, and count those beyond the first `most`.

    >>> listing("abc"), listing("abcde", most=2)
    ('a, b and c', 'a, b and 3 more')
    """
    texts = [str(item) for item in items]
    if len(texts) > most + 1:
        texts[most:] = [f"{len(texts) - most:,} more"]
    return f" {last} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def count(amount: float, noun: str) -> str:
    """Return "1 record" or "1,200 records"."""
    return f"{round(amount):,} {noun}{'s' * (round(amount) != 1)}"


def all_of(amount: int, noun: str) -> str:
    """Return "1 record", "both records" or "all 3 records"."""
    return f"both {noun}s" if amount == 2 else "all " * (amount > 2) + count(amount, noun)


def number(value: Any, spec: str) -> str:
    """Format a number with a true minus sign, and no sign on a zero."""
    text = format(value, spec)
    return text.replace("-", "−") if re.search("[1-9]", text) else text.lstrip("+-")


def estimate(
    value: float, low: float, high: float, spec: str, unit: str = "", level: str = "95 %"
) -> str:
    """Word a value with its confidence interval, unless that is missing or too narrow to print.

    Without a `level`, the brackets hold the two ends alone, as suits the cell of a table.

    >>> estimate(-1.24, -2, 0.5, ".1f", "ms"), estimate(0, 0, 0.01, ".1f", "ms")
    ('−1.2 ms (95 % CI −2.0 to 0.5)', '0.0 ms')
    >>> estimate(7, 5, 9, "d", level="")
    '7 (5 to 9)'
    """
    text, ends = f"{number(value, spec)} {unit}".strip(), [number(end, spec) for end in (low, high)]
    if not math.isfinite(low + high) or ends[0] == ends[1]:
        return text
    return f"{text} ({f'{level} CI ' * bool(level)}{ends[0]} to {ends[1]})"


def estimate_in(row: Any, key: str, spec: str, unit: str = "", level: str = "95 %") -> str:
    """Word the `estimate` that a row holds under `key`, ``<key>_low`` and ``<key>_high``."""
    return estimate(row[key], row[f"{key}_low"], row[f"{key}_high"], spec, unit, level)


def side_of_zero(low: float, high: float) -> int:
    """Return 1 or -1 if an interval lies wholly above or below zero; else 0, as without one."""
    return int(low > 0) - int(high < 0)


def p_value(p: float, *, named: bool = False) -> str:
    """Word a p-value to three decimals, for a table or `named` for a sentence.

    >>> p_value(0.0004), p_value(0.0004, named=True), p_value(0.07, named=True)
    ('< 0.001', 'p < 0.001', 'p = 0.070')
    """
    if math.isnan(p):
        return "–"
    return "p " * named + "< 0.001" if p < 0.001 else "p = " * named + f"{p:.3f}"


def tally(verdicts: Iterable[str]) -> str:
    """Count the verdicts that were reached.

    >>> tally(["pass", "inconclusive", "pass", "not judged"]), tally(["fail", "fail"])
    ('2 passed and 1 was inconclusive', 'both failed')
    """
    sizes = Counter(verdicts)
    unsure = f"{'was' if sizes['inconclusive'] == 1 else 'were'} inconclusive"
    words = {"pass": "passed", "fail": "failed", "inconclusive": unsure}
    found = {word: sizes[key] for key, word in words.items() if sizes[key]}
    if len(found) == 1 and (size := sum(found.values())) > 1:
        return f"{'both' if size == 2 else 'all'} {next(iter(found))}"
    return listing(f"{size} {word}" for word, size in found.items())


def held_by(errors: Any, what: str = "errors", noun: str = "record") -> str:
    """Say so if three records or fewer hold most of the errors; else return nothing.

    `errors` maps each record to its count, or to its sum of squares. Records that are half of
    all are bound to hold half of the errors, so they are not mentioned.

    >>> held_by({"a": 1, "b": 8, "c": 1, "d": 0})
    'Record ‘b’ alone, of 4, holds 80 % of the errors.'
    """
    sizes = sorted(((size, str(name)) for name, size in errors.items() if size > 0), reverse=True)
    total = sum(size for size, _ in sizes)
    for few in range(1, min(_FEW, (len(errors) - 1) // 2) + 1):
        if (held := sum(size for size, _ in sizes[:few])) > total / 2:
            names = listing(record_name(name) for _, name in sizes[:few])
            end = f"{100 * held / total:.0f} %"
            who = f"{noun} {names} alone" if few == 1 else f"{noun}s {names}"
            return (
                f"{sentence(who)}, of {len(errors):,}, hold{'s' * (few == 1)} {end} of the {what}."
            )
    return ""
