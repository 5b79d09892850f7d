"""The paragraph that opens a chapter's data: the records, their people and their labels."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from statistics import median
from typing import Any

from ecglib._wording import count, listing
from ecglib.errors import EcgError
from ecglib.io import DATABASES, SAMPLES, Record, ReviewNote, person, review_note
from ecglib.study._blocks import escape


def sources(records: Sequence[Record]) -> list[dict[str, Any]]:
    """Return each source's title and records, for the introduction."""
    titles = {"samples": "sample ECGs of pydicom and SleepECG", "phantom": "phantom"}
    titles |= {name: source.title for name, source in DATABASES.items()}
    return [
        {
            "title": titles.get(database, "study’s own files"),
            "key": DATABASES[database].key if database in DATABASES else "",
            "records": [record.name for record in own],
            "simulated": all(record.simulated for record in own),
        }
        for database, own in _by_database(records).items()
    ]


def describe_records(records: Sequence[Record]) -> str:
    """Return a Markdown paragraph with the count, the people and the credit of each source."""
    sentences: list[str] = []
    for database, own in _by_database(records).items():
        subjects = {record.subject: record for record in reversed(own)}
        counted = count(len(own), "record")
        if len(subjects) < len(own):
            counted += f" ({count(len(subjects), 'subject')})"
        if database in DATABASES:
            origin = f"from the {escape(DATABASES[database].title)} [@{DATABASES[database].key}]"
            if not any("@goldberger2000" in earlier for earlier in sentences):
                origin += " on PhysioNet [@goldberger2000]"
        elif database == "samples":
            origin = f"of real ECG: {escape(SAMPLES.credit.rstrip('.'))}"
        elif database == "phantom":
            origin = "**simulated** by the phantom, whose true beats and waves are known"
        else:
            origin = "from the study’s own files"
        opening = "The data also include" if sentences else "The data consist of"
        sentences.append(f"{opening} {counted} {origin}.")
        if database != "phantom" and (simulated := sum(record.simulated for record in own)):
            sentences.append(f"Of these, {simulated} are **simulated**.")
        sentences += _participants(list(subjects.values()))
    if notes := _review_notes(records):
        sentences.append(
            f"{len(notes)} {'record has' if len(notes) == 1 else 'records have'} labels that were "
            f"**reviewed by hand**, with {count(sum(note.edits for note in notes), 'edit')}. "
            "These take the place of any others."
            f"{seeding(records, waves=False)}{seeding(records, waves=True)}"
        )
    return " ".join(sentences)


def seeding(records: Sequence[Record], *, waves: bool) -> str:
    """Return a space and a warning about labels that began as our own results, or nothing."""
    notes = _review_notes(records)
    lost = notes.count(ReviewNote())  # a file that has lost its note
    seeded = lost + sum(note.our_waves if waves else note.by_detector for note in notes)
    labels, method = ("wave", "delineator") if waves else ("beat", "detector")
    verb = "may have been" if lost else "were"
    return (
        f" The {labels} labels of {count(seeded, 'record')} {verb} seeded by the default "
        f"{method}, so a score against them favours it."
    ) * bool(seeded)


def _by_database(records: Sequence[Record]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(record.database, []).append(record)
    return groups


def _participants(subjects: list[Record]) -> list[str]:
    people = [person(record) for record in subjects if not record.simulated]
    sentences = []
    if sexes := Counter(each.sex for each in people if each.sex):
        parts = [f"{sexes[sex]} {sex}" for sex in ("female", "male") if sexes[sex]]
        unknown = len(people) - sexes.total()
        parts += [f"{unknown} of unstated sex"] * bool(unknown)
        sentences.append(f"The headers list the subjects as {listing(parts)}.")
    if ages := [each.age for each in people if each.age is not None]:
        known = "" if len(ages) == len(people) else f", known for {len(ages)},"
        span = f"from {min(ages):g} to {max(ages):g} years (median {median(ages):g})"
        span = span if min(ages) < max(ages) else f"{ages[0]:g} years"
        sentences.append(f"Age{known} is {span}.")
    diagnoses = Counter(each.diagnosis.lower() for each in people if each.diagnosis)
    # LUDB lists each subject's findings, and some databases give codes. Neither makes groups.
    if diagnoses and not any(re.search(r"[;:]|\d{5}", name) for name in diagnoses):
        parts = [f"{escape(name)} ({size})" for name, size in diagnoses.most_common()]
        opening = "The diagnoses are" if len(parts) > 1 else "The only diagnosis is"
        sentences.append(f"{opening} {listing(parts, most=5)}.")
    return sentences


def _review_notes(records: Sequence[Record]) -> list[ReviewNote]:
    notes = []
    for record in records:
        with suppress(EcgError):  # it will be listed as this record's failure
            notes.append(review_note(record))
    return [note for note in notes if note]
