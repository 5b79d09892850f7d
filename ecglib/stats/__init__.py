"""Statistics of agreement, with intervals that allow for beats being clustered by subject.

A device difference is always test minus reference.
"""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "BlandAltman",
    "adjusted_limits",
    "bland_altman",
    "cohen_kappa",
    "concordance",
    "icc",
    "pearson",
    "plan_subjects",
]

if TYPE_CHECKING:
    from ecglib.stats._absolute_error import mean_absolute
    from ecglib.stats._bland_altman import BlandAltman, bland_altman, prefers_ratio
    from ecglib.stats._coefficients import cohen_kappa, concordance, pearson
    from ecglib.stats._error_counts import (
        error_caution,
        f1_difference,
        held_by_few,
        holm,
        score_intervals,
    )
    from ecglib.stats._icc import icc
    from ecglib.stats._limit_rule import FAIL, INCONCLUSIVE, NOT_JUDGED, PASS, Check, decide
    from ecglib.stats._mixed_model import adjusted_limits
    from ecglib.stats._paired_values import check_confidence
    from ecglib.stats._percentiles import proportion, unseen_share
    from ecglib.stats._planning import FEWEST_VALUES, plan_subjects, subjects_to_settle
    from ecglib.stats._resampling import (
        FEWEST_FOR_MEDIAN,
        Interval,
        interval,
        interval_columns,
        median_interval,
        resample_medians,
        resample_scores,
        resample_sums,
    )
    from ecglib.stats._serial import independent_units
    from ecglib.stats._variance_model import Z_LIMITS
else:
    __getattr__, __dir__ = front_door(__name__)
