"""The chapter's results on the lead transforms and the RR rules. `chapter` is a `study.Chapter`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ecglib._wording import estimate_in
from ecglib.io import Record
from ecglib.stages.vcg_templates._cohort import RrCheck
from ecglib.stages.vcg_templates._correction_scores import KUJALA
from ecglib.stages.vcg_templates._truth_scores import TRANSFORM_NAMES, TransformScores

_ARTEFACTS = {"ectopic": "Ectopic beat", "missed": "Planted miss", "extra": "Planted extra"}
_ROWS = {
    "before": "Before correction",
    "after": "After correction",
    "unmoved": "After, ectopics not moved",
    "ectopic": "Classed as ectopic",
    "missed": "Filled in as missed",
    "extra": "Removed as extra",
}


@contextmanager
def _labelled(chapter: Any, simulated: bool) -> Iterator[None]:
    """Label a part's results by its own records, and not by those of the templates."""
    own, chapter.simulated = chapter.simulated, simulated
    try:
        yield
    finally:
        chapter.simulated = own


def write_transforms(
    chapter: Any,
    transforms: TransformScores | None,
    paired: Sequence[Record],
    *,
    draw: Callable[..., Any],
) -> None:
    """Give each transform's agreement with the measured Frank leads."""
    if transforms is None:
        return
    scores, n = transforms.summary, transforms.records["record"].nunique()
    r = scores.set_index(["transform", "axis"])["r"]
    for (name, axis), value in r.items():
        chapter.value(f"r_{name}_{axis.lower()}", value, ".3f")
    chapter.text("### Derived against measured leads")
    with _labelled(chapter, any(record.simulated for record in paired)):
        chapter.finding(
            "Kors’ regression matched the measured Frank leads of {n:count record} with "
            + "median " * (n > 1)
            + "correlations of {r[X]:.3f}, {r[Y]:.3f} and {r[Z]:.3f} in X, Y and Z.",
            n=n,
            r=r["kors"].to_dict(),
        )
        chapter.text("@tbl:transforms compares the transforms, and @fig:transforms every record.")
        quartiles = " ({{{0}_q1:.3f}} to {{{0}_q3:.3f}})" * (n > 1)
        chapter.table(
            "transforms",
            scores,
            "Derived against measured leads"
            + ": median and quartiles over records" * (n > 1)
            + ".",
            rows=scores.replace({"transform": TRANSFORM_NAMES}),
            columns={
                "transform": "Transform",
                "axis": "Axis",
                "r": ("Correlation", "{r:.3f}" + quartiles.format("r")),
                "rms_mv": ("RMS error (mV)", "{rms_mv:.3f}" + quartiles.format("rms_mv")),
            },
        )
        chapter.figure(
            "transforms",
            draw(transforms.records),
            "Derived against measured leads. Each point is a record, and each bar a median.",
        )
        chapter.table("transform_records", transforms.records, report=False)
        chapter.table("fitted_transform", transforms.matrix.reset_index(), report=False)


def write_rr(chapter: Any, rr: RrCheck | None) -> None:
    """Give the scores of the RR classes, and what correction does to a detector's beats."""
    if rr is None:
        return
    chapter.text("### RR artefacts")
    with _labelled(chapter, rr.simulated):
        ectopic = rr.row(KUJALA)
        if ectopic["present"]:
            (chapter.text if rr.simulated else chapter.finding)(
                "Kujala’s rule for RR artefacts found {se} of {n:count ectopic beat} in "
                "{records:count record}, given the reference beat times.",
                se=estimate_in(ectopic, "se", ".1f", "%"),
                n=ectopic["present"],
                records=len(rr.records),
            )
            chapter.value("kujala_ectopic_se", ectopic["se"], ".1f")
        chapter.text(
            "@tbl:rr_classes scores both rules on the reference beats, and @tbl:rr_correction "
            "follows the detected beats through the correction."
        )
        _write_classes(chapter, rr)
        _write_correction(chapter, rr)


def _write_classes(chapter: Any, rr: RrCheck) -> None:
    def cell(row: Any, name: str) -> str | None:
        return None if row.isna()[name] else estimate_in(row, name, ".1f", level="")

    rows = rr.classes[rr.classes["artefact"].isin(list(_ARTEFACTS))]
    rows = rows.sort_values("method", ascending=False, kind="stable")
    cells = {name: rows.apply(cell, axis=1, name=name) for name in ("se", "ppv")}
    rules = {KUJALA: "Kujala’s", "default": "Workbench’s" + " (tuned)" * rr.tuned}
    chapter.table(
        "rr_classes",
        rr.classes,
        "Sensitivity (Se) and positive predictivity (PPV) of the RR classes on reference beats"
        + ", with 95 % intervals where five or more subjects contribute"
        * int(rows["se_low"].count() > 0)
        + "."
        + " The workbench’s rule was tuned on the MIT-BIH Arrhythmia Database, so this is not an "
        "independent test of it." * rr.tuned,
        rows=rows.assign(**cells).replace({"method": rules, "artefact": _ARTEFACTS}),
        columns={
            "method": "Rule",
            "artefact": "Artefact",
            "present": ("Present", ",d"),
            "found": ("Found", ",d"),
            "false": ("False flags", ",d"),
            "se": ("Se (%)", "{se}"),
            "ppv": ("PPV (%)", "{ppv}"),
        },
    )


def _write_correction(chapter: Any, rr: RrCheck) -> None:
    rows = rr.correction.replace({"row": _ROWS})
    for name in ("se", "ppv", "error_rate"):
        ours = rows[name].map("{:.2f}".format).where(rows[name].notna(), "–")
        rows[name] = ours + rows[f"published_{name}"].map(" ({:.2f})".format, "ignore").fillna("")
    chapter.table(
        "rr_correction",
        rr.correction,
        "Kujala’s detector and correction: true positives (TP), false positives (FP), false "
        "negatives (FN) and the detection error rate (DER). The last three rows score each class "
        "against the ectopic labels, the missed beats and the false detections. In brackets is "
        "table 7 of @kujala2023, from 48 real records with the detector tuned for each."
        + " Ours has one rule for all, whose peak spacing was tuned on that database."
        * rr.tuned,
        rows=rows,
        columns={
            "row": "Beats",
            **{name: (name.upper(), ",d") for name in ("tp", "fp", "fn")},
            "se": ("Se (%)", "{se}"),
            "ppv": ("PPV (%)", "{ppv}"),
            "error_rate": ("DER (%)", "{error_rate}"),
        },
    )
    for row in rr.correction.iloc[:2].itertuples():
        chapter.value(f"error_rate_{row.row}_correction", row.error_rate, ".2f")
