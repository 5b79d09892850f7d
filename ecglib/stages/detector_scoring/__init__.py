"""Stage support for `detector_scoring`: run detectors on each record, and rank them."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = ["DetectorComparison", "published_scores", "run_detectors"]

if TYPE_CHECKING:
    from ecglib.stages.detector_scoring._beat_types import (
        CONFUSION_COLUMNS,
        TYPE_COLUMNS,
        TypeComparison,
        noise_source,
        run_classifiers,
    )
    from ecglib.stages.detector_scoring._cohort import DetectorComparison
    from ecglib.stages.detector_scoring._discussion import write_discussion
    from ecglib.stages.detector_scoring._parameter_types import Start, Window
    from ecglib.stages.detector_scoring._per_record import ErrorStrip, opening, run_detectors
    from ecglib.stages.detector_scoring._published import published_scores, write_published
    from ecglib.stages.detector_scoring._rankings import Rankings
    from ecglib.stages.detector_scoring._report_method import (
        write_method,
        write_question,
        write_test_set,
    )
    from ecglib.stages.detector_scoring._report_results import (
        write_differences,
        write_errors,
        write_main_result,
        write_rankings,
        write_speed,
        write_unlabelled,
    )
    from ecglib.stages.detector_scoring._report_types import write_types
else:
    __getattr__, __dir__ = front_door(__name__)
