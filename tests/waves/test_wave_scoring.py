import re
from dataclasses import dataclass
from itertools import cycle
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy.signal import find_peaks
from scipy.stats import ttest_1samp

from ecglib import EcgError, Recording
from ecglib.filters import FilterChoice
from ecglib.io import Record, database_records
from ecglib.plots import delineation
from ecglib.recording import POINTS
from ecglib.stages import delineation_scoring as stage
from ecglib.stages.delineation_scoring import DelineatorComparison, run_delineators
from ecglib.stages.delineation_scoring._limits import error_ends
from ecglib.stages.delineation_scoring._per_record import POLARITIES, wave_polarities
from ecglib.study import Chapter
from ecglib.study.report._latex import macros
from ecglib.waves import score_waves
from ecglib.waves._scoring import labels_every_beat

FS = 500
BEAT = np.array([100, 125, 150, 180, 200, 220, 280, 330, 380], dtype=float)
TRUTH = pd.DataFrame([BEAT + 500 * beat for beat in range(6)], columns=POINTS)
NO_P = TRUTH[list(POINTS[3:])]
EMPTY_P = NO_P.reindex(columns=POINTS)


def counts(reference, detected, point, **settings):
    table = score_waves(reference, detected, FS, **settings).set_index("point")
    return table.loc[point, ["tp", "fp", "fn"]].tolist()


def test_error_is_detected_minus_reference_in_ms():
    found = TRUTH.assign(t_off=TRUTH["t_off"] + [1, 2, 3, 4, 5, 6])
    row = score_waves(TRUTH, found, FS).set_index("point").loc["t_off"]
    assert row[["f1", "mean_ms", "sd_ms"]].tolist() == pytest.approx([100, 7, np.sqrt(14)])


def test_a_misplaced_point_is_both_false_and_missed():
    found = TRUTH.copy()
    found.loc[2, "t_off"] += 76
    assert counts(TRUTH, found, "t_off") == [5, 1, 1]
    assert counts(TRUTH, found, "t_off", window_ms=152) == [6, 0, 0]


def test_only_the_labelled_span_counts():
    assert counts(TRUTH[1:-1], TRUTH, "p_on") == [4, 0, 0]
    assert counts(TRUTH[:0], TRUTH, "p_on") == [0, 0, 0]


def test_an_absent_wave_counts_but_an_unlabelled_point_does_not():
    reference = TRUTH.assign(t_on=np.nan)
    reference.loc[2, ["p_on", "p_peak", "p_off"]] = np.nan
    assert counts(reference, TRUTH, "p_on") == [5, 1, 0]
    assert counts(reference, TRUTH, "t_on") == [0, 0, 0]


def test_unlabelled_beats_count_only_if_every_beat_is_labelled():
    reference = TRUTH.drop([2, 3])
    assert counts(reference, TRUTH, "r_peak") == [4, 2, 0]
    assert counts(reference, TRUTH, "r_peak", every_beat=False) == [4, 0, 0]


def test_a_missing_column_is_not_offered_but_an_empty_one_is_missed():
    assert counts(TRUTH, TRUTH.drop(columns="p_on"), "p_on") == [0, 0, 0]
    assert counts(TRUTH, TRUTH.assign(p_on=np.nan), "p_on") == [0, 0, 6]


def drawn():
    """Beats on a slope, with a biphasic P wave, an upright QRS and an inverted T wave."""
    beat = np.linspace(0, 0.1, 500)
    beat[100:151] += 0.1 * np.sin(np.linspace(0, 2 * np.pi, 51))
    beat[180:221] += np.bartlett(41)
    beat[280:381] -= 0.3 * np.hanning(101)
    return np.tile(beat, 6)


def test_polarity_of_each_wave():
    points = TRUTH.to_numpy(copy=True)
    points[1, 6] = points[1, :3] = np.nan
    kinds = np.array(POLARITIES)[wave_polarities(drawn(), points, FS)[:2]].tolist()
    assert kinds == [["biphasic", "positive", "negative"], ["unknown", "positive", "negative"]]


@dataclass(frozen=True)
class Drawn(Record):
    name: str
    database: str = ""

    def read(self):
        return Recording(np.column_stack([drawn(), 2 * drawn()]), FS, ["II", "V2"])

    def beats(self):
        return pd.DataFrame({"sample": TRUTH["r_peak"], "symbol": "N"})

    def waves(self):
        return pd.concat([TRUTH.assign(lead="II"), TRUTH.assign(lead="V2")])

    def info(self):
        return {"rhythm": "slow" if self.name == "a" else "fast"}


@pytest.mark.parametrize(("rows", "complete"), [([1, 2, 3], True), ([0, 1, 4], False)])
def test_beat_labels_show_whether_wave_labels_skip_beats(rows, complete):
    assert labels_every_beat(Drawn("a"), TRUTH.to_numpy()[rows]) is complete


def exact(signal, fs):
    return TRUTH


def shaky(signal, fs):
    """QRS onsets are 6 ms early and late in turn, T ends 30 ms late, and P is not offered."""
    found = TRUTH.assign(qrs_on=TRUTH["qrs_on"] + [3, -3] * 3, t_off=TRUTH["t_off"] + 15)
    return found[list(POINTS[3:])]


def fragile(signal, fs):
    if signal.max() > 1.5:
        raise OverflowError("too tall")
    return TRUTH


@pytest.fixture(scope="module")
def comparison():
    methods = [shaky, fragile, exact]
    return DelineatorComparison(run_delineators(Drawn(n), delineators=methods) for n in "abc")


def test_ranking_counts_crashed_leads_as_missed_but_not_points_that_are_not_offered(comparison):
    table = comparison.ranking().set_index("delineator")
    assert table.index.tolist() == ["exact", "shaky", "fragile"]  # the RMS error breaks the tie
    assert table["f1"].tolist() == pytest.approx([100, 100, 200 / 3])
    assert table.loc["fragile", ["difference", "p", "p_holm"]].tolist() == pytest.approx(
        [-100 / 3, 2 / 8, 2 * 2 / 8]
    )
    assert table["difference_low"].isna().all()  # three subjects can show no difference
    assert table["crashes"].tolist() == [0, 0, 3]
    assert table[["cse_met", "cse_judged"]].values.tolist() == [[5, 5], [3, 3], [5, 5]]
    assert table[["mean_met", "mean_judged"]].values.tolist() == [[9, 9], [5, 6], [9, 9]]
    assert set(comparison.crashes()["lead"]) == {"V2"}


def test_each_lead_is_held_to_the_cse_limit_of_its_group(comparison):
    table = comparison.by_lead().query("delineator == 'shaky' and point == 'qrs_on'")
    assert table["sd_ms"].tolist() == pytest.approx([6 * np.sqrt(18 / 17)] * 2)
    rows = table[["lead", "cse_sd_ms", "cse_verdict", "within_cse"]].values.tolist()
    assert rows == [["II", 7.8, "pass", True], ["V2", 5.2, "fail", False]]


def test_global_intervals_are_held_to_the_iec_figures(comparison):
    table = comparison.intervals().query("delineator == 'shaky'")
    assert table["iec_verdict"].tolist() == ["not offered", "not offered", "pass", "fail"]
    assert table[["records", "mean_ms", "within_iec"]][2:].values.tolist() == [
        [3, 0, True],
        [3, 30, False],
    ]


def in_turn(name, *tables):
    """A delineator that returns these tables on one-lead records in turn."""
    left = cycle(tables)

    def delineate(signal, fs):
        return next(left)

    delineate.__name__ = name
    return delineate


def compared(*methods, records="abc"):
    settings = {"delineators": methods, "leads": ["II"]}
    return {name: run_delineators(Drawn(name), **settings) for name in records}


@pytest.mark.parametrize(
    ("shifts_ms", "verdict"),
    [
        ([12, 14, 12, 14, 12, 14], "pass"),
        ([4, 22, 4, 22, 4, 22], "inconclusive"),  # the same mean, 13 ms
        ([8, 26, 8, 26, 8, 26], "inconclusive"),  # 17 ms is no fail either
        ([-16, -18, -16, -18, -16, -18], "fail"),
        ([0, 0], "inconclusive"),
    ],
)
def test_the_interval_over_subjects_decides_the_limit_on_the_mean(shifts_ms, verdict):
    late = in_turn("late", *(TRUTH.assign(t_off=TRUTH["t_off"] + ms / 2) for ms in shifts_ms))
    runs = compared(late, records="abcdef"[: len(shifts_ms)])
    row = DelineatorComparison(runs.values()).by_point().iloc[-1]
    assert row["mean_verdict"] == verdict
    if len(shifts_ms) > 2:
        expected = ttest_1samp(shifts_ms, 0).confidence_interval()
        assert (row["mean_low"], row["mean_high"]) == pytest.approx(expected)


def test_an_sd_just_beyond_its_limit_seldom_passes_on_ten_subjects():
    errors = np.random.default_rng(0).normal(0, 10, (400, 10))
    highs = [error_ends(np.c_[np.ones(10), each, each**2])[-1] for each in errors]
    assert 0.01 < np.mean(np.array(highs) < 10) < 0.08


@pytest.mark.parametrize(
    ("tables", "misses"),
    [
        ([NO_P, NO_P, NO_P], None),
        ([EMPTY_P, EMPTY_P, EMPTY_P], None),
        ([TRUTH, EMPTY_P, TRUTH], 6),
        ([NO_P, NO_P, TRUTH], 12),
        ([EMPTY_P], 6),
        ([{}, {}], 12),
    ],
)
def test_finding_none_on_a_record_is_told_from_not_offering(tables, misses):
    runs = compared(in_turn("mine", *tables), records="abc"[: len(tables)])
    row = DelineatorComparison(runs.values()).by_point().iloc[0]
    assert (row["offered"], row["fn"]) == (misses is not None, misses or 0)
    assert (row["cse_verdict"] == "not offered") == (misses is None)


def test_leaving_the_hard_points_out_wins_no_place():
    good = TRUTH.copy()
    good.loc[1:4, ["p_on", "p_off"]] = np.nan
    narrow = TRUTH[["qrs_on", "r_peak", "qrs_off"]].drop(3)
    both = DelineatorComparison(compared(in_turn("narrow", narrow), in_turn("good", good)).values())
    table = both.ranking()
    assert table["delineator"].tolist() == ["good", "narrow"]
    assert table["f1"].tolist() == pytest.approx([100 * 56 / 64, 100 * 10 / 11])
    assert table.loc[0, ["shared_points", "difference"]].tolist() == pytest.approx([2, 100 / 11])


def test_listing_the_default_changes_neither_the_users_headline_nor_values(data_dir):
    def qrs_only(lead, fs):
        r_peak = find_peaks(abs(np.gradient(lead)), distance=0.6 * fs)[0].clip(20, len(lead) - 21)
        return {"r_peak": r_peak, "qrs_on": r_peak - 20, "qrs_off": r_peak + 20}

    records, written = database_records("ludb", data_dir, records=["1", "2", "3", "13"]), []
    for methods in ([qrs_only], ["default", qrs_only]):
        runs = {r.name: run_delineators(r, delineators=methods, leads=["II"]) for r in records}
        pages, scores = Mock(), stage.Scores(runs)
        stage.write_findings(pages, scores)
        stage.write_values(pages, scores)
        values = {call.args[0]: call.args[1] for call in pages.value.call_args_list}
        own = {k: v for k, v in values.items() if k.startswith("qrs_only") and "unseen" not in k}
        written.append((pages.headline.call_args.kwargs["text"].replace("On all", "On"), own))
    assert written[0] == written[1] and own["qrs_only_records"] == 4
    assert (values["ranked_records"], own["qrs_only_p_on_f1"]) == (1, "not offered")


@pytest.mark.parametrize(
    ("tables", "records"),
    [([{}], "a"), ([TRUTH[["r_peak"]], TRUTH[["qrs_on"]]], "ab"), ([TRUTH, NO_P], "abc")],
    ids=["nothing found", "nothing shared", "no error"],
)
def test_the_chapter_is_written_for_odd_results(tables, records, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    methods = [in_turn(name, table) for name, table in zip(("best", "Best"), tables, strict=False)]
    chapter, scores = Chapter("odd"), stage.Scores(compared(*methods, records=records))
    blocks = []
    monkeypatch.setattr(chapter, "_emit", lambda block, markdown=None: blocks.append(block))
    monkeypatch.setattr(chapter, "figure", lambda *_, **__: None)
    stage.write_delineators(chapter, methods, 150)
    stage.write_test_set(chapter, scores, methods)
    for write in ("findings", "values", "rankings", "limits", "subgroups", "conclusion"):
        getattr(stage, f"write_{write}")(chapter, scores)
    stage.write_points(chapter, scores, delineation.point_scores)
    stage.write_leads(chapter, scores, delineation.lead_errors)
    stage.write_intervals(chapter, scores, delineation.interval_errors)
    stage.write_discussion(chapter, scores, [Drawn("a")])
    assert not re.search(r"\bnan\b|None|inf\b", str(blocks))
    values = [block for block in blocks if block["kind"] == "value"]
    lines = macros({"odd": {block["name"]: block["text"] for block in values}}).splitlines()
    assert len(lines) == len(values)


def test_results_by_rhythm_and_polarity(comparison):
    rhythms = comparison.by_rhythm().query("delineator == 'exact'")
    assert rhythms[["rhythm", "records", "tp"]].values.tolist() == [
        ["slow", 1, 72],
        ["fast", 2, 144],
    ]
    shapes = comparison.by_polarity().query("delineator == 'shaky'").set_index(["wave", "polarity"])
    assert shapes.loc[("P", "biphasic"), ["labels", "fn", "offered"]].tolist() == [72, 0, False]
    assert shapes.loc[("T", "negative"), "rms_ms"] == pytest.approx(30 / np.sqrt(2))


def test_records_that_filters_were_chosen_on_leave_the_ranking():
    choice = FilterChoice(database="lab", chosen_on=["a"])
    settings = {"delineators": [exact, choice], "on_seen_records": ["exact"]}
    both = DelineatorComparison(run_delineators(Drawn(n, "lab"), **settings) for n in "abc")
    assert (both.seen, both.delineators) == (["a"], ["exact"])
    assert both.intervals()["records"].tolist() == [2] * 4
    only_seen = DelineatorComparison([run_delineators(Drawn("a", "lab"), **settings)])
    assert only_seen.intervals().empty and only_seen.by_point("global").empty
    fair = both.unseen()
    assert (fair.records, fair.delineators) == (["b", "c"], ["exact", "selected_filters"])


def test_ludb_training_records_are_held_out_and_the_default_leads_the_rest(data_dir):
    records = database_records("ludb", data_dir, records=["2", "13", "17"])
    settings = {"delineators": ["default", "daniel2023"], "leads": ["II", "V5"]}
    both = DelineatorComparison(run_delineators(record, **settings) for record in records)
    assert both.seen == ["2"]
    ranking = both.unseen().ranking()
    assert ranking[["delineator", "tuned_on"]].values.tolist() == [
        ["default", 0],
        ["daniel2023", 2],
    ]
    assert set(both.by_point("together")["delineator"]) == {"default"}


def test_qtdb_is_scored_on_its_labelled_beats_only(data_dir):
    (record,) = database_records("qtdb", data_dir, records=["sele0406"])
    comparison = DelineatorComparison([run_delineators(record)])
    points = comparison.by_point("global").set_index("point")
    assert points.loc["r_peak", ["tp", "fp", "fn"]].tolist() == [31, 0, 0]
    assert "t_on" not in points.index and not comparison.lead_labels


def test_a_record_without_wave_labels_is_refused(data_dir):
    (record,) = database_records("mitdb", data_dir, records=["100"])
    with pytest.raises(EcgError, match="no wave labels"):
        run_delineators(record)


def test_figures_show_the_results(comparison):
    figures = [
        delineation.point_scores(comparison.by_point()),
        delineation.lead_errors(comparison.by_lead()),
        delineation.interval_errors(comparison.interval_errors()),
        delineation.wave_strips(comparison.typical_strips() + comparison.worst_strips(1)),
    ]
    for figure in figures:
        figure.draw_without_rendering()
    assert figures[0].axes[1].lines[0].get_ydata()[3:].tolist() == [0, 0, 0, 0, 0, 30]
    assert [text.get_text() for text in figures[0].axes[0].texts] == ["not offered"] * 3
    assert len(figures[3].axes) == 4
    r_peaks = figures[3].axes[0].lines[5]
    assert r_peaks.get_xdata().tolist() == pytest.approx([1.4, 2.4, 3.4, 4.4])
