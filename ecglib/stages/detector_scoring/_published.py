"""Published results on MIT-BIH, and the measured ones beside them."""

from typing import Any

import pandas as pd

from ecglib.beats import OURS, rates
from ecglib.stages.detector_scoring._rankings import RATES, Rankings, labelled_rows

# Bibliography key, method, annotated beats, TP, FP, FN.
_TABLE_8 = (
    ("cvikl2007", "Cvikl et al. (2007)", 109_494, 109_294, 200, 200),
    ("lee2002", "Lee et al. (2002)", 109_486, 109_151, 137, 335),
    ("choi2010", "Choi et al. (2010)", 109_494, 109_118, 218, 376),
    ("hamilton1986", "Hamilton and Tompkins (1986)", 109_267, 108_927, 248, 340),
    ("kujala2023", "Kujala (2023), tuned per record", 109_494, 109_246, 382, 248),
    ("christov2004", "Christov (2004)", 110_050, 109_762, 387, 287),
    ("pan1985", "Pan and Tompkins (1985)", 109_809, 109_532, 507, 277),
    ("afonso1999", "Afonso et al. (1999)", 90_909, 90_535, 374, 406),
    ("paoletti2006", "Paoletti and Marchesi (2006)", 109_809, 109_430, 565, 379),
    ("poli1995", "Poli et al. (1995)", 109_963, 109_522, 545, 441),
    ("chen2006", "Chen et al. (2006)", 100_381, 99_852, 459, 529),
    ("benitez2001", "Benitez et al. (2001)", 45_856, 45_828, 30, 28),
)


# The built-in detectors that the table has too, with their rows in it.
TWINS = {"kujala2023": 4, "pantompkins1985": 6}


def published_scores() -> pd.DataFrame:
    """Return published MIT-BIH results, with rates from their counts.

    None was measured by this package, and their beats and matching windows differ.

    Returns
    -------
    pandas.DataFrame
        A row per work: `detector`, `beats`, `tp`, `fp`, `fn`, the rates in percent, and `source`.

    Examples
    --------
    >>> published_scores().loc[6, ["detector", "source"]].tolist()
    ['Pan and Tompkins (1985)', 'published']

    References
    ----------
    Kujala (2023). Extracting heart rate dependent electrocardiogram templates for a body emulator
    environment. Master's thesis, University of Oulu, table 8.
    """
    table = pd.DataFrame(_TABLE_8, columns=["key", "detector", "beats", "tp", "fp", "fn"])
    scores = rates(table["tp"], table["fp"], table["fn"])
    return table.drop(columns="key").assign(**scores, source="published")


def write_published(chapter: Any, rankings: Rankings, wanted: bool) -> None:
    """List the published results if they are `wanted`, among the measured ones on MIT-BIH."""
    if not (wanted and rankings.labelled):
        return
    table = shown = published_scores()
    remark, source = "That is not the data scored here.", {}
    if rankings.on_mitdb:
        measured = rankings.overall.assign(source="measured here")
        marks = (measured["trained_on"] > 0).map({True: " *", False: ""})
        chosen = measured["detector"].isin([rankings.subject, *rankings.own, OURS, *TWINS])
        shown = pd.concat([labelled_rows(measured[chosen])[table.columns], table])
        measured["detector"] += marks
        table = pd.concat([measured[table.columns], table])
        remark, source = "The measured rows are from {scope}.{star}", {"source": "Source"}
    chapter.text(
        "@tbl:published gives the published results that @kujala2023 collected {works}. Their "
        "authors chose their own beats and matching windows, and often tuned on the records that "
        "they scored.",
        works=chapter.cite(*(key for key, *_ in _TABLE_8 if key != "kujala2023")),
    )
    chapter.table(
        "published",
        table.sort_values("f1", ascending=False, kind="stable"),
        "Published results on the MIT-BIH Arrhythmia Database [@kujala2023, table 8]. " + remark,
        rows=shown.sort_values("f1", ascending=False, kind="stable"),
        columns={"detector": "Detector", **source, "beats": ("Beats", ",d"), **RATES},
        simulated=False,
        scope=rankings.whole_scope,
        star=rankings.star(rankings.everything),
    )
