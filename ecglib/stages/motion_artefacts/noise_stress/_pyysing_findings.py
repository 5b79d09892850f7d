"""Pyysing's (2018) published figures, and a test of its findings on new results."""

import numpy as np
import pandas as pd

from ecglib._arrays import ratio
from ecglib.beats import rates
from ecglib.stages.motion_artefacts.noise_stress._per_record import CLEAN, THESIS_SNR_DB
from ecglib.stats import interval, resample_sums

TYPES = {"N": "N", "V": "V", "A": "A", "R": "R", "L": "L", "/": "P"}  # WFDB code: table 4's name

# Table 4: the percentage of each type missed, as recorded and at 5 dB, under the names of our
# counterparts of algorithms 1 to 3.
PUBLISHED_MISSES = pd.DataFrame(
    [
        ("pantompkins1985", CLEAN, 0.78, 2.66, 0.12, 0.00, 0.16, 0.40),
        ("pantompkins1985", THESIS_SNR_DB, 0.62, 3.37, 0.04, 0.03, 0.33, 2.01),
        ("zong2003", CLEAN, 0.30, 0.70, 0.04, 0.01, 0.05, 0.04),
        ("zong2003", THESIS_SNR_DB, 0.52, 0.66, 0.16, 0.26, 0.28, 0.06),
        ("pyysing2018", CLEAN, 2.09, 9.14, 3.61, 0.11, 12.61, 0.21),
        ("pyysing2018", THESIS_SNR_DB, 3.75, 14.21, 4.08, 4.15, 11.65, 4.10),
    ],
    columns=["detector", "snr_db", *TYPES.values()],
)
# Section 4.1.2 quotes the falls of median Se and PPV for algorithm 2 alone.
_PUBLISHED = (
    PUBLISHED_MISSES.loc[PUBLISHED_MISSES["snr_db"] == THESIS_SNR_DB, ["detector", "N", "V"]]
    .rename(columns={"N": "thesis_n", "V": "thesis_v"})
    .assign(thesis_se_fall=[np.nan, 0.32, np.nan], thesis_ppv_fall=[np.nan, 16.30, np.nan])
)
FEWEST_BEATS = 10  # of a type, for its miss rate to be compared
_FEWEST_SUBJECTS = 3


def check_findings(
    counts: pd.DataFrame, misses: pd.DataFrame, snr_db: float, seed: int
) -> pd.DataFrame:
    """Return a row per detector with the evidence for each finding and a verdict."""
    noisy = misses[misses["snr_db"] == snr_db]
    rows = [
        {"detector": str(detector), "snr_db": snr_db, "records": own["record"].nunique()}
        | _precision(own, snr_db, seed)
        | _ventricular(noisy[noisy["detector"] == detector], seed)
        for detector, own in counts.groupby("detector", observed=True)
    ]
    return pd.DataFrame(rows).merge(_PUBLISHED, on="detector", how="left")


def tally(findings: pd.DataFrame, column: str) -> str:
    """Count the detectors for which a finding holds, and name the exceptions."""
    holds, fails = (findings[column].str.startswith(word) for word in ("holds", "fails"))
    if not (tested := holds.sum() + fails.sum()):
        return "no detector, as there were too few errors to tell"
    exceptions = f" (not for {', '.join(findings['detector'][fails])})"
    count = f"{holds.sum()} of {tested} detector{'s' * int(tested > 1)}"
    count += "" if tested == len(findings) else " with errors to compare"
    return count + (exceptions if holds.any() and fails.any() else "")


def _precision(counts: pd.DataFrame, snr_db: float, seed: int) -> dict[str, object]:
    clean, noisy = (counts[counts["snr_db"] == level] for level in (CLEAN, snr_db))
    pairs = np.stack([table[["tp", "fp", "fn"]] for table in (clean, noisy)], axis=-1)

    def falls(sums: np.ndarray) -> tuple[np.ndarray, ...]:
        scores = rates(*np.moveaxis(sums, -2, 0))
        return tuple(scores[name][..., 0] - scores[name][..., 1] for name in ("se", "ppv"))

    se, ppv = falls(pairs.sum(axis=0))
    se_draws, ppv_draws = falls(resample_sums(pairs, clean["subject"], seed=seed))
    low, high = interval(ppv_draws - se_draws)
    medians = clean[["se", "ppv"]].quantile(0.5) - noisy[["se", "ppv"]].quantile(0.5)
    return {
        "se_fall": float(se),
        "ppv_fall": float(ppv),
        "excess_low": float(low),
        "excess_high": float(high),
        "median_se_fall": medians["se"],
        "median_ppv_fall": medians["ppv"],
        "precision_verdict": _verdict(ppv - se if ppv > 0 or se > 0 else np.nan, low, high),
    }


def _ventricular(misses: pd.DataFrame, seed: int) -> dict[str, object]:
    names = list(TYPES.values())
    by_subject = misses.groupby(["subject", "symbol"])[["beats", "missed"]].sum()
    counts = np.stack(
        [
            by_subject[name].unstack(fill_value=0).reindex(columns=list(TYPES), fill_value=0)
            for name in ("missed", "beats")
        ],
        axis=1,
    )
    missed, beats = counts.sum(axis=0)
    percent = np.where(beats >= FEWEST_BEATS, 100 * ratio(missed, beats), np.nan)
    row = {
        "n_missed": percent[0],
        "v_missed": percent[1],
        "most_missed": "",
        "most_percent": np.nan,
    }
    if not (percent > 0).any():
        return row | {"ventricular_verdict": "not testable"}
    most = int(np.nanargmax(percent))
    rivals = np.where(np.array(names) == "V", -1, np.nan_to_num(percent, nan=-1))
    rival = int(rivals.argmax())
    draws = ratio(*np.moveaxis(resample_sums(counts, seed=seed), 1, 0))
    lead = percent[1] - percent[rival] if rivals[rival] >= 0 else np.nan
    # A type that one or two subjects have barely varies between resamples, which proves nothing.
    enough = (counts[:, 1, [1, rival]] > 0).sum(axis=0).min() >= _FEWEST_SUBJECTS
    verdict = _verdict(lead, *interval(draws[:, 1] - draws[:, rival] if enough else [np.nan]))
    return row | {
        "most_missed": names[most],
        "most_percent": percent[most],
        "ventricular_verdict": verdict,
    }


def _verdict(difference: float, low: float, high: float) -> str:
    """Put a difference that should be positive, and its interval, into words."""
    if np.isnan(difference):
        return "not testable"
    if difference > 0:
        return "holds" if low > 0 else "holds, within chance"
    return "fails" if high < 0 else "fails, within chance"
