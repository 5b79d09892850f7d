"""Stage support for `filter_selection`: fidelity, and a search on a split of the data."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "beat_candidates",
    "bench_filters",
    "choice_table",
    "choose_filters",
    "choose_overall",
    "compare_choices",
    "judge_fidelity",
    "least_loss_ms",
    "measure_fidelity",
    "named_noise",
    "point_candidates",
    "score_choices",
    "score_filters",
    "split_records",
    "summarise_fidelity",
    "summarise_scores",
    "training_note",
]

if TYPE_CHECKING:
    from ecglib.stages.filter_selection._cohort import (
        choice_table,
        choose_filters,
        compare_choices,
        least_loss_ms,
        summarise_scores,
    )
    from ecglib.stages.filter_selection._excerpts import (
        example_lead,
        named_noise,
        split_records,
        spread,
        training_note,
    )
    from ecglib.stages.filter_selection._fidelity import (
        bench_filters,
        choose_overall,
        measure_fidelity,
        summarise_fidelity,
    )
    from ecglib.stages.filter_selection._parameter_types import (
        Count,
        Edges,
        Filters,
        Fraction,
        Orders,
        Positive,
        Seconds,
    )
    from ecglib.stages.filter_selection._per_record import (
        beat_candidates,
        point_candidates,
        rivals,
        score_choices,
        score_filters,
    )
    from ecglib.stages.filter_selection._report_search import (
        discuss_search,
        write_conclusion,
        write_held_out,
        write_search,
        write_settings,
        write_split,
    )
    from ecglib.stages.filter_selection._report_waveform import (
        discuss_waveform,
        write_bench,
        write_fidelity,
        write_waveform_data,
    )
    from ecglib.stages.filter_selection._verdicts import judge_fidelity
else:
    __getattr__, __dir__ = front_door(__name__)
