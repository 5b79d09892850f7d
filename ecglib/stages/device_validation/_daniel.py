"""Set a run on the 51 simulator signals beside the figures of Daniel (2023)."""

from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import listing
from ecglib.stages.device_validation._phrases import measure_name, measure_names
from ecglib.stages.device_validation._validation import Validation

_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
# Tables 4.48 to 4.51, lead by lead. They are reference minus test, in samples of 2 ms.
_MS_PER_SAMPLE = 2
_BIAS = {
    "p_ms": (-1.12, -0.93, -3.67, -1.41, -0.98, -0.63, -1.04, -1.07),
    "t_ms": (-4.77, -4.55, -4.43, -1.82, -2.27, -2.09, -2.97, -4.8),
    "qrs_ms": (-0.32, -0.41, -0.66, -0.52, -0.36, 1.72, -0.24, -0.33),
    "pr_segment_ms": (0.93, 0.83, 2.2, 0.97, 0.67, 0.62, 0.8, 0.93),
    "pr_ms": (-0.11, -0.12, -1.61, -0.73, -0.16, 0, -0.27, -0.06),
    "qt_ms": (-1.32, -0.77, -2.97, -1.74, -1.2, -0.87, -0.77, -1.62),
    "st_segment_ms": (4.18, 4.87, 2.06, 0.45, 1.25, -0.13, 2.78, 3.98),
    "st_ms": (-1.03, -0.38, -2.33, -1.23, -0.86, -2.59, -0.56, -1.31),
    "rr_ms": (-0.76, -0.76, -0.73, -0.78, -0.74, -0.76, -0.71, -0.76),
    "tp_ms": (0.84, 0.24, 3.9, 1.64, 0.79, 0.14, 0.34, 1.03),
    "pp_ms": (-0.75, -0.74, -0.71, -0.76, -0.73, -0.76, -0.71, -0.75),
    "tt_ms": (-0.76, -0.76, -0.72, -0.78, -0.75, -0.77, -0.71, -0.77),
}
# The upper limit of agreement less the lower. That of QRS in V2 is printed without its minus sign.
_WIDTH = {
    "p_ms": (8.5, 8.5, 10.4, 8, 6.4, 6.1, 6.5, 8.3),
    "t_ms": (40, 43, 18.6, 6.8, 11.2, 23.9, 32, 37),
    "qrs_ms": (2.53, 2.74, 2.11, 2.39, 2.11, 2.38, 2.07, 2.39),
    "pr_segment_ms": (4.4, 4, 6.8, 3.64, 2.87, 6, 3.8, 4.1),
    "pr_ms": (5.2, 4.4, 5.8, 4.5, 4.9, 3.8, 4.5, 4.7),
    "qt_ms": (3.57, 3.7, 5.49, 3.49, 2.44, 3.08, 3.44, 3.18),
    "st_segment_ms": (42, 47, 16.3, 5.5, 10.9, 26, 33, 40),
    "st_ms": (3.3, 3.6, 5.36, 3.54, 2.89, 3, 3.5, 2.99),
    "rr_ms": (2.32, 2.3, 2.53, 2.25, 2.32, 2.87, 2.37, 2.3),
    "tp_ms": (6.5, 7.3, 7.59, 7.1, 5.8, 5.3, 5.2, 5.6),
    "pp_ms": (3.26, 3.11, 4.6, 3.07, 2.72, 3.07, 2.98, 3.26),
    "tt_ms": (3.8, 3.9, 3.35, 2.8, 3.09, 3.47, 3.39, 3.08),
}
_ICC = {
    "p_ms": (0.61, 0.61, 0.43, 0.73, 0.78, 0.77, 0.74, 0.64),
    "t_ms": (0.81, 0.75, 0.93, 0.95, 0.7, 0.93, 0.88, 0.83),
    "qrs_ms": (0.99, 0.59, 0.51, 0.54, 0.67, 0.3, 0.76, 0.69),
    "pr_segment_ms": (0.99, 0.99, 0.98, 0.99, 0.99, 0.99, 0.99, 0.99),
    "pr_ms": (0.99, 1, 0.99, 0.99, 1, 1, 0.99, 1),
    "qt_ms": (1, 1, 0.99, 1, 1, 1, 1, 1),
    "st_segment_ms": (0.88, 0.75, 0.98, 0.97, 0.92, 0.96, 0.93, 0.89),
    "st_ms": (1, 1, 1, 1, 1, 0.99, 1, 1),
    "rr_ms": (1, 1, 1, 1, 1, 1, 1, 1),
    "tp_ms": (1, 1, 1, 1, 1, 1, 1, 1),
    "pp_ms": (1, 1, 1, 1, 1, 1, 1, 1),
    "tt_ms": (1, 1, 1, 1, 1, 1, 1, 1),
}
_T_ONSET = ("t_ms", "st_segment_ms")


def beside_daniel(found: Validation) -> pd.DataFrame:
    """Return both studies' bias, half-width of the limits and ICC, by interval and shared lead.

    Both pool their beats, and are test minus reference in ms. It is empty for other records.
    """
    ours = found.spread
    ours = ours[ours["measure"].isin(_BIAS) & ours["lead"].isin(_LEADS) & found.inputs.daniel]
    places = list(zip(ours["measure"], map(_LEADS.index, ours["lead"]), strict=True))
    bias, width, icc = (np.array([t[key][n] for key, n in places]) for t in (_BIAS, _WIDTH, _ICC))
    return ours[["measure", "label", "lead", "icc"]].assign(
        bias_ms=ours["pooled_bias"],
        half_width_ms=(ours["pooled_upper"] - ours["pooled_lower"]) / 2,
        daniel_bias_ms=-_MS_PER_SAMPLE * bias,
        daniel_half_width_ms=_MS_PER_SAMPLE * width / 2,
        daniel_icc=icc,
    )


def _medians(table: pd.DataFrame) -> pd.DataFrame:
    each = table.drop(columns="lead").groupby(["measure", "label"], sort=False)
    return each.median().reset_index()


def write_published(chapter: Any, found: Validation) -> None:
    """Give the table of both studies, if the records are Daniel's signals."""
    if not len(table := beside_daniel(found)):
        return
    leads = table["lead"].unique()
    chapter.text(
        "### Beside the published study\n\n@tbl:daniel sets these results beside those of "
        "@daniel2023, who compared two real recorders on a bench simulator. The published figures "
        "are in samples of 2 ms and are reference minus test, so they are doubled here and their "
        "sign is turned."
    )
    chapter.table(
        "daniel",
        table,
        "This study and Daniel’s, {where}. The limits of agreement lie a half-width to each side "
        "of the bias. Here, bias and limits pool the beats as independent, as Daniel’s do. "
        "Our devices are simulated.",
        rows=_medians(table),
        columns={
            "label": "Interval",
            "bias_ms": ("Bias here (ms)", ".1f"),
            "daniel_bias_ms": ("Bias, Daniel (ms)", ".1f"),
            "half_width_ms": ("Half-width here (ms)", ".1f"),
            "daniel_half_width_ms": ("Half-width, Daniel (ms)", ".1f"),
            "icc": ("ICC here", ".2f"),
            "daniel_icc": ("ICC, Daniel", ".2f"),
        },
        where=f"as medians over leads {listing(leads)}"
        if len(leads) > 1
        else f"in lead {leads[0]}",
    )


def against_daniel(found: Validation, *, named: bool = False) -> str:
    """Count the intervals whose limits differ from Daniel's by a factor of over 1.25."""
    if not len(table := beside_daniel(found)):
        return ""
    both = _medians(table)
    ratio = both["half_width_ms"] / both["daniel_half_width_ms"]
    narrower, wider = both[ratio < 1 / 1.25], both[ratio > 1.25]
    return (
        f"The limits of agreement are narrower than Daniel’s for {len(narrower)} of {len(both)} "
        f"intervals, and wider for {len(wider)}"
        + f" ({measure_names(wider)})" * bool(named and len(wider))
        + ", counting only factors of over 1.25" * named
        + "."
    )


def discuss_published(chapter: Any, found: Validation) -> None:
    """Say where the two studies agree, where they differ, and why."""
    if not len(table := beside_daniel(found)):
        return
    both = _medians(table).set_index("measure", drop=False)
    sentences = []
    if "rr_ms" in both.index:
        rr, theirs = found.spread.query("measure == 'rr_ms'"), both.loc["rr_ms", "daniel_bias_ms"]
        mean_ms = rr["reference_mean"].median()
        sentences.append(
            f"found RR longer by {theirs:.1f} ms on the test device, against a pooled "
            f"{both.loc['rr_ms', 'bias_ms']:.1f} ms here, and saw the signals drift apart. "
            f"At these signals’ mean RR of {mean_ms:,.0f} ms, Daniel’s figure means clocks about "
            f"{round(1e6 * theirs / mean_ms, -2):,.0f} ppm apart. Our drift was set by choice, so "
            "this shows that a clock can explain that bias, and not that it did."
        )
    else:
        sentences.append("measured the same intervals.")
    sentences.append(against_daniel(found, named=True))
    widest = both.loc[both["daniel_half_width_ms"].idxmax()]
    sentences.append(
        f"Daniel’s widest, for {measure_name(widest)}, have a half-width of "
        f"{widest['daniel_half_width_ms']:.0f} ms, against {widest['half_width_ms']:.0f} ms here."
        + " That interval rests on the T onset, the point that Daniel’s delineator placed worst."
        * (widest["measure"] in _T_ONSET)
    )
    lowest = both.loc[both["daniel_icc"].idxmin()]
    sentences.append(
        f"Daniel’s lowest ICC is {lowest['daniel_icc']:.2f}, for {measure_name(lowest)}, against "
        f"{lowest['icc']:.2f} here; an ICC depends on how widely the simulator varies the interval."
    )
    sentences.append(
        "The studies are not like for like. Daniel had real amplifiers and another delineator, and "
        "removed doubtful points and outliers by eye; here every beat is kept, and the waves are "
        "the phantom’s."
    )
    chapter.text("@daniel2023 {text}", text=" ".join(sentences))
