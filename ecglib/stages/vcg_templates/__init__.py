"""Stage support for `vcg_templates`: a library for each record, and checks against the truth."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "pair_leads",
    "plan_templates",
    "record_templates",
    "save_libraries",
    "score_rr",
    "score_templates",
    "score_transforms",
    "summarise_rr",
    "summarise_templates",
]

if TYPE_CHECKING:
    from ecglib.stages.vcg_templates._cohort import WIDE_BPM, Cohort, RrCheck
    from ecglib.stages.vcg_templates._correction_scores import score_labelled
    from ecglib.stages.vcg_templates._discussion import write_conclusion, write_discussion
    from ecglib.stages.vcg_templates._parameter_types import (
        HighpassHz,
        Levels,
        LevelSize,
        Percent,
        SmoothingMs,
        Transform,
    )
    from ecglib.stages.vcg_templates._report_checks import write_rr, write_transforms
    from ecglib.stages.vcg_templates._report_method import (
        write_checks,
        write_data,
        write_limits,
        write_preparation,
    )
    from ecglib.stages.vcg_templates._report_templates import (
        write_example,
        write_loops,
        write_playback,
        write_records,
    )
    from ecglib.stages.vcg_templates._rr_scores import score_rr, summarise_rr
    from ecglib.stages.vcg_templates._templates import (
        plan_templates,
        record_templates,
        save_libraries,
        summarise_templates,
    )
    from ecglib.stages.vcg_templates._truth_scores import (
        TRANSFORM_NAMES,
        choose_transform,
        pair_leads,
        score_templates,
        score_transforms,
    )
else:
    __getattr__, __dir__ = front_door(__name__)
