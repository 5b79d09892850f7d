"""A parametric model of the 12-lead beat, fitted to a recording."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "BeatModel",
    "Ectopic",
    "ModelScore",
    "Wave",
    "beat_train",
    "fit_beat_model",
    "load_beat_model",
    "score_beat_model",
    "with_anterior_infarction",
    "with_st_t",
]

if TYPE_CHECKING:
    from ecglib.phantom.model._fit import FIT_FS, fit_beat_model
    from ecglib.phantom.model._model import BeatModel, Ectopic, Wave, load_beat_model
    from ecglib.phantom.model._new_ecgs import beat_train, with_anterior_infarction, with_st_t
    from ecglib.phantom.model._score import (
        ModelScore,
        errors_of,
        halves,
        mean_rms,
        score_beat_model,
    )
    from ecglib.phantom.model._solver import minimise_each
else:
    __getattr__, __dir__ = front_door(__name__)
