from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from ecglib import EcgError, phantom, write
from ecglib.io import list_records
from ecglib.phantom import PhantomRecord
from ecglib.stages import delineation_scoring, detector_scoring
from ecglib.stages import measures as stage
from ecglib.study import _notebooks


@pytest.fixture
def folder(tmp_path):
    heart = phantom.simulate(duration=20, fs=250, heart_rate=60)
    for name, interval_ms in (("rest", 1000), ("run", 500)):
        (tmp_path / name).mkdir()
        lines = ["RR (ms)", *map(str, np.tile([interval_ms - 5, interval_ms + 5], 40))]
        (tmp_path / name / "strap.txt").write_text("\n".join(lines))
    write(heart.recording.select(["II"]), tmp_path / "rest" / "ecg.csv")
    rows = [f"{int(at)},{'V' if n == 4 else 'N'}" for n, at in enumerate(heart.truth["r_peak"])]
    rows = ["sample,symbol", *rows, "4001,[", "4501,]"]
    (tmp_path / "rest" / "ecg_beats.csv").write_text("\n".join(rows))
    return tmp_path


def cohort_of(folder, **options):
    records, origins = stage.combine(
        {name: list_records(folder / name) for name in ("rest", "run")}
    )
    return stage.Cohort({r.name: stage.measure_record(r) for r in records}, origins, **options)


def test_labels_are_used_and_named_unless_ignored(folder):
    (record,) = list_records(folder / "rest" / "ecg.csv")
    for labels, expected in ((True, ("labels", 1, 90)), (False, ("default", 0, 100))):
        found = stage.measure_record(record, labels=labels)
        summary = found.result.summary
        assert (found.beats_from, summary["v_beats"], round(summary["usable_percent"])) == expected


def test_folders_are_conditions_and_like_names_stay_apart(folder):
    cohort = cohort_of(folder)
    table = cohort.records.set_index("record")
    assert table["condition"].to_dict() == {"ecg": "rest", "rest/strap": "rest", "run/strap": "run"}
    assert table.loc["run/strap", ["heart_rate_bpm", "rmssd_ms"]].tolist() == pytest.approx(
        [120, 10]
    )
    assert "sdnn_ms" in table.loc["ecg", "missing"]
    rates = cohort.by_condition().query("measure == 'heart_rate_bpm'")
    assert rates["records"].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("text", "refusal"),
    [
        ("File;Condition\necg.csv; 1\nrun/strap;2\n", None),
        ("record,condition\nekg,a\n", "ecg"),
        ("record,condition\necg,a\necg,b\n", "twice"),
        ("record,condition\necg,Rest\nrun/strap,rest\n", "alike"),
        ("record,condition\necg,rest.\nrun/strap,rest\n", "alike"),
        ("record,condition\n", "no rows"),
        ("record,group\necg,a\n", "headed condition"),
    ],
)
def test_a_table_of_conditions(folder, text, refusal):
    (table := folder / "conditions.csv").write_text(text)
    if refusal:
        with pytest.raises(EcgError, match=refusal):
            cohort_of(folder, conditions=table)
    else:
        found = cohort_of(folder, conditions=table).records["condition"]
        assert found.tolist() == ["1", "not given", "2"]


def test_a_users_classifier_is_scored_and_its_crash_misses_every_beat():
    def all_v(lead, fs, beats):
        return ["V"] * len(beats)

    def too_few(lead, fs, beats):
        return ["N"]

    record = PhantomRecord("two", {"rhythm": "bigeminy", "duration": 20, "fs": 250})
    classifiers = ["default", all_v, too_few]
    runs = detector_scoring.run_classifiers(record, classifiers=classifiers, snrs_db=[20])
    comparison = detector_scoring.TypeComparison([runs])
    scores = comparison.scores().query("type == 'V'").set_index(["snr_db", "classifier"])
    share = 100 * (record.beats()["symbol"] == "V").mean()
    for snr_db in (np.inf, 20):
        assert scores.loc[snr_db, "se"].tolist() == [100, 100, 0]
        assert scores.loc[snr_db, "ppv"].tolist()[:2] == pytest.approx([100, share])
    assert "gave 1 types" in comparison.crashes() and "trained on" in comparison.scope


def test_lead_ii_qt_is_the_readers(ptb_records):
    judged, _ = delineation_scoring.with_readers_qt(ptb_records)
    found = {r.name: delineation_scoring.lead_ii_qt(r, delineators=["default"]) for r in judged}
    errors = delineation_scoring.qt_errors(judged, found)
    assert len(errors) == 11 and errors["reference_ms"][0] == 420
    assert delineation_scoring.qt_scores(errors)["rms_ms"].item() < 9


def test_the_discussion_shows_what_ectopic_beats_would_do_to_rmssd(tmp_path):
    intervals_ms = np.tile([995, 1005], 40)
    intervals_ms[40:42] = 600, 1400
    (tmp_path / "early.txt").write_text("\n".join(["RR (ms)", *map(str, intervals_ms)]))
    records, origins = stage.combine({"one": list_records(tmp_path)})
    cohort = stage.Cohort({r.name: stage.measure_record(r) for r in records}, origins)
    chapter = Mock()
    stage.write_discussion(chapter, cohort)
    rmssd_ms = np.sqrt(np.mean(np.diff(intervals_ms) ** 2))
    assert f"from 10.0 to {rmssd_ms:.1f} ms" in str(chapter.text.call_args_list)


@pytest.mark.parametrize("name", ["measures", "delineation_scoring"])
def test_papermill_can_list_every_parameter(name):
    import papermill

    path = _notebooks.stage_notebooks()[name]
    assert set(papermill.inspect_notebook(path)) == set(_notebooks.read_notebook(path).annotations)


def test_the_command_writes_its_tables_and_a_page_per_record(folder, monkeypatch):
    from typer.testing import CliRunner

    from ecglib.cli import _app

    monkeypatch.chdir(folder)
    (folder / "run" / "empty.csv").touch()
    paths = ["rest/ecg.csv", "rest/ecg_beats.csv", "run"]
    done = CliRunner().invoke(_app, ["measure", *paths, "--out", "out", "--jobs", "1"])
    assert done.exit_code == 0, done.exception
    out = folder / "out" / "measures"
    records = pd.read_csv(out / "tables" / "records.csv")
    assert records[["record", "beats_from"]].values.tolist() == [
        ["ecg", "labels"],
        ["strap", "device"],
    ]
    assert pd.read_csv(out / "tables" / "failures.csv")["record"].tolist() == ["empty"]
    assert pd.read_csv(out / "beats" / "ecg_beats.csv")["type"][4] == "V"
    assert (out / "figures" / "record_2.png").is_file()
    assert "Introduction" not in (folder / "out" / "report.html").read_text("utf-8")
