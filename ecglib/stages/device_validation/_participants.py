"""Describe who took part, from the records' headers and the extra columns of a user's table."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ecglib import io
from ecglib.stages.device_validation._input_tables import cell_text, load_table

# Each trait, and the headings that mean it.
TRAITS = {
    "age": r"age",
    "sex": r"sex|gender",
    "height": r"(body )?height",
    "weight": r"(body )?(weight|mass)",
    "bmi": r"bmi|body mass index",
    "skin": r"skin|fitzpatrick",
    "diagnosis": r"diagnosis|group",
}
_NO_TRAIT = r"subject|reference|test|device|condition|events|lead|measure|unit|start|end"
# What could identify a person stays out of the report.
_PRIVATE = r".*\b(id|\w*name|initials|birth\w*|dob|date|mrn|e?mail|phone|address|notes?|comments?)"
_MOST_CLASSES = 8
_HEADER_TRAITS = ["Age (years)", "Sex", "Diagnosis"]


def trait_of(heading: str) -> str:
    """Return the key in `TRAITS` that a heading such as "Age (years)" stands for, or ""."""
    return next((key for key, words in reversed(TRAITS.items()) if _begins(heading, words)), "")


def _begins(heading: str, words: str) -> bool:
    return bool(re.match(rf"({words})\b", heading.replace("_", " "), re.I))


def participants(
    subjects: Iterable[str], pairs: Iterable[Any] = (), table: Path | None = None
) -> pd.DataFrame:
    """Summarise the traits of `subjects`, as rows of `trait`, `subjects` and `summary`.

    They come from the reference files of `pairs` and from `table`, whose columns win. In a table
    of pairs, any column counts that has one value per subject. In a table of measurements, which
    has no `pairs`, only those named in `TRAITS` do.
    """
    records = {pair.subject: pair.reference for pair in pairs if pair.reference}
    headers = {subject: io.person(record) for subject, record in records.items()}
    people = pd.DataFrame.from_dict(headers, orient="index", columns=_HEADER_TRAITS)
    people = people.reindex(list(dict.fromkeys(subjects)))
    typed = _typed(table, any_column=bool(records)) if table else pd.DataFrame()
    people = people.drop(columns=[key for key in people if trait_of(key) in map(trait_of, typed)])
    rows = []
    for trait, values in people.join(typed).items():
        known = values.map(cell_text).loc[lambda cells: ~cells.str.lower().isin(("", "na", "n/a"))]
        if len(known) and (summary := _summary(str(trait), known)):
            rows.append((trait, len(known), summary))
    return pd.DataFrame(rows, columns=["trait", "subjects", "summary"])


def _typed(path: Path, *, any_column: bool) -> pd.DataFrame:
    table = load_table(path)
    rows = pd.Series([f"row {number + 1}" for number in table.index])
    groups = table.groupby(table["subject"].map(cell_text) if "subject" in table else rows)
    steady = groups.nunique().max() <= 1
    wanted = [
        heading
        for heading in table
        if not re.search(r"(\b|_)(ref|reference|test)(\b|_)", heading, re.I)
        and not _begins(heading, _PRIVATE)
        and (
            trait_of(heading)
            or (any_column and steady.get(heading) and not _begins(heading, _NO_TRAIT))
        )
    ]
    return groups[wanted].first()


def _summary(trait: str, cells: pd.Series) -> str:
    numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    kind = trait_of(trait)
    coded = kind in ("sex", "skin", "diagnosis") or (not kind and set(numbers) <= {0, 1})
    if numbers.notna().all() and not coded:
        if len(numbers) == 1:
            return f"{numbers.iloc[0]:g}"
        places = 2 if numbers.abs().max() < 10 else 1
        spread = f"{numbers.mean():.{places}f} ± {numbers.std():.{places}f}"
        return f"{spread} ({numbers.min():g} to {numbers.max():g})"
    if kind == "sex":
        cells = cells.str.lower().map(lambda cell: io.SEXES.get(cell, cell))
    counts = cells.groupby(cells.str.casefold()).transform("first").value_counts()
    if not kind and counts.max() == 1:  # free text, or a label of each person
        return ""
    parts = [f"{name} (n = {count})" for name, count in counts.head(_MOST_CLASSES).items()]
    others = counts.iloc[_MOST_CLASSES:].sum()
    return "; ".join(parts + [f"others (n = {others})"] * bool(others))
