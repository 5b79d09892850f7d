"""Stage support for `device_validation`: pairs of recordings, their measures and the verdict."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "Cohort",
    "acceptance_limits",
    "assess",
    "assess_categories",
    "compare_pair",
    "conclude",
    "list_pairs",
    "rank_devices",
    "read_events",
    "read_measurements",
    "read_pairs",
    "summarise",
    "virtual_pairs",
]

if TYPE_CHECKING:
    from ecglib.stages.device_validation._assess import assess, assess_categories
    from ecglib.stages.device_validation._cohort import Cohort
    from ecglib.stages.device_validation._comparison import Comparison
    from ecglib.stages.device_validation._conclusions import conclude, summarise
    from ecglib.stages.device_validation._daniel import write_published
    from ecglib.stages.device_validation._discussion import write_discussion
    from ecglib.stages.device_validation._events import read_events
    from ecglib.stages.device_validation._example import example_pair
    from ecglib.stages.device_validation._input_tables import read_measurements
    from ecglib.stages.device_validation._inputs import find_inputs, pairs_from_files
    from ecglib.stages.device_validation._limits import DEFAULTS, acceptance_limits
    from ecglib.stages.device_validation._pairs import list_pairs, read_pairs, virtual_pairs
    from ecglib.stages.device_validation._parameter_types import (
        Database,
        Judge,
        Level,
        Minutes,
        Panels,
        PurposeName,
        QtcFormula,
        Quality,
        Seconds,
    )
    from ecglib.stages.device_validation._participants import participants
    from ecglib.stages.device_validation._per_pair import compare_pair
    from ecglib.stages.device_validation._ranking import rank_devices
    from ecglib.stages.device_validation._report_further import (
        write_adjusted,
        write_assumptions,
        write_checklists,
        write_cross_checks,
        write_panels,
        write_plan,
        write_reliability,
    )
    from ecglib.stages.device_validation._report_method import (
        write_aim,
        write_example,
        write_inputs,
        write_limits,
        write_method,
        write_participants,
        write_purpose,
        write_recorders,
        write_statistics,
    )
    from ecglib.stages.device_validation._report_results import (
        write_agreement,
        write_classes,
        write_clocks,
        write_conditions,
        write_data,
        write_differences,
        write_heart_rates,
        write_shape,
        write_subjects,
    )
    from ecglib.stages.device_validation._report_verdict import write_ranking, write_verdict
    from ecglib.stages.device_validation._validation import Validation
    from ecglib.stages.device_validation._windows import EPOCH_RATE
else:
    __getattr__, __dir__ = front_door(__name__)
