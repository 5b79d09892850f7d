"""The chapter on the QRS loop: which figures lead it, and the change between visits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from ecglib import EcgError, phantom, to_vcg
from ecglib.io import Record
from ecglib.stages import qrs_loop as stage


@dataclass(frozen=True)
class Visit(Record):
    """Identical beats, of which every other is larger by `swing` and the rest smaller."""

    name: str
    swing: float = 0.0
    database: str = ""
    files: tuple = ()

    @property
    def subject(self):
        return self.name.split("/")[0]

    def read(self):
        simulation = phantom.simulate(duration=20, variability=0, breathing=0)
        xyz, peaks = to_vcg(simulation.clean), simulation.truth["r_peak"].to_numpy()
        beat = np.searchsorted(peaks + 300, np.arange(len(xyz.signal)))  # changes between T and P
        return replace(xyz, signal=xyz.signal * (1 + self.swing * (-1) ** beat)[:, None])


def test_the_change_between_visits_is_the_planted_one(page):
    records = [Visit("c", 0.03), Visit("a", 0.02), Visit("b", 0.2), Visit("alone", 0.02)]
    results = {r.name: stage.record_loops(r, ["kijonka2024"]) for r in records}
    cohort = stage.Cohort(records, results, stage.plan_visits(records, {"Ann": ["a", "b", "c"]}), 0)
    # A beat that is larger by a share s strays by s times the peak, on an axis of that range.
    loop = results["a"]["kijonka2024"].loop[["x_mv", "y_mv", "z_mv"]]
    per_swing = 100 * (loop.abs().max() / (loop.max() - loop.min())).max()
    changes = cohort.changes
    assert changes[["earlier", "later"]].to_numpy().tolist() == [["a", "b"], ["b", "c"]]
    assert list(changes["change_points"]) == pytest.approx(per_swing * np.r_[0.18, -0.17], abs=1.5)
    assert cohort.summary["subjects"].iloc[0] == 2
    stage.write_visits(page, cohort)
    stage.write_discussion(page, cohort)
    assert "in 2 of 2 pairs of successive visits, from 1 subject" in page.prose
    assert "Days" not in page.printed("visits")


def test_visits_go_by_their_dates_and_step_over_a_failed_record(tmp_path):
    records = []
    for name, day in {
        "s1": "02/03/1991",
        "s2": "20/02/1991",
        "s3": "12/03/1991",
        "s4": "1/4/1991",
    }.items():
        (header := tmp_path / f"{name}.hea").write_text(f"# age: 50\n# ECG date: {day}\n")
        records.append(Visit(f"p/{name}", files=(header,)))
    table = pd.DataFrame(
        {"record": ["p/s1", "p/s2", "p/s4"], "beats": 9, "delta_max": [30, 20, 19]}
    )
    changes = stage.compare_visits(table, stage.plan_visits(records, {}))
    assert changes[["earlier", "days", "change_points", "notable"]].to_numpy().tolist() == [
        ["p/s2", 10, 10, False],
        ["p/s1", 30, -11, True],
    ]
    assert changes["change_percent"].iloc[0] == 50
    assert list(stage.plan_visits([*records, Visit("p/s0")], {})["p"])[:2] == ["p/s0", "p/s1"]


@pytest.mark.parametrize(
    ("visits", "message"),
    [
        ({"Ann": ["p/s1", "p/s3"]}, "Unknown record in visits"),
        ({"Ann": ["p/s1"], "Bob": ["p/s1"]}, "2 times"),
        ({"p": ["p/s1"]}, "without its record 'p/s2'"),
    ],
)
def test_wrong_visits_are_refused(visits, message):
    with pytest.raises(EcgError, match=message):
        stage.plan_visits([Visit("p/s1"), Visit("p/s2")], visits)


@pytest.fixture(scope="module")
def loop():
    return stage.record_loop(Visit("a", 0.02))


def healthy(loop, medians):
    """Seven PTB subjects, of whom patient104 and patient105 served for tuning."""
    records = [Visit(f"patient{100 + n}/s", database="ptbdb") for n in range(7)]
    results = {
        record.name: {
            method: replace(
                loop,
                row=loop.row
                | {
                    "record": record.name,
                    "method": method,
                    "diagnosis": "Healthy control",
                    "delta_max": median + n - 3,
                },
            )
            for method, median in medians.items()
        }
        for n, record in enumerate(records)
    }
    return stage.Cohort(records, results, stage.plan_visits(records, {}), 0)


@pytest.mark.parametrize(
    ("median", "standing"), [(13, "is compatible with"), (20, "is above"), (6, "is below")]
)
def test_kijonkas_method_leads_even_if_it_is_listed_second(loop, page, median, standing):
    cohort = healthy(loop, {"default": 4, "kijonka2024": median})
    stage.write_groups(page, cohort, draw=lambda *_: None)
    assert f"median of {median}.0 % (95 % CI" in page.prose
    assert list(page.printed("diagnoses")["Method"]) == ["Kijonka’s", "Published", "Workbench’s†"]
    stage.write_visits(page, cohort)
    stage.write_discussion(page, cohort)
    stage.write_conclusion(page, cohort)
    for words in (f"{standing} the published", "5 records that it was not tuned", "No subject has"):
        assert words in page.prose


def test_the_tuned_method_alone_says_so_in_the_abstract(loop, page):
    stage.write_groups(page, healthy(loop, {"default": 9}), draw=lambda *_: None)
    assert "tuned on that measure, in 2 of this chapter’s records" in page.prose
