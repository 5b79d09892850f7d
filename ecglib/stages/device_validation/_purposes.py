"""Named sets of acceptance limits, and where each figure comes from."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Purpose(NamedTuple):
    """What a device is to be used for. Measures that `limits` lacks are shown and not judged.

    `origin` is Markdown for the report.
    """

    title: str
    limits: Mapping[str, Mapping[str, Any]]
    origin: str


_RATE = {"bias": None, "limits": None, "mape": 10}
_VARIABILITY = {"form": "ratio", "bias": 5, "limits": 15}
_POWER = {"form": "ratio", "bias": 10, "limits": 30}

PURPOSES = {
    "fitness": Purpose(
        "heart rate in fitness",
        {"epoch_heart_rate_bpm": _RATE, "yield": {}},
        "The mean absolute percentage error (MAPE) of heart rate may be at most 10 %. That is the "
        "figure of ANSI/CTA-2065, taken second-hand from studies that apply it [@reece2021]. "
        "Holding its whole CI to that figure, in every condition, is the workbench's own rule, and "
        "so is the least yield. The standard's protocol of activities is not checked.",
    ),
    "hrv": Purpose(
        "research on heart rate variability",
        {
            "rr_ms": {"bias": 2, "limits": 10},
            **dict.fromkeys(("sdnn_ms", "rmssd_ms"), _VARIABILITY),
            **dict.fromkeys(("lf_ms2", "hf_ms2"), _POWER),
            **{key: {} for key in ("missed_beats", "extra_beats", "yield")},
        },
        "The figures are the workbench's own, and follow no standard. Limits of "
        "±15 % for RMSSD and SDNN amount to a mean absolute error of about 6 %, which is near the "
        "4.1 and 6.8 % of the two best products in @stone2021. Powers are squares, and get twice "
        "as much. Errors of RR within ±10 ms add about 4 % to an RMSSD of 30 ms.",
    ),
    "screening": Purpose(
        "screening of PR, QRS and QT",
        {
            "pr_ms": {"bias": 10, "limits": 30},
            "qrs_ms": {"bias": 10, "limits": 20},
            **{key: {"bias": 10, "limits": 40} for key in ("qt_ms", "qtc_ms")},
        },
        "The bias of 10 ms for PR and QRS is the mean error that IEC 60601-2-25 allows "
        "[@iec60601], as secondary sources quote it, and the limits of PR add 1.96 times its SD "
        "of 10 ms. The rest is the workbench's own: QT gets the same bias, and limits of one "
        "small square of ECG paper (40 ms); QRS gets half a square.",
    ),
    "qt": Purpose(
        "QT studies",
        {key: {"bias": 5, "limits": 20} for key in ("qt_ms", "qtc_ms")},
        "ICH E14 puts the threshold of concern at a mean change in QTc of about 5 ms, and sees a "
        "clearly raised risk beyond 20 ms [@ich2005]. Both figures are quoted second-hand. They "
        "describe drugs and not devices: using them as the largest bias and the largest limit of "
        "agreement is the workbench's own choice.",
    ),
}
