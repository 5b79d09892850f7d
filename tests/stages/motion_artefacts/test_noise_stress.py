from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from ecglib import EcgError, Recording
from ecglib.io import Record, database_records
from ecglib.plots import noise_stress as plots
from ecglib.stages.motion_artefacts import NoiseStress, noise_record, stress_record
from ecglib.stages.motion_artefacts.noise_stress._cohort import _crossing, roc_area
from ecglib.stages.motion_artefacts.noise_stress._measurement_errors import rhythm_errors

FS = 200


@dataclass(frozen=True)
class Pulses(Record):
    """A spike each second. Every fourth is labelled V."""

    name: str = "pulses"
    database: str = ""
    seconds: int = 60

    def beats(self):
        second = np.arange(self.seconds)
        symbol = np.where(second % 4 == 3, "V", "N")
        return pd.DataFrame({"sample": second * FS + FS // 2, "symbol": symbol})

    def read(self):
        phase_s = np.arange(self.seconds * FS) % FS / FS - 0.5
        return Recording(np.exp(-0.5 * (phase_s / 0.015) ** 2), FS, ["II"])


def scripted(miss, false):
    """A detector that is perfect on the clean pulses, and errs as told once noise is added."""

    def detector(signal, fs):
        beats = Pulses().beats()["sample"].to_numpy()
        noisy = signal.min() < -1e-3
        return np.sort(np.r_[np.delete(beats, miss), beats[false] + 90]) if noisy else beats

    return detector


def summary(detector, seen=(False, False, False)):
    result = stress_record(Pulses(), snrs_db=[5], detectors=["default", detector])
    return NoiseStress(
        replace(result, record=f"r{i}", subject=f"s{i}", seen=flag) for i, flag in enumerate(seen)
    )


def test_the_noise_reaches_the_detector_at_the_stated_snr_and_rate():
    given = []

    def spy(signal, fs):
        given.append(signal - Pulses().read().signal[:, 0])
        return []

    hum = Recording(np.sin(2 * np.pi * 7 * np.arange(3600) / 360), 360, ["noise"])
    stress_record(Pulses(), noise=hum, snrs_db=[-6, 9], detectors=[spy])
    power = Pulses().read().signal.var()
    assert not given[0].any()
    assert [10 * np.log10(power / one.var()) for one in given[1:]] == pytest.approx([9, -6])
    assert np.abs(np.fft.rfft(given[1][: 10 * FS])).argmax() == 70


def test_the_nst_schedule_scores_only_the_noisy_minutes():
    counts = stress_record(
        Pulses(seconds=480), snrs_db=[12], definition="nst", schedule="nst"
    ).counts
    assert (counts.tp + counts.fn).tolist() == [120, 120]


def test_pyysings_trial_counts_the_offset_and_ignores_the_schedule():
    class Raised(Pulses):
        def read(self):
            return replace(super().read(), signal=super().read().signal + 0.5)

    given, clean = [], Raised(seconds=320).read().signal[:, 0]

    def spy(signal, fs):
        given.append(signal - clean)
        return []

    options = {"snrs_db": [9], "schedule": "nst", "further_trials": True}
    result = stress_record(Raised(seconds=320), detectors=[spy], **options)
    assert 10 * np.log10(np.mean(clean**2) / np.mean(given[-1] ** 2)) == pytest.approx(5)
    assert result.offset_db == pytest.approx(10 * np.log10(np.mean(clean**2) / clean.var()), 1e-3)
    assert result.counts.fn.tolist() == [20, 20]
    assert result.as_pyysing.counts.fn.tolist() == [320, 320]
    assert result.in_unseen_noise is None


def test_the_limit_on_f1_is_judged_on_the_interval():
    stress = summary(scripted(miss=[0], false=[]))  # an F1 of 99.16 % in each of three subjects
    verdicts = [stress.judged(limit).verdict.iloc[-1] for limit in (90, 99, 99.9)]
    assert verdicts == ["pass", "inconclusive", "fail"]
    assert stress.ranking(f1_limit=99.9).set_index("detector").fails_at_db["detector"] == "5"
    assert set(summary(scripted([], []), seen=[False]).judged(50).verdict) == {"inconclusive"}


def test_two_subjects_cannot_settle_which_type_is_missed_most():
    stress = summary(scripted(miss=[3, 7, 11], false=[]), seen=(False, False))
    assert stress.thesis().ventricular_verdict[1] == "holds, within chance"


def test_findings_hold_for_a_detector_built_to_show_them():
    stress = summary(scripted(miss=[3, 7, 11], false=list(range(20, 39))))
    row = stress.thesis().iloc[1]
    assert (row.se_fall, row.ppv_fall, row.v_missed) == pytest.approx((5, 25, 20))
    assert (row.precision_verdict, row.ventricular_verdict) == ("holds", "holds")
    misses = stress.misses("class").iloc[-1]
    assert (misses.V_missed, misses.V_beats, misses.N_missed) == (9, 45, 0)
    errors = stress.windows().query("snr_db == 5 and record == 'r0'")["errors:detector"]
    assert errors.tolist() == [2, 1, 10, 9, 0, 0]


def test_findings_fail_for_a_detector_built_against_them():
    stress = summary(scripted(miss=[0, 1, 2], false=[]))
    row = stress.thesis().iloc[1]
    assert (row.precision_verdict, row.ventricular_verdict) == ("fails", "fails")
    assert row.most_missed == "N"


def test_training_records_are_left_out_of_the_ranking():
    stress = summary(scripted([], []), seen=(True, False, False))
    assert (stress.held_out, stress.compared) == (True, ["r1", "r2"])
    assert stress.ranking().records.tolist() == [2, 2]
    assert stress.on_every_record().ranking().records.tolist() == [3, 3]
    assert stress.thesis().records.tolist() == [2, 3]
    assert not summary(scripted([], []), seen=(True,)).held_out


def test_a_crashing_detector_is_counted_and_shown():
    def crash(signal, fs):
        raise RuntimeError("no luck")

    stress = summary(crash)
    assert stress.scores().query("detector == 'crash'").failures.tolist() == [3, 3]
    assert "no luck" in stress.per_record.failure.iloc[-1]
    assert stress.ranking().detector.tolist() == ["default", "crash"]
    assert stress.ranking().crashes.tolist() == [0, stress.scores().failures.sum()]
    assert len(plots.score_boxes(stress).axes) == 2


@pytest.mark.parametrize(
    ("f1", "words"),
    [
        ([100, 99.5, 92.0], "at 8.0 dB"),
        ([100, 99.5, 99.0], "below 5 dB"),
        ([100, 98.0, 97.0], "above 9 dB"),
        ([98, 99.5, 97.0], "without added noise"),
    ],
)
def test_where_f1_crosses_the_limit(f1, words):
    assert _crossing([np.inf, 9, 5], np.array(f1), 99)[1] == words


def test_rhythm_errors_by_hand():
    truth, none = np.arange(21) * 100 + 50, np.empty((0, 2))
    errors = rhythm_errors(truth[:20], np.delete(truth[:20], 5), 100, none)
    assert errors["rate_error_bpm"] == pytest.approx((60 - 60 * 8 / 9) / 2)
    assert errors["rate_within_percent"] == 50
    assert errors["rmssd_error_ms"] == pytest.approx(1000 * np.sqrt(2 / 17))
    unscored = rhythm_errors(truth, np.delete(truth, 5), 100, np.array([[500, 600]]))
    assert unscored["rate_error_bpm"] == unscored["rmssd_error_ms"] == 0


def test_the_roc_area_matches_scikit_learn():
    random = np.random.default_rng(0)
    index = random.integers(0, 8, 300) / 8
    wrong = random.random(300) > index
    assert roc_area(index, wrong) == pytest.approx(roc_auc_score(wrong, -index))


def test_mitdb_100_106_119_and_214_in_recorded_noise(data_dir):
    em = noise_record(database_records("nstdb", data_dir), "em")
    settings = {"snrs_db": [9, 0], "detectors": ["default", "pyysing2018"], "duration_s": 240}
    stress = NoiseStress(
        stress_record(record, noise=em, **settings)
        for record in database_records("mitdb", data_dir, records=["100", "106", "119", "214"])
    )
    assert stress.compared == ["100", "119", "214"]
    scores = stress.scores()
    clean, _, noisiest = scores.query("detector == 'pyysing2018'").ppv
    assert clean > 99 > noisiest
    assert stress.ranking().detector[0] == "default"
    assert stress.prediction().quality[1] > 0.8
    assert stress.qt().sd_ms.is_monotonic_increasing
    assert stress.lead_choice().records.tolist() == [3, 3]
    mimics = stress.mimics()
    assert all((mimic.labels.time_s - mimic.at_s).abs().min() > 0.15 for mimic in mimics)
    assert len(plots.mimic_strips(mimics).axes) == len(mimics) > 0
    drawn = plots.f1_curves(scores).axes[0].lines[0].get_ydata()
    assert 100 - drawn == pytest.approx(scores.f1[1:3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snrs_db": []}, "snrs_db"),
        ({"snrs_db": [np.nan]}, "snrs_db"),
        ({"noise": "synthetic_en"}, "did you mean 'synthetic_em'"),
        ({"definition": "peak"}, "SNR definition"),
        ({"schedule": "nst"}, "five clean minutes"),
        ({"lead": "V5"}, "lacks lead V5"),
        ({"detectors": ["defualt"]}, "did you mean 'default'"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(EcgError, match=message):
        stress_record(Pulses(), **options)


def test_a_record_without_labels_is_refused():
    class Unlabelled(Pulses):
        def beats(self):
            return None

    with pytest.raises(EcgError, match="no beat labels"):
        stress_record(Unlabelled())
