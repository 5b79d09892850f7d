import ipywidgets
import pandas as pd
import pytest

import ecglib
from ecglib import io, phantom
from ecglib.stages.detector_scoring import DetectorComparison, run_detectors
from ecglib.stages.device_validation import compare_pair, list_pairs
from ecglib.stages.vcg_templates import plan_templates, record_templates
from ecglib.study import Chapter
from ecglib.study._checksums import Reader, fingerprint
from ecglib.study._data_description import describe_records
from ecglib.vcg import TemplateSettings
from ecglib.widgets.editor import TemplateEditor
from ecglib.widgets.review import Review

FS = 250


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    """A file and its untouched twin. Beat 10 is removed, 20 is V, and 30 to 34 are in a stretch."""
    folder = tmp_path_factory.mktemp("reviewed")
    recording = phantom.simulate(heart_rate=60, duration=60, fs=FS).recording.select(["II"])
    for name in ("a.csv", "a.edf"):
        ecglib.write(recording, folder / name)
    review = Review(folder / "a.edf")
    work = review._work
    beats = work.labels.samples
    work.remove(beats[10])
    work.adopt(work.labels.typed(beats[20], "V"))
    work.mark(beats[30] - 50, beats[34] + 50)
    work.save("wfdb")
    yield folder, beats, review
    ipywidgets.Widget.close_all()


def test_the_ranking_uses_the_labels_and_says_that_they_were_seeded(reviewed):
    folder, beats, _ = reviewed
    twin, record = io.list_records(folder)
    assert twin.beats() is None
    row = DetectorComparison([run_detectors(record)]).ranking().iloc[0]
    assert (row["tp"], row["fp"], row["fn"], row["seeded"]) == (len(beats) - 6, 1, 0, 1)
    warning = Chapter("scores").seeding([twin, record])
    assert "1 record were seeded by the default detector" in warning
    assert warning in describe_records([twin, record])
    assert Chapter("scores").seeding([twin, record], waves=True) == ""


def test_labels_that_lost_their_note_are_still_used_with_a_warning(tmp_path):
    ecglib.write(phantom.simulate(duration=3).recording, tmp_path / "a.hea")
    (tmp_path / "a.review_beats.csv").write_text("sample,symbol\n250,V\n")
    records = io.list_records(tmp_path)
    assert records[0].beats().to_numpy().tolist() == [[250, "V"]]
    assert "may have been seeded" in Chapter("scores").seeding(records)


def test_the_templates_and_their_editor_use_the_labels(reviewed):
    folder, beats, _ = reviewed
    (job,) = plan_templates(io.list_records(folder / "a.edf"), TemplateSettings())
    table = record_templates(job).beats
    status = table.set_index("sample")["status"]
    assert beats[10] not in status.index
    assert status[beats[20]] == "ectopic"
    assert list(status.index[status == "marked"]) == list(beats[30:35])
    pd.testing.assert_frame_equal(TemplateEditor(folder / "a.edf").result().beats, table)


@pytest.mark.parametrize("test", ["a.csv", "beats.txt"])
def test_a_comparison_uses_the_labels(reviewed, test, tmp_path):
    folder, beats, _ = reviewed
    pd.DataFrame({"beat time (s)": beats / FS}).to_csv(tmp_path / "beats.txt", index=False)
    (pair,) = list_pairs(folder / "a.edf", (folder if test == "a.csv" else tmp_path) / test)
    result = compare_pair(pair, quality="none")
    assert result.counts["extra_beats"].sum() == 1
    times_s = result.leads[0].beats["time_s"]
    assert len(times_s) > 45
    assert not times_s.between(beats[30] / FS - 0.1, beats[34] / FS + 0.1).any()
    assert any("seeded by the default detector" in note for note in result.notes)


def test_the_cache_sees_each_save(tmp_path):
    def mark():
        return fingerprint(io.list_records(tmp_path), Reader())

    ecglib.write(phantom.simulate(duration=6, fs=FS).recording.select(["II"]), tmp_path / "a.hea")
    unreviewed, work = mark(), Review(tmp_path / "a.hea")._work
    work.mark(10, 20)
    assert mark() == unreviewed
    marks = [unreviewed]
    for change in (lambda: None, lambda: work.toggle_wave(work.labels.samples[2], "II", "p")):
        change()
        work.save("csv")
        assert mark() not in marks
        marks.append(mark())
