"""The chapter on detectors, written by the notebook's own cells on records with planted errors."""

import re
from dataclasses import dataclass
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

import ecglib.study
from ecglib import Recording, phantom
from ecglib.io import Record
from ecglib.study import Chapter, _notebooks
from ecglib.study.report._latex import macros

FS = 250
HEART = phantom.simulate("bigeminy", heart_rate=60, duration=20, fs=FS)
BEATS = np.rint(HEART.truth["r_peak"].to_numpy()).astype(int)
SYMBOLS = phantom.PhantomRecord(
    "", {"rhythm": "bigeminy", "heart_rate": 60, "duration": 20, "fs": FS}
).beats()["symbol"]
UNSEEN = ("100", "103", "105", "111", "113", "117")


@dataclass(frozen=True)
class Planted(Record):
    """One bigeminy under the name of a MIT-BIH record. `hard` lifts it, for `mine` to notice."""

    name: str
    database: str = "mitdb"
    hard: bool = False
    labelled: bool = True
    gain: float = 1

    def read(self):
        lead = self.gain * HEART.recording.lead("II") + 10 * self.hard
        return Recording(lead[:, None], FS, ["II"])

    def beats(self):
        return pd.DataFrame({"sample": BEATS, "symbol": SYMBOLS}) if self.labelled else None


def exact(lead, fs):
    return BEATS


def mine(lead, fs):
    """Miss one beat, and five in a hard record."""
    return BEATS[5:] if lead.mean() > 5 else BEATS[1:]


def nothing(lead, fs):
    return []


def typist(lead, fs, beats):
    """Be right, but call every beat of a hard record normal."""
    return ["N"] * len(beats) if lead.mean() > 5 else list(SYMBOLS)


class Written(Chapter):
    """A chapter that keeps its blocks, and takes the records that it is given."""

    records = ()

    def __init__(self, name, parameters):
        super().__init__(name)
        self.blocks = []

    def dataset(self, name):
        return [Planted("em", "nstdb")] if name == "nstdb" else list(self.records)

    def map(self, function, items, **settings):
        return {item.name: function(item, **settings) for item in items}

    def show(self, figure):
        pass

    def figure(self, name, figure, caption, simulated=None, **values):
        self._emit({"kind": "figure", "name": name, "caption": self._fill(caption, values)})

    def _emit(self, block, markdown=None):
        self.blocks.append(block)

    def said(self, flag="markdown"):
        texts = (b.get("markdown") or b["caption"] for b in self.blocks if b.get(flag))
        return " ".join(" ".join(texts).replace("\\", "").split())

    @property
    def values(self):
        return {b["name"]: b["text"] for b in self.blocks if b["kind"] == "value"}


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ecglib.study, "Chapter", Written)
    cells = nbformat.read(_notebooks.stage_notebooks()["detector_scoring"], as_version=4).cells

    def run(records, *, walk=False, **parameters):
        monkeypatch.setattr(Written, "records", records)
        variables = {}
        for cell in cells:
            tags = cell.metadata.get("tags", [])
            if cell.cell_type == "code" and (walk or "no-report" not in tags):
                exec(cell.source, variables)
            if "parameters" in tags:
                variables |= {"classifiers": [], "export": False} | parameters
        chapter = variables["chapter"]
        prose = chapter.said() + chapter.said("caption")
        shown = {block["name"] for block in chapter.blocks if "caption" in block}
        assert set(re.findall(r"@(?:tbl|fig):(\w+)", prose)) <= shown
        assert not re.search(r"\bnan\b|[{}]|‘default’|[a-z]\d{4}\b", re.sub(r"@\w+", "", prose))
        assert [block["kind"] for block in chapter.blocks].count("conclusion") == 1
        return chapter

    return run


def f1(beats, missed):
    return f"{100 * 2 * (beats - missed) / (2 * beats - missed):.2f}"


def test_the_users_headline_is_on_all_records_whether_or_not_ours_is_listed(write):
    records = [Planted("100"), Planted("103"), Planted("101", hard=True)]  # 101 is seen
    alone, beside = (write(records, detectors=each) for each in ([mine], ["default", mine]))
    whole, unseen = f1(3 * len(BEATS), 7), f1(2 * len(BEATS), 2)
    assert alone.values["mine_f1"] == beside.values["mine_f1"] == whole != unseen
    assert beside.said("headline").startswith(alone.said("headline"))
    assert f"the detector ‘mine’ was {whole} %" in alone.said("headline")
    assert f"not trained on, it ranked 2 of 2 with {unseen} %" in beside.said("headline")
    assert beside.said("finding") == beside.said("headline")
    figures = [beside.values[f"mine_{name}"] for name in ("records", "unseen_records", "unseen_f1")]
    assert figures == ["3", "2", unseen] and "mine_unseen_f1" not in alone.values
    tables = [block["name"] for block in beside.blocks if block["kind"] == "table"]
    assert tables[:3] == ["test_set", "all_records", "ranking"]
    assert "has not seen (100 and 103)" in beside.said()
    assert "Record 101 alone, of 3, holds 71 % of the total." in beside.said()
    sizes = pd.read_csv(next(Path().rglob("test_set.csv")))
    assert sizes["V"].tolist() == [n * (SYMBOLS == "V").sum() for n in (3, 2)]
    assert sizes["beats"].tolist() == sizes[list("NSVFQ")].sum(axis=1).tolist()


def test_the_users_classifier_leads_on_all_records_and_trained_noise_is_owned_up_to(write):
    records = [Planted("100"), Planted("101", hard=True)]
    settings = {"detectors": [exact], "snrs_db": [20], "noise": "em"}
    alone, beside = (
        write(records, classifiers=each, **settings) for each in ([typist], ["default", typist])
    )
    assert alone.values["typist_v_f1"] == beside.values["typist_v_f1"] == "66.7"
    assert beside.values["typist_unseen_v_f1"] == "100.0"
    assert "the classifier ‘typist’ was 66.7 %" in beside.said("headline")
    assert "how well can ‘typist’ tell ectopic beats" in beside.said()
    assert "‘typist’ recognised 50 % of the ventricular beats." in beside.said()
    assert beside.said("caption").count("other channel of that noise record") == 2
    assert "other channel" not in alone.said("caption") + alone.said()


def test_each_outcome_of_the_paired_test_is_worded(write):
    def twin(lead, fs):
        return mine(lead, fs)

    records = [Planted(name) for name in (*UNSEEN, "121", "123")]
    chapter = write(records, detectors=[mine, exact, nothing, twin], published=False)
    verdict = "is better than ‘nothing’, and is worse than ‘exact’, but cannot be told apart from"
    assert chapter.said().count(f"{verdict} ‘twin’") == 2
    second = write(records, detectors=["default", mine, nothing], published=False).said()
    assert "‘mine’ is worse than the workbench’s detector. Its F1 differs by −" in second
    assert "with p = 0.016" in second  # Holm's 2 x 2 / 2**8, as in the table
    assert "only against the workbench’s detector, which is better than ‘nothing’" in second
    assert [chapter.values[f"{name}_rank"] for name in ("exact", "twin", "nothing")] == list("124")


def test_values_make_distinct_macros_whatever_the_detectors_are_called(write):
    def called(name):
        return type("Detector", (), {"__name__": name, "__call__": staticmethod(exact)})()

    labels = ["my_detector:detect", "my.detector:detect", "best", "v1", "v_one", "<λ>", "best_2"]
    values = write([Planted("100")], detectors=list(map(called, labels))).values
    assert values["my_detector_detect_f1"] == values["my_detector_detect_2_f1"] == "100.00"
    assert macros({"detector_scoring": values}).count("newcommand") == 4 + 8 * len(labels)


@pytest.mark.parametrize(
    ("record", "detector", "words"),
    [
        (Planted("a", "", labelled=False), "kujala2023", "cannot be ranked"),
        (Planted("a", "", gain=0), "kujala2023", "was 0.00 %"),
        (Planted("a", ""), nothing, "predictive value undefined"),
    ],
    ids=["no labels", "flat", "no detections"],
)
def test_the_walk_through_and_the_chapter_bear_a_poor_record(write, record, detector, words):
    assert words in write([record], walk=True, detectors=[detector]).said()


def test_papermill_can_list_every_parameter():
    import papermill

    path = _notebooks.stage_notebooks()["detector_scoring"]
    found = papermill.inspect_notebook(path)
    assert set(found) == set(_notebooks.read_notebook(path).annotations)
    assert all(parameter["help"] for parameter in found.values())
