"""Stage support for `qrs_loop`: each record's loop, its variability by group and between visits."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = ["record_loop", "summarise_loops"]

if TYPE_CHECKING:
    from ecglib.stages.qrs_loop._cohort import Cohort, summarise_loops
    from ecglib.stages.qrs_loop._discussion import write_conclusion, write_discussion
    from ecglib.stages.qrs_loop._parameter_types import Methods, Passes, ShiftMs, Transform
    from ecglib.stages.qrs_loop._per_record import STEPS, RecordLoop, record_loop, record_loops
    from ecglib.stages.qrs_loop._report import (
        write_example,
        write_groups,
        write_method,
        write_records,
        write_visits,
    )
    from ecglib.stages.qrs_loop._visits import compare_visits, plan_visits
else:
    __getattr__, __dir__ = front_door(__name__)
