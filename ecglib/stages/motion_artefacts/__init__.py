"""Stage support for `motion_artefacts`: the noise stress test, and the inertial-sensor study."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "MovementResult",
    "MovementStudy",
    "NoiseStress",
    "SessionSpec",
    "StressResult",
    "analyse_movement",
    "noise_record",
    "session_records",
    "stress_record",
]

if TYPE_CHECKING:
    from ecglib.stages.motion_artefacts._discussion import write_discussion
    from ecglib.stages.motion_artefacts._parameter_types import (
        ChannelIndex,
        Count,
        Delay,
        Duration,
        Lag,
        Levels,
        Memory,
        NoiseName,
        Percent,
        Schedule,
        SnrDefinition,
        Step,
        Sync,
    )
    from ecglib.stages.motion_artefacts._setting import (
        choose_leads,
        choose_noise,
        choose_records,
        starts_with_beats,
        write_data,
        write_limits,
        write_method,
        write_question,
    )
    from ecglib.stages.motion_artefacts.movement._cancellation_scores import BEFORE, Strip
    from ecglib.stages.motion_artefacts.movement._cohort import MovementStudy
    from ecglib.stages.motion_artefacts.movement._per_record import (
        MovementResult,
        analyse_movement,
        sensor_excerpt,
    )
    from ecglib.stages.motion_artefacts.movement._report import (
        movement_study,
        write_cancelling,
        write_coupling,
        write_delays,
        write_errors,
        write_rating,
        write_recovery,
    )
    from ecglib.stages.motion_artefacts.movement._sessions import SessionSpec, session_records
    from ecglib.stages.motion_artefacts.noise_stress._cohort import NoiseStress
    from ecglib.stages.motion_artefacts.noise_stress._false_beats import Mimic
    from ecglib.stages.motion_artefacts.noise_stress._per_record import (
        StressResult,
        noise_record,
        stress_record,
    )
    from ecglib.stages.motion_artefacts.noise_stress._report import (
        write_detection,
        write_false_beats,
        write_measurements,
        write_quality,
        write_ranking,
    )
    from ecglib.stages.motion_artefacts.noise_stress._report_pyysing import write_pyysing
    from ecglib.stages.motion_artefacts.noise_stress._summary import any_unseen, stress_test
else:
    __getattr__, __dir__ = front_door(__name__)
