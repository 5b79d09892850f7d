from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from ecglib import EcgError, Recording, phantom
from ecglib.beats import score_beats
from ecglib.io import Record, database_records
from ecglib.plots import detection
from ecglib.stages.detector_scoring import DetectorComparison, published_scores, run_detectors

FS = 250
BEATS = np.arange(1, 21) * FS


@dataclass(frozen=True)
class Spikes(Record):
    """Twenty spikes, of which every fifth is labelled ventricular."""

    name: str
    database: str = ""
    labelled: bool = True

    def read(self):
        signal = np.zeros((21 * FS, 2))
        signal[::2, 1] = 0.001
        signal[BEATS, 1] = 1
        return Recording(signal, FS, ["dead", "II"])

    def beats(self):
        table = pd.DataFrame({"sample": BEATS, "symbol": list("NNNNV") * 4})
        return table if self.labelled else None


def exact(signal, fs):
    return np.flatnonzero(signal > 0.5)


def sloppy(signal, fs):
    """Two samples late, blind to one ventricular beat, and with one false detection."""
    return [*np.delete(exact(signal, fs), 4) + 2, 100]


def broken(signal, fs):
    raise RuntimeError("no luck")


@pytest.fixture(scope="module")
def comparison():
    records = [*(Spikes(f"r{n}") for n in range(6)), Spikes("bare", labelled=False)]
    return DetectorComparison(run_detectors(r, detectors=[sloppy, broken, exact]) for r in records)


def test_the_beats_of_a_short_record_are_signed():
    (run,) = run_detectors(Spikes("short"), detectors=[exact])
    assert np.diff(run.beats[::-1]).tolist() == [-FS] * 19


def test_xqrs_finds_the_beats_of_a_ptb_record_and_its_rate_is_told(data_dir):
    record = database_records("ptbdb", data_dir, records=["patient001/s0010_re"])[0]
    runs = run_detectors(record, detectors=["xqrs", "sleepecg"], lead="II")
    assert len(runs[1].beats) > 40 and score_beats(runs[1].beats, runs[0].beats, 1000).f1 > 98
    assert DetectorComparison([runs]).resampling().endswith("to 360 Hz for XQRS.")


def test_ranking_has_the_planted_errors(comparison):
    table = comparison.ranking().set_index("detector")
    assert table.index.tolist() == ["exact", "sloppy", "broken"]
    row = table.loc["sloppy"]
    assert row[["records", "tp", "fp", "fn", "timing_mean_ms"]].tolist() == [6, 114, 6, 6, 8]
    assert row[["f1", "mean_f1"]].tolist() == pytest.approx([95] * 2)
    # Six like records give about the binomial interval of 12 errors in 240; none is no certainty.
    assert row[["f1_low", "f1_high"]].tolist() == pytest.approx([91.4, 97.4], abs=0.3)
    assert table.loc["exact", "f1_low"] == pytest.approx(98.5, abs=0.1)
    assert "For ‘exact’, three subjects" in comparison.caution()
    assert table.loc["broken", ["fn", "crashes"]].tolist() == [120, 6]
    assert set(comparison.per_record()["lead"]) == {"II"}


def test_paired_differences(comparison):
    table = comparison.paired().set_index("detector")
    assert table.loc["exact", ["difference", "low", "better", "worse"]].tolist() == pytest.approx(
        [5, 5, 6, 0]
    )
    assert table["p"].tolist() == [2 / 2**6] * 2
    assert table["p_holm"].tolist() == pytest.approx((2 * table["p"]).tolist())
    with pytest.raises(EcgError, match="did you mean 'exact'"):
        comparison.paired("exat")


def test_equal_detectors_do_not_differ():
    detectors = [sloppy, lambda signal, fs: sloppy(signal, fs)]
    runs = [run_detectors(Spikes(name), detectors=detectors) for name in "ab"]
    assert DetectorComparison(runs).paired().loc[0, ["difference", "p_holm"]].tolist() == [0, 1]


def test_one_subject_gives_a_difference_but_no_interval():
    row = (
        DetectorComparison([run_detectors(Spikes("a"), detectors=[sloppy, exact])]).paired().loc[0]
    )
    assert row["difference"] == 5 and row[["low", "high", "p_holm"]].isna().all()


def test_misses_crashes_and_unlabelled_records_are_listed(comparison):
    misses = comparison.misses_by_class().set_index(["detector", "beat_class"])["missed_percent"]
    assert misses["sloppy"].to_dict() == {"N": 0, "V": 25}
    assert comparison.crashes()["cause"].str.contains("no luck").sum() == 7
    bare = comparison.consistency().query("not labelled").set_index("detector")["poincare_ms"]
    assert bare["exact"] == 0 < bare["sloppy"]
    assert set(comparison.run_times()["detector"]) == {"exact", "sloppy"}


def test_worst_errors_are_of_detectors_that_ran_and_erred(comparison):
    (strip,) = comparison.worst_errors()
    assert strip.detector == "sloppy"
    assert (strip.start + strip.missed).tolist() == [BEATS[4]]
    assert strip.signal[strip.missed].tolist() == [1]


def test_exported_detections_read_back_with_wfdb(comparison, tmp_path):
    import wfdb

    comparison.export(tmp_path)
    assert wfdb.rdann(str(tmp_path / "exact" / "bare"), "qrs").sample.tolist() == BEATS.tolist()
    assert not (tmp_path / "broken").exists()


def test_training_records_leave_the_ranking_for_every_detector():
    records = [Spikes("100", "mitdb"), Spikes("101", "mitdb"), Spikes("103", "mitdb")]
    both = DetectorComparison(run_detectors(r, detectors=["default", exact]) for r in records)
    assert both.seen == ["101"]
    assert both.unseen().ranking()["records"].tolist() == [2, 2]
    assert both.ranking().set_index("detector")["trained_on"].to_dict() == {
        "default": 1,
        "exact": 0,
    }
    assert DetectorComparison(run_detectors(r, detectors=[exact]) for r in records).seen == []


def test_all_leads_go_to_the_detectors_that_can_use_them():
    record = phantom.PhantomRecord("sinus", {"fs": 250})
    runs = run_detectors(record, detectors=["default", "kujala2023"], lead="all")
    assert [(run.lead, *run.tally[:3]) for run in runs] == [("all", 10, 0, 0), ("I", 10, 0, 0)]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"detectors": [exact, exact]}, "name of its own"),
        ({"detectors": ["no_such_module:detect"]}, "Cannot import"),
        ({"lead": "V5"}, "lacks lead V5"),
        ({"start_s": 300}, "Lower start_s"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(EcgError, match=words):
        run_detectors(Spikes("a"), **settings)


def test_published_counts_give_the_printed_rates():
    table = published_scores()
    uneven = table.loc[table["tp"] + table["fn"] != table["beats"], "detector"]
    assert uneven.tolist() == ["Christov (2004)", "Afonso et al. (1999)"]  # as the thesis prints
    rates = table.loc[[0, 4, 6], ["se", "ppv", "error_rate"]].round(2).values.tolist()
    assert rates == [[99.82, 99.82, 0.37], [99.77, 99.65, 0.58], [99.75, 99.54, 0.71]]


def test_figures_show_the_results(comparison):
    ranking = comparison.ranking()
    figures = [
        detection.ranking(ranking),
        detection.heat_map(comparison.per_record(), ranking["detector"].tolist()),
        detection.error_strips(comparison.worst_errors()),
        detection.poincare_deviations(comparison.consistency()),
    ]
    for figure in figures:
        figure.draw_without_rendering()
    assert figures[0].axes[0].lines[0].get_xdata().tolist() == [100, 95, 0]
    assert [text.get_text() for text in figures[1].axes[0].texts] == ["2", "20"] * 6
    marks = {line.get_label(): line.get_xdata().tolist() for line in figures[2].axes[0].lines}
    assert (marks["missed beat"], marks["false detection"]) == ([5], [0.4])
