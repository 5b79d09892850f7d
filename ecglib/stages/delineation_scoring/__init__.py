"""Stage support for `delineation_scoring`: run delineators on each record, and compare them."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = ["DelineatorComparison", "run_delineators"]

if TYPE_CHECKING:
    from ecglib.stages.delineation_scoring._cohort import DelineatorComparison
    from ecglib.stages.delineation_scoring._discussion import write_conclusion, write_discussion
    from ecglib.stages.delineation_scoring._example import labelled_excerpt, suits_steps
    from ecglib.stages.delineation_scoring._parameter_types import NonEmptyList
    from ecglib.stages.delineation_scoring._per_record import WaveStrip, run_delineators
    from ecglib.stages.delineation_scoring._readers_qt import (
        QT_COLUMNS,
        lead_ii_qt,
        qt_errors,
        qt_scores,
        with_readers_qt,
    )
    from ecglib.stages.delineation_scoring._report import (
        records_with_readers,
        write_findings,
        write_intervals,
        write_leads,
        write_limits,
        write_points,
        write_rankings,
        write_readers_qt,
        write_strips,
        write_subgroups,
        write_values,
    )
    from ecglib.stages.delineation_scoring._report_method import write_delineators, write_test_set
    from ecglib.stages.delineation_scoring._scores import Scores
else:
    __getattr__, __dir__ = front_door(__name__)
