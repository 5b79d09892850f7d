"""The few labelled seconds on which the notebook shows its steps."""

from collections.abc import Sequence

import pandas as pd

from ecglib.beats import Species, resolve_detector
from ecglib.io import Record
from ecglib.recording import POINTS, Recording
from ecglib.stages.delineation_scoring._per_record import load_labelled

_LEAD_IN_S, _LENGTH_S = 1.0, 10.0


def labelled_excerpt(
    record: Record, leads: Sequence[str] | None = None
) -> tuple[Recording, pd.DataFrame]:
    """Return ten seconds of one lead, and the reference points of the beats in them.

    The lead is II or else the first, from among those of `leads` that the record has, if any.
    """
    labelled = load_labelled(record, None)
    names = [name for name in labelled.recording.leads if name in (leads or ())]
    lead = min(names or labelled.recording.leads, key=lambda name: name != "II")
    truth, fs = pd.DataFrame(labelled.truth[lead], columns=POINTS), labelled.recording.fs
    start = max(0, int(truth.min().min() - _LEAD_IN_S * fs))
    excerpt = labelled.recording.select([lead]).crop(start / fs, start / fs + _LENGTH_S)
    truth -= start
    return excerpt, truth[truth.max(axis=1) < len(excerpt.signal)]


def suits_steps(record: Record, leads: Sequence[str] | None, species: Species) -> bool:
    """Tell whether a record has two labelled beats. A rate too low for the species is refused."""
    excerpt, reference = labelled_excerpt(record, leads)
    resolve_detector("default").for_species(species).as_adult(excerpt.signal, excerpt.fs)
    return len(reference) > 1 and reference["r_peak"].dropna().is_monotonic_increasing
