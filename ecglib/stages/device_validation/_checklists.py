"""Fill in the reporting checklists as far as a run can, and say what is left to the author.

Each item is a topic, what the run knows, and what it cannot know. The topics follow table 1 of
Kottner et al. (2011) and table 2 of Mühlen et al. (2021), in our own words.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ecglib.stages.device_validation._conclusions import verdict_sentences
from ecglib.stages.device_validation._participants import trait_of
from ecglib.stages.device_validation._validation import Validation
from ecglib.stages.device_validation._windows import EPOCH_RATE

Item = tuple[str, str, str]


def _table(items: list[Item]) -> pd.DataFrame:
    return pd.DataFrame(items, columns=["item", "from_this_run", "left_to_the_author"])


def _kind(found: Validation, role: str) -> str:
    if found.cohort is None:
        return ""
    return f"The {'test device' if role == 'test' else role} gave {found.cohort.given(role)}."


def _conditions(found: Validation) -> str:
    return ", ".join(found.conditions["condition"].unique()) if len(found.conditions) else ""


def grras(found: Validation, people: pd.DataFrame) -> pd.DataFrame:
    """Return the 15 items of the Guidelines for Reporting Reliability and Agreement Studies."""
    results, cohort = found.results, found.cohort
    devices = results["device"].nunique()
    counts = found.spread["n"] if len(found.spread) else results["n"]
    pairs = " to ".join(dict.fromkeys(f"{n:,.0f}" for n in (counts.min(), counts.max())))
    conditions = f" Conditions: {names}." if (names := _conditions(found)) else ""
    traits = ", ".join(people["trait"])
    software = "The workbench measured both devices by the same rules."
    items = [
        (
            "Agreement named in the title or abstract",
            "The abstract gives the verdict.",
            "The title.",
        ),
        (
            "The devices",
            f"{_kind(found, 'reference')} {_kind(found, 'test')}".strip(),
            "Makes, models and software versions.",
        ),
        ("The people that it is meant for", "", "All."),
        ("The raters that it is meant for", "", "Who will operate the device, if that matters."),
        ("Earlier knowledge, and the reason for the study", "", "All."),
        ("How the size was chosen", "", "The size planned beforehand, and why."),
        ("How subjects were sampled", "", "All."),
        (
            "How measurements were made",
            ("See Method." * bool(cohort) + conditions).strip(),
            "Placement, protocol and blinding.",
        ),
        (
            "Whether they were independent",
            f"{software} Only the pairing and the choice of beats use both." * bool(cohort),
            "Whether either device or its operator could affect the other.",
        ),
        (
            "The statistics",
            f"Limits of agreement and ICC(A,1), with {found.level} CIs.",
            "Whether the acceptance limits were fixed before the data were seen.",
        ),
        (
            "Numbers included",
            f"Subjects: {found.subjects}. Test devices: {devices}. Pairs of values for each "
            f"measure: {pairs}.",
            "Anyone who was recruited and is not in the files.",
        ),
        (
            "Who took part",
            f"See Data: {traits}." * bool(traits),
            "Other traits that matter, and the operators." if traits else "All.",
        ),
        ("Estimates with their uncertainty", "See Results.", ""),
        (
            "Practical relevance",
            verdict_sentences(results)[0][0] if devices == 1 else "See Discussion.",
            "What that means for the intended use.",
        ),
        ("Detailed results", "Every table is saved as CSV.", "Where they are published."),
    ]
    return _table([(f"{n}. {topic}", *rest) for n, (topic, *rest) in enumerate(items, 1)])  # type: ignore[misc]


def heart_rate_rows(found: Validation) -> pd.DataFrame:
    """Return the results for heart rate, by condition if there are several; by epoch if known."""
    rows = found.conditions if len(found.conditions) else found.overall.assign(condition="")
    rows = rows.dropna(subset="sd")
    key = EPOCH_RATE if rows["measure"].eq(EPOCH_RATE).any() else "heart_rate_bpm"
    return rows[rows["measure"] == key].sort_values("device", kind="stable")


def interlive(found: Validation, people: pd.DataFrame, settings: Mapping[str, Any]) -> pd.DataFrame:
    """Return the INTERLIVE reporting sheet for heart rate, given the keywords of `compare_pair`."""
    known = {trait_of(row["trait"]): row for row in people.to_dict("records")}

    def trait(topic: str, key: str) -> Item:
        if key not in known:
            return topic, "", f"All, or add a column called {key} to the table of pairs."
        lacking = found.subjects - known[key]["subjects"]
        return topic, known[key]["summary"], f"Unknown for {lacking}." * bool(lacking)

    def run(topic: str, answer: str, rest: str = "") -> Item:
        return topic, answer, rest if answer else "All."

    minutes = epochs = aligned = processing = ""
    if found.cohort:
        pairs = found.cohort.pairs
        minutes = f"A median of {pairs['overlap_s'].median() / 60:.1f} min for each recording."
        epochs = f"{settings['epoch_s']:g} s."
        aligned = f"By {' or '.join(pairs['aligned_by'].unique())}. See Method."
        processing = "The mean rate of each epoch, with no smoothing and no outlier removed."
    figures = "Saved as a table of heart rate, by device and condition."
    return _table(
        [
            run("Sampling of subjects", ""),
            trait("Sex", "sex"),
            trait("Height", "height"),
            trait("Body mass index", "bmi"),
            trait("Skin tone (Fitzpatrick)", "skin"),
            run("Number of subjects", f"{found.subjects}.", "How it was chosen."),
            run("Reference", _kind(found, "reference"), "Make, model and placement."),
            run("Test device", _kind(found, "test"), "Make, model and placement."),
            run("Meals, caffeine and hard exercise before the test", ""),
            run("Medical screening, and exclusions for medication", ""),
            run("Setting: laboratory or daily life, indoors or out", ""),
            run("Activities", _conditions(found), "Their intensity."),
            run("Duration", minutes),
            run("Steady states, and changes of rate", ""),
            run("Processing of both signals", processing, "What the devices do inside."),
            run("Epoch", epochs),
            run("Synchronisation", aligned),
            run("Pairs of values, and data availability", figures),
            run("Each device's mean rate, and their difference", figures),
            run("Absolute errors and limits of agreement", figures),
        ]
    )
