"""ECG recorded with inertial sensors: their delay, their correlation, and cancellation."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "SensorDelay",
    "cancel_artefacts",
    "correlate_sensors",
    "find_sensor_delay",
    "predict_artefact",
]

if TYPE_CHECKING:
    from ecglib.motion._beat_residual import beat_residual
    from ecglib.motion._cancel import (
        CANCELLERS,
        adaptive_filter,
        cancel_artefacts,
        estimate_artefacts,
        predict_artefact,
    )
    from ecglib.motion._correlation import correlate_sensors
    from ecglib.motion._corrupt_samples import mend
    from ecglib.motion._delay import SensorDelay, SyncMethod, find_sensor_delay
    from ecglib.motion._episodes import (
        COLUMNS,
        as_episodes,
        at_rest,
        check_episodes,
        during,
        moving_stretches,
        still_moments,
    )
    from ecglib.motion._sensors import (
        Sensors,
        check_sensors,
        describe,
        high_pass,
        inertial,
        on_grid,
        parse_name,
    )
else:
    __getattr__, __dir__ = front_door(__name__)
