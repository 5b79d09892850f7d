"""What the chapter says, for results whose truth is planted."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from ecglib.io import database_records
from ecglib.stages import motion_artefacts as stage
from ecglib.study._blocks import MISSING, fill, present

SETTINGS = {"definition": "rms", "snrs_db": [5], "duration_s": 30, "seed": 0}


class Page:
    """Stands in for `Chapter`, and keeps what is written by its kind."""

    def __init__(self):
        self.said, self.values, self.tables = {}, {}, {}

    def __getattr__(self, kind):
        def write(template, **values):
            self.said[kind] = f"{self.said.get(kind, '')} {fill(template, values, str)}".strip()

        return write

    def table(self, name, frame, caption="", *, columns=None, rows=None, report=True, **values):
        if report:
            self.tables[name] = present(frame if rows is None else rows, columns)

    def value(self, name, value, spec=""):
        self.values[name] = value

    def figure(self, *arguments, **values):
        pass

    def seeding(self, records):
        return ""


def written(results, records, noise):
    page = Page()
    test = stage.stress_test(results, records, SETTINGS | {"noise": noise}, 99)
    for part in ("detection", "ranking", "false_beats", "measurements", "quality"):
        getattr(stage, f"write_{part}")(page, test, draw=lambda *data, **options: None)
    stage.write_pyysing(page, test)
    stage.write_discussion(page, test, None)
    return page


@pytest.fixture(scope="module")
def mitdb(data_dir):
    """Records 100, 103 and 117 are unseen. Record 101 was trained on, and has 20 beats lost."""
    records = database_records("mitdb", data_dir, records=["100", "101", "103", "117"])
    em = stage.noise_record(database_records("nstdb", data_dir), "em")

    def run(detectors):
        results = {}
        for record in records:
            beats = record.beats().query("sample < 30 * 360")["sample"].to_numpy()

            def mine(signal, fs, found=beats[20 * (record.name == "101") :]):
                return found

            options = {"further_trials": True, "only_score_seen": True, "noise": em}
            chosen = [mine if name == "mine" else name for name in detectors]
            results[record.name] = stage.stress_record(
                record, detectors=chosen, **SETTINGS, **options
            )
        return results

    results = run(["default", "mine", "zong2003"])
    beats = sum(each.counts.tp[1] + each.counts.fn[1] for each in results.values())
    f1 = 100 * 2 * (beats - 20) / (2 * beats - 20)
    return SimpleNamespace(records=records, em=em, run=run, results=results, f1=f1)


@pytest.fixture(scope="module")
def page(mitdb):
    return written(mitdb.results, mitdb.records, mitdb.em)


def test_the_users_detector_leads_with_all_its_records(mitdb, page):
    assert f"‘mine’ reached an F1 of {mitdb.f1:.2f} %" in page.said["headline"]
    assert "on 4 records" in page.said["headline"]
    assert page.said["headline"].endswith("not trained on, it reached 100.00 %.")
    assert (page.values["mine_f1"], page.values["mine_unseen_f1"]) == pytest.approx((mitdb.f1, 100))
    assert (
        "Record 101 alone, of 4, holds 100 % of the errors of the detector ‘mine’"
        in page.said["text"]
    )


def test_without_our_detector_no_record_is_left_out(mitdb):
    page = written(mitdb.run(["mine"]), mitdb.records, mitdb.em)
    assert page.values["best_f1"] == pytest.approx(mitdb.f1)
    assert "trained" not in page.said["headline"]


def test_our_figure_stands_beside_one_in_noise_that_training_never_used(page):
    unseen, seen = page.said["finding"].split(" In recorded ")
    assert f"{page.values['default_simulated_noise_f1']:.2f} %" in unseen
    assert "simulated noise that its training never used" in unseen
    assert f"{page.values['default_unseen_f1']:.2f} %, but it was trained on" in seen


def test_no_table_has_an_empty_column_and_no_identifier_is_printed(page):
    assert page.tables["published"]["header"] == ["Detector", "Noise", "N"]
    assert [row[2][-6:] for row in page.tables["published"]["rows"]] == ["/ 0.30", "/ 0.52"]
    for table in page.tables.values():
        assert all(set(column) != {MISSING} for column in zip(*table["rows"], strict=True))
    assert "zong2003" not in f"{page.said} {page.tables}"


def test_one_subject_gets_no_interval_and_no_verdict(mitdb):
    page = written({"100": mitdb.results["100"]}, mitdb.records[:1], mitdb.em)
    assert "inconclusive" in page.said["headline"]
    assert "CI" not in page.said["headline"] + page.said["finding"]
    assert "do not settle" in page.said["conclusion"]
    assert "nan" not in f"{page.said} {page.tables}".split()


def test_if_only_training_records_are_left_the_chapter_says_so(mitdb):
    page = written({"101": mitdb.results["101"]}, mitdb.records, mitdb.em)
    assert "trained on these records" in page.said["finding"]
    assert "trained on that recording’s other channel" in page.said["finding"]
    assert "quality" not in page.tables


def test_a_copy_of_the_training_noise_is_recognised(mitdb):
    copy = replace(mitdb.em.read(), name="em")
    result = stage.stress_record(mitdb.records[0], noise=copy, noise_channel=1, **SETTINGS)
    assert result.noise_seen and result.noise_related


def test_a_part_that_is_off_writes_nothing():
    assert written({}, [], "synthetic_em").said == {}
