"""Stage support for `beat_model`: each record's fits, their scores and the chapter's wording."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = ["assess_record", "errors_along_beat", "errors_by_lead", "regress_on_rate"]

if TYPE_CHECKING:
    from ecglib.stages.beat_model._cohort import (
        MEASURES,
        choose_example,
        errors_along_beat,
        errors_by_lead,
        regress_on_rate,
        score_unseen,
    )
    from ecglib.stages.beat_model._discussion import write_discussion
    from ecglib.stages.beat_model._gaussians import five_gaussians
    from ecglib.stages.beat_model._parameter_types import HeartRates
    from ecglib.stages.beat_model._per_record import (
        WALK_S,
        Assessment,
        assess_record,
        can_walk_through,
        measure_played,
        reconstruction_error,
    )
    from ecglib.stages.beat_model._report import (
        write_changes,
        write_ectopics,
        write_errors,
        write_fits,
        write_rates,
        write_regression,
        write_unseen,
        write_voltages,
    )
else:
    __getattr__, __dir__ = front_door(__name__)
