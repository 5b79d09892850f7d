"""What no verdict rests on: assumptions, other statistics, the next study and the checklists.

`chapter` is a `study.Chapter`. The notebook keeps most of this out of the report.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from ecglib._wording import say
from ecglib.stages.device_validation import _checklists, _follow_up
from ecglib.stages.device_validation._conclusions import figure_texts
from ecglib.stages.device_validation._phrases import headings
from ecglib.stages.device_validation._validation import Validation

_CAPTIONS = {
    "scatter": "The test device against the reference.",
    "histograms": "The differences. The end bars also hold all beyond four SDs.",
}


def write_panels(
    chapter: Any, found: Validation, drawn: pd.DataFrame, **draw: Callable[..., Any]
) -> None:
    """Save the figures `scatter` and `histograms` of the `drawn` rows of the results."""
    for name in draw if len(drawn) else ():
        chapter.figure(name, draw[name](found.table, drawn), _CAPTIONS[name])


def write_adjusted(chapter: Any, found: Validation, rows: pd.DataFrame) -> None:
    """Give the limits of the mixed model for `rows` of the results, where it can be fitted."""
    if not len(found.conditions) or not len(table := _follow_up.adjusted(found, rows)):
        return
    chapter.table(
        "adjusted",
        table,
        "Limits adjusted for condition, with {level} CIs. They come from a linear mixed model of "
        "each subject’s mean difference in each condition, with the condition as a fixed effect "
        "and the subject as a random one.",
        rows=figure_texts(table),
        columns=headings(
            table,
            name="Measure",
            lead="Lead",
            condition="Condition",
            bias_text="Bias (CI)",
            limits_text="Limits of agreement",
            bounds="Outer bounds",
        ),
        level=found.level,
    )


def write_assumptions(chapter: Any, found: Validation) -> None:
    """Check what the limits assume, and set the pooled figures beside them."""
    if not len(spread := found.spread):
        return
    chapter.table(
        "assumptions",
        spread,
        "Other forms of the limits. Percentiles (2.5 and 97.5) assume no distribution, and ratios "
        "are in percent of the reference. With many pairs, the Shapiro–Wilk test rejects even a "
        "harmless departure from normality. The slope is that of the difference on the mean.",
        columns=headings(
            spread,
            name="Measure",
            lead="Lead",
            limits_text="Limits",
            percentile_text="Percentiles",
            ratio_text="Ratio limits (%)",
            shapiro_text="Normality p, plain / log",
            slope_text="Slope (CI)",
        ),
    )
    chapter.table(
        "pooled",
        spread,
        "Pooled figures, which treat every pair as independent as @daniel2023 does, beside those "
        "that respect subjects. Where a subject gives several pairs, the pooled CIs do not hold.",
        columns=headings(
            spread,
            name="Measure",
            lead="Lead",
            pooled_bias_text="Pooled bias (CI)",
            pooled_text="Pooled limits",
            bias_text="Bias (CI)",
            limits_text="Limits",
        ),
    )


def write_reliability(
    chapter: Any, spread: pd.DataFrame, draw: Callable[..., Any] | None = None
) -> None:
    """Give the intraclass correlations, with a caution where the range makes them mislead."""
    if not len(reliable := spread.dropna(subset="icc")):
        return
    chapter.table(
        "reliability",
        reliable,
        "ICC(A,1) with its CI in words [@koo2016; @cicchetti1994], the concordance of @lin1989, "
        "and Pearson’s r. A narrow range of values holds the ICC down, and a wide one lets a "
        "failing measure score as excellent.",
        columns=headings(
            reliable,
            label="Measure",
            lead="Lead",
            icc_text="ICC (CI)",
            koo_li="Koo and Li",
            cicchetti="Cicchetti",
            concordance=("Lin", ".3f"),
            pearson=("r", ".3f"),
            icc_warning="Caution",
        ),
    )
    if draw:
        caption = "ICC for absolute agreement, with its CI, and the bands of Koo and Li."
        chapter.figure("icc", draw(reliable), caption)


def write_cross_checks(chapter: Any, found: Validation) -> None:
    """Set pingouin's figures beside ours."""
    if not len(table := _follow_up.cross_checks(found)):
        return
    plain = "{plain_icc:.3f} ({plain_icc_low:.3f} to {plain_icc_high:.3f})"
    chapter.table(
        "cross_checks",
        table,
        "Cross-checks from pingouin, on up to 20,000 evenly spread pairs. Its plain ICC takes "
        "every pair as independent, so its 95 % CI is too narrow where a subject gave several. The "
        "repeated-measures correlation shows whether the device follows changes within a person. "
        "The Shapiro–Wilk test is of the subjects’ biases, which the CIs take to be normal.",
        columns=headings(
            table,
            label="Measure",
            lead="Lead",
            icc_text="ICC by subjects (CI)",
            plain=("Plain ICC (CI)", plain),
            rm_corr=("r within subjects", ".3f"),
            normality_p=("Normality p", ".2g"),
        ),
    )


def write_plan(chapter: Any, found: Validation) -> None:
    """Say how many subjects a next study needs, with this one as its pilot."""
    if not len(table := _follow_up.plans(found)):
        return
    sizes = {
        f"subjects_{p:.0%}"[:-1]: (f"Power {100 * p:.0f} %", ",.0f") for p in _follow_up.POWERS
    }
    chapter.table(
        "plan",
        table,
        "Subjects needed for a given chance of a pass (the power), in the hardest lead and "
        "condition, if this study’s estimates are the truth. A dash means that no study would "
        "pass. Passing all measures at once takes more, and so does speaking for other people.",
        columns=headings(table, name="Measure", lead="Lead", condition="Condition") | sizes,
    )


def write_checklists(
    chapter: Any, found: Validation, people: pd.DataFrame, settings: Mapping[str, Any]
) -> None:
    """Fill in GRRAS and INTERLIVE's sheet. Only the author's own device has them in the report."""
    if not len(found.results):
        return
    sheets = {"grras": _checklists.grras(found, people)}
    if len(rates := _checklists.heart_rate_rows(found)):
        sheets["interlive"] = _checklists.interlive(found, people, settings)
        chapter.table("heart_rate", rates, report=False)
    for name, sheet in sheets.items():
        chapter.table(name, sheet, report=False)
    if not found.inputs.own or found.simulated:
        return
    say(
        chapter,
        opening="@tbl:checklists lists what a reader still needs from the author, by the "
        "Guidelines for Reporting Reliability and Agreement Studies (GRRAS) [@kottner2011]"
        + " and the INTERLIVE sheet for heart-rate wearables [@muhlen2021]" * bool(len(rates))
        + ".",
    )
    items = pd.concat(
        {name.upper(): sheet for name, sheet in sheets.items()}, names=["sheet", None]
    )
    chapter.table(
        "checklists",
        items.reset_index("sheet").replace(
            {"from_this_run": {"": "Not known."}, "left_to_the_author": {"": "Nothing."}}
        ),
        "The reporting checklists, filled in as far as the files allow.",
        columns={
            "sheet": "List",
            "item": "Item",
            "from_this_run": "From this run",
            "left_to_the_author": "Left to the author",
        },
    )
