"""The chapter on templates: its counts, its checks and its prose. Every record is the phantom's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ecglib import EcgError, phantom, vcg
from ecglib.phantom import PhantomRecord
from ecglib.stages import vcg_templates as stage
from ecglib.stages.vcg_templates._correction_scores import score_correction, summarise_correction
from ecglib.stages.vcg_templates._templates import FATES
from ecglib.stages.vcg_templates._truth_scores import score_playback

RAMP = {"heart_rate": 60, "end_heart_rate": 120, "duration": 90, "fs": 250, "pvc_fraction": 0.05}
SETTINGS = vcg.TemplateSettings(start_s=5, min_beats=10)


def cohort_of(record, settings):
    jobs = stage.plan_templates([record], settings)
    return stage.Cohort(jobs, {record.name: stage.record_templates(jobs[0])}, None)


def write(chapter, cohort, settings, rr=None):
    stage.write_preparation(chapter, cohort, settings)
    stage.write_checks(chapter, cohort, None, rr)
    stage.write_records(chapter, cohort, draw=id)
    stage.write_playback(chapter, cohort)
    stage.write_loops(chapter, cohort, draw=id)
    stage.write_rr(chapter, rr)
    stage.write_discussion(chapter, cohort, None, rr)
    stage.write_limits(chapter, cohort)
    stage.write_conclusion(chapter, cohort, None, rr)


@pytest.fixture(scope="module")
def ramp():
    return cohort_of(PhantomRecord("ramp", RAMP), SETTINGS)


def test_the_printed_table_accounts_for_every_beat_whatever_its_fate(ramp, page):
    result = ramp.results["ramp"]
    assert result.beats["status"].isin(list(FATES)).all()
    every_fate = np.resize(list(FATES), len(result.beats))
    mixed = replace(result, beats=result.beats.assign(status=every_fate))
    jobs = [ramp.jobs["ramp"], replace(ramp.jobs["ramp"], name="mixed")]
    stage.write_records(page, stage.Cohort(jobs, {"ramp": result, "mixed": mixed}, None), draw=id)
    counts = page.printed("records").drop(columns=["Record", "Levels", "Rates (bpm)"]).astype(int)
    true = len(PhantomRecord("ramp", RAMP).beats())
    assert list(counts.pop("Beats")) == list(counts.sum(axis=1)) == [true, true, 2 * true]


def test_a_ramp_is_discussed_and_its_library_plays(ramp, page):
    write(page, ramp, SETTINGS)
    for words in ("QT shortens", "plays the library", "from 5 s to the end", "QRS-T angle"):
        assert words in page.prose
    assert ramp.playback["r"].min() > 0.97


def test_the_prose_tells_of_no_step_that_did_not_run(page):
    settings = vcg.TemplateSettings(transform="none", highpass_hz=0, smoothing_ms=0, notch=False)
    write(page, cohort_of(PhantomRecord("rest", {"fs": 250}), settings), settings)
    assert "cannot show how the beat changes" in page.prose
    for step in (
        "are filtered",
        "high-pass",
        "smoother",
        "QRS-T",
        "Kors",
        "Frank",
        "Kujala’s rule",
        "time range runs",
    ):
        assert step not in page.prose


def test_a_library_of_two_unnamed_leads_plays_and_a_refusal_is_listed():
    ecg = phantom.simulate(fs=250).recording.select(["II", "V2"])
    library = vcg.extract_templates(replace(ecg, leads=["ECG", "ECG 2"])).library
    assert score_playback(library)["r_worst"].item() > 0.97
    too_fast = replace(library, templates=(replace(library.templates[0], heart_rate_bpm=390),))
    assert "heart_rate" in score_playback(too_fast)["cause"].item()


def test_two_datasets_may_not_share_a_records_name():
    with pytest.raises(EcgError, match="Two records are called 'a'"):
        stage.plan_templates([PhantomRecord("a"), PhantomRecord("a", {"seed": 1})], SETTINGS)


@pytest.fixture
def faults():
    """200 beats at 1 kHz. Beat 30 is a V, 70 is missed, 110 has an echo; a pause follows 150."""
    truth = np.arange(200) * 800
    truth[30] -= 250
    truth[151:] += 800
    labels = pd.DataFrame({"sample": truth, "symbol": np.where(np.arange(200) == 30, "V", "N")})
    return labels, np.sort(np.r_[np.delete(truth, 70), truth[110] + 300])


def test_each_row_of_table_7_counts_the_planted_faults(faults):
    counts = score_correction(*faults, 1000, np.empty((0, 2))).set_index("row").T.to_dict("list")
    assert counts == {
        "before": [199, 1, 1],
        "after": [199, 2, 1],  # the V is moved out of the window, and the pause is filled
        "unmoved": [200, 1, 0],
        "ectopic": [1, 0, 0],
        "missed": [1, 1, 0],
        "extra": [1, 0, 0],
    }
    masked = score_correction(*faults, 1000, np.array([[120_400, 121_200]])).set_index("row")
    assert masked.loc["missed", "fp"] == 0


def test_the_rates_are_those_that_kujala_prints(faults):
    counts = score_correction(*faults, 1000, np.empty((0, 2))).assign(subject="a")
    table = summarise_correction([counts]).set_index("row")
    assert table.loc["after", "change"] == pytest.approx(100 * (3 - 2) / 200)
    published = table.filter(like="published").dropna().round(2).to_numpy().tolist()
    assert published == [
        [99.74, 99.73, 0.53],
        [99.77, 99.65, 0.58],
        [15.58, 53.48, 97.97],
        [16.10, 21.96, 141.10],
        [100, 50, 100],
    ]


def test_simulated_labels_do_not_mark_the_templates_as_simulated(ramp, page):
    record = PhantomRecord("steady", {"duration": 20, "fs": 250})
    stage.write_rr(page, rr := stage.RrCheck([record], {"steady": stage.score_labelled(record)}, 0))
    assert "Simulated data" in page.blocks["rr_correction"]["caption"]
    assert not page.simulated
    stage.write_discussion(page, ramp, None, rr)
    assert "no ectopic beat" in page.prose
    assert "nan" not in page.prose.split()
