"""Our array versions of two detectors give the very samples that NeuroKit2's give."""

import numpy as np
import pytest

from ecglib import phantom
from ecglib.beats._detectors import neurokit_detect
from ecglib.beats._quick_peers import curve_length, slope_envelope
from ecglib.io import database_records
from ecglib.noise import add_noise, synthetic_noise

PAIRS = pytest.mark.parametrize(
    ("name", "ours"), [("zong2003", curve_length), ("khamis2016", slope_envelope)]
)


@PAIRS
@pytest.mark.parametrize("record", ["108", "203", "232"])  # noise, ectopic runs, pauses
def test_mitdb_records_give_neurokits_detections(data_dir, record, name, ours):
    lead = database_records("mitdb", data_dir, records=[record])[0].read().signal[: 45 * 360, 0]
    assert ours(lead, 360).tolist() == neurokit_detect(lead, 360, name, clean=False).tolist()


@PAIRS
@pytest.mark.parametrize(("fs", "seconds", "snr_db"), [(250, 3, 20), (256.4, 25, -6), (500, 15, 0)])
def test_noisy_and_short_leads_give_neurokits_detections(fs, seconds, snr_db, name, ours):
    lead = phantom.simulate("bigeminy", duration=seconds, fs=round(fs)).recording.lead("II")
    lead = np.ravel(add_noise(lead, synthetic_noise("em", len(lead), fs, seed=1), fs, snr_db))
    expected = neurokit_detect(lead, fs, name, clean=False).tolist()
    assert expected and ours(lead, fs).tolist() == expected
