"""Heartbeats: QRS detectors behind one call, their scoring, RR artefacts and signal quality."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "DETECTORS",
    "BeatScore",
    "beat_confidence",
    "best_lead",
    "classify_beats",
    "classify_rr",
    "correct_rr",
    "detect_beats",
    "detect_pulses",
    "detector_citations",
    "find_r_peaks",
    "match_beats",
    "poincare_deviation",
    "poor_stretches",
    "score_beats",
    "signal_quality",
]

if TYPE_CHECKING:
    from ecglib.beats._cutting import align_beats, cut_beats, rate_window, whole
    from ecglib.beats._detect import (
        beat_confidence,
        check_ecg,
        detect_beats,
        is_live,
        live_stretches,
        on_signal,
        run_detector,
    )
    from ecglib.beats._detectors import (
        DETECTORS,
        check_detector,
        detector_citations,
        neurokit_detect,
        resolve_detector,
    )
    from ecglib.beats._methods import (
        OURS,
        BuiltIn,
        Method,
        MethodLike,
        check_name,
        citations,
        label_of,
        refuse_seconds,
        resolve,
        resolve_all,
        returned_positions,
        value_prefixes,
    )
    from ecglib.beats._model_card import held_out, seen_noise, seen_records, trained_on
    from ecglib.beats._network import network_beats, network_detect
    from ecglib.beats._pulses import detect_pulses
    from ecglib.beats._quality import (
        HEAVY_ARTEFACT_DB,
        INDICES,
        USABLE,
        best_lead,
        lead_quality,
        poor_stretches,
        signal_quality,
        with_artefact,
    )
    from ecglib.beats._rr import (
        FEWEST_RR_BEATS,
        RR_METHODS,
        classify_rr,
        correct_rr,
        premature,
        shifted,
    )
    from ecglib.beats._scoring import (
        BEAT_CLASSES,
        CLASSES,
        BeatScore,
        as_labels,
        as_spans,
        match_beats,
        moments,
        poincare_deviation,
        rates,
        score_beats,
    )
    from ecglib.beats._species import (
        HUMAN,
        LOWEST_FS,
        SPECIES,
        Species,
        time_scale,
        warn_if_too_fast,
    )
    from ecglib.beats._thesis_detectors import find_r_peaks
    from ecglib.beats._type_scoring import (
        TABLE_CLASSES,
        confusion,
        false_positive_rate,
        type_counts,
    )
    from ecglib.beats._types import as_types, check_beats, classify_beats, is_animal, type_beats
else:
    __getattr__, __dir__ = front_door(__name__)
