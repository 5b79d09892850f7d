"""Stage support for `measures`: measure each record, and sum the records up by condition."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = ["measure_record"]

if TYPE_CHECKING:
    from ecglib.stages.measures._cohort import RHYTHM_COLUMNS, Cohort, combine, in_words
    from ecglib.stages.measures._discussion import write_conclusion, write_discussion
    from ecglib.stages.measures._parameter_types import Grouping, Kind, OptionalText
    from ecglib.stages.measures._per_record import excerpt, measure_record, opening, suits_steps
    from ecglib.stages.measures._report import (
        gather,
        write_cohort,
        write_missing,
        write_pages,
        write_records,
        write_sources,
    )
else:
    __getattr__, __dir__ = front_door(__name__)
