"""The stress test beside Pyysing's (2018), at that thesis's own SNR."""

from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import listing, method_name, number
from ecglib.beats import OURS
from ecglib.stages.motion_artefacts._printing import (
    DETECTOR,
    if_studied,
    numeric,
    print_table,
    save_tables,
)
from ecglib.stages.motion_artefacts.noise_stress._cohort import NoiseStress
from ecglib.stages.motion_artefacts.noise_stress._per_record import CLEAN
from ecglib.stages.motion_artefacts.noise_stress._pyysing_findings import (
    FEWEST_BEATS,
    PUBLISHED_MISSES,
    TYPES,
)
from ecglib.stages.motion_artefacts.noise_stress._summary import StressTest

_ANSWERS = {
    "holds": "yes",
    "holds, within chance": "yes, unsure",
    "fails, within chance": "no, unsure",
    "fails": "no",
}
_TYPE_NAMES = {
    "N": "normal",
    "V": "ventricular",
    "A": "premature atrial",
    "R": "right bundle branch block",
    "L": "left bundle branch block",
    "P": "paced",
}


@if_studied
def write_pyysing(chapter: Any, test: StressTest) -> None:
    """Test Pyysing's two findings, and set the missed beats beside the published ones."""
    if (trial := test.as_pyysing) is None:
        return
    findings = test.findings.assign(definition="pyysing")
    chapter.value("pyysing_offset_db", test.unseen.offset_db, ".1f")
    chapter.text(
        "### Beside Pyysing's results\n\n"
        "@pyysing2018 added recorded electrode motion to the 48 MIT-BIH records, and found that "
        "PPV suffers more than sensitivity and that ventricular beats are missed most. "
        "@tbl:thesis tests both on a further run at 5 dB by Pyysing's definition. That makes the "
        "noise a median of {offset:.1f} dB stronger here than the ratio of variances does.{unlike}",
        offset=test.unseen.offset_db,
        unlike=" The records or the noise are not Pyysing’s." * (not test.like_pyysing),
    )
    answers = {key: findings[key].map(_ANSWERS) for key in findings if key.endswith("_verdict")}
    most = [
        f"{_TYPE_NAMES[kind]}, {percent:.2f}" if kind else np.nan
        for kind, percent in findings[["most_missed", "most_percent"]].to_numpy()
    ]
    print_table(
        chapter,
        "thesis",
        findings,
        "Pyysing’s two findings, tested at 5 dB by Pyysing’s definition. Falls are in percentage "
        "points from the records as they are.{key}{ours}",
        DETECTOR
        | {
            "records": "Records",
            "se_fall": ("Fall of Se", ".2f"),
            "ppv_fall": ("Fall of PPV", ".2f"),
            "precision_verdict": "PPV falls more",
            "most": "Type missed most (%)",
            "ventricular_verdict": "V missed most",
        },
        findings.assign(most=most, **answers),
        key=" V stands for ventricular beats. An answer is unsure if the 95 % CI of its difference "
        "includes zero or cannot be had."
        * any(column.notna().any() for column in answers.values()),
        ours=" The workbench’s detector is scored on its unseen records only."
        * (OURS in trial.detectors and trial.held_out and trial.compared != trial.records),
    )
    if len(counterparts := findings.dropna(subset="thesis_v")):
        _write_published(chapter, test, trial, counterparts)


def beside_published(trial: NoiseStress) -> pd.DataFrame:
    """Return the share of each type missed by Pyysing's algorithms: `here`, and as `published`."""
    keys, misses = ["detector", "snr_db"], trial.misses("type")
    for kind in TYPES.values():
        misses[kind] = misses[kind].where(misses[f"{kind}_beats"] >= FEWEST_BEATS)
    theirs = PUBLISHED_MISSES.melt(keys, var_name="type", value_name="published")
    ours = misses.melt(keys, list(TYPES.values()), var_name="type", value_name="here")
    return theirs.merge(ours.dropna(), on=[*keys, "type"])


def _write_published(
    chapter: Any, test: StressTest, trial: NoiseStress, counterparts: pd.DataFrame
) -> None:
    pairs = beside_published(trial)
    save_tables(chapter, beside_pyysing=pairs)
    if pairs.empty:
        save_tables(chapter, published=counterparts)
        return
    order = list(PUBLISHED_MISSES["detector"].unique())
    used = [name for name in order if name in trial.detectors]
    falls = counterparts.dropna(subset=["thesis_ppv_fall", "median_ppv_fall"])
    chapter.text(
        "@tbl:published sets the missed beats beside Pyysing's table 4. It takes {pairs}, which "
        "{are} of the same published method{s}."
        + " For {row.detector:method}, the median Se fell by {row.median_se_fall:.2f} points and "
        "the median PPV by {row.median_ppv_fall:.2f}, where Pyysing gives "
        "{row.thesis_se_fall:.2f} and {row.thesis_ppv_fall:.2f}." * len(falls),
        pairs=listing(
            f"{method_name(name)} for algorithm {order.index(name) + 1}" for name in used
        ),
        are="are other implementations" if len(used) > 1 else "is another implementation",
        s="s" * (len(used) > 1),
        row=next(falls.itertuples(), None),
    )
    cells = pairs.assign(
        cell=[
            f"{number(here, '.2f')} / {number(there, '.2f')}"
            for here, there in pairs[["here", "published"]].to_numpy()
        ],
        noise=np.where(pairs["snr_db"] == CLEAN, "none", "5 dB"),
    )
    rows = cells.pivot_table("cell", ["detector", "noise"], "type", "first", sort=False)
    chapter.table(
        "published",
        counterparts,
        "Beats missed (%), here / in Pyysing’s table 4, by Pyysing’s definition of the SNR. {key}."
        "{unlike}",
        rows=rows.reset_index(),
        columns=DETECTOR | {"noise": "Noise"} | {kind: numeric(kind, kind)[kind] for kind in rows},
        key="; ".join(f"{kind}: {_TYPE_NAMES[kind]}" for kind in rows),
        unlike=" The data differ, so the figures need not agree." * (not test.like_pyysing),
    )
