"""Waves: delineators behind one call, the intervals of each beat, and their scoring."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "DELINEATORS",
    "INTERVALS",
    "QTC_FORMULAS",
    "correct_qt",
    "delineate",
    "delineate_leads",
    "delineator_citations",
    "measure_intervals",
    "score_waves",
]

if TYPE_CHECKING:
    from ecglib.waves._delineate import (
        delineate,
        delineate_leads,
        run_alone,
        run_leads,
        run_together,
    )
    from ecglib.waves._delineators import (
        CHOSEN,
        DELINEATORS,
        NEUROKIT_METHODS,
        DelineatorLike,
        built_in_points,
        check_delineator,
        delineator_citations,
        resolve_delineator,
    )
    from ecglib.waves._global_points import combine_leads
    from ecglib.waves._intervals import (
        INTERVAL_ENDS,
        INTERVALS,
        QTC_FORMULAS,
        correct_qt,
        measure_intervals,
        wave_amplitudes,
    )
    from ecglib.waves._network import delineate_at
    from ecglib.waves._neurokit import neurokit_peaks
    from ecglib.waves._per_point_filters import at_beats
    from ecglib.waves._points import POINT_LABELS, WAVES, anchors, as_array
    from ecglib.waves._scoring import (
        CSE_POINTS,
        IEC_LIMITS_MS,
        MEAN_LIMIT_MS,
        cse_limit_ms,
        labels_every_beat,
        outcomes,
        pair_rows,
        score_waves,
    )
else:
    __getattr__, __dir__ = front_door(__name__)
