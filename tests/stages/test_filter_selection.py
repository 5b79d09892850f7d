import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from ecglib import EcgError, Recording
from ecglib._crashes import counting_calls
from ecglib.beats._model_card import seen
from ecglib.filters import FilterChoice
from ecglib.io import Record, database_records
from ecglib.noise import KINDS
from ecglib.phantom import PhantomRecord
from ecglib.stages import filter_selection as stage
from ecglib.stages.filter_selection import (
    bench_filters,
    choose_filters,
    choose_overall,
    compare_choices,
    judge_fidelity,
    least_loss_ms,
    measure_fidelity,
    named_noise,
    point_candidates,
    score_choices,
    score_filters,
    split_records,
    summarise_fidelity,
    summarise_scores,
    training_note,
)
from ecglib.stages.filter_selection._per_record import Tally
from ecglib.study._blocks import fill


@dataclass(frozen=True)
class Spikes(Record):
    """A spike a second, labelled where it is in lead II and five samples late in V2."""

    name: str = "spikes"
    database: str = ""
    person: str = ""
    labelled: bool = True

    @property
    def subject(self):
        return self.person or self.name

    def read(self):
        lead = np.exp(-(((np.arange(5000) % 500 - 250) / 5) ** 2))
        return Recording(np.column_stack([lead, lead]), 500, ["II", "V2"])

    def beats(self):
        return pd.DataFrame({"sample": np.arange(250, 5000, 500), "symbol": "N"})

    def waves(self):
        peaks = self.beats()["sample"]
        parts = [{"lead": "II", "r_peak": peaks}, {"lead": "V2", "r_peak": peaks + 5}]
        return pd.concat(map(pd.DataFrame, parts)) if self.labelled else None


def late(lead, fs):
    return np.roll(lead, 5)


def broken(lead, fs):
    raise RuntimeError("no good")


def heart(name="heart", **settings):
    return PhantomRecord(name, {"duration": 10, **settings})


def test_the_split_keeps_subjects_whole_and_depends_only_on_the_seed():
    records = [Spikes(f"r{k}", person=f"p{k // 3}") for k in range(30)]
    first, second = split_records(records, fraction=0.7, seed=1)
    assert (len(first), len(second)) == (21, 9)
    assert not {r.subject for r in first} & {r.subject for r in second}
    assert set(split_records(records[::-1], fraction=0.7, seed=1)[0]) == set(first)
    assert set(split_records(records, fraction=0.7, seed=2)[0]) != set(first)
    with pytest.raises(EcgError, match="at least 2 subjects"):
        split_records(records[:3])


def test_records_unseen_by_the_network_are_kept_for_reporting():
    records = [Spikes(str(number), "ludb") for number in range(1, 201)]
    unseen = {record for record in records if not seen("ludb", record.name)}
    assert unseen <= set(split_records(records)[1])
    assert set(split_records(records, delineator="default")[1]) == unseen
    assert training_note(list(unseen), "default") == ""
    assert "optimistic" in training_note(records, "default")


def test_the_search_finds_each_leads_planted_answer_and_counts_crashes():
    candidates = {"broken": broken, "plain": "none", "late": late}
    scores = summarise_scores({"a": score_filters(Spikes(), candidates=candidates)})
    peaks = scores.query("point == 'r_peak'")
    choice = choose_filters(FilterChoice(), peaks, candidates)
    assert choice.leads == {"II": {"r_peak": "none"}, "V2": {"r_peak": late}}
    assert peaks["loss_ms"].tolist() == [150, 0, 10, 150, 10, 0]
    assert peaks["mean_ms"].dropna().tolist() == [0, 10, -10, 0]
    assert peaks["crashes"].tolist() == [1, 0, 0, 1, 0, 0]
    assert least_loss_ms(peaks) == 0


@pytest.mark.parametrize(
    ("record", "options", "words"),
    [
        (Spikes(labelled=False), {}, "no wave labels"),
        (Spikes(), {"leads": ["V6"]}, "some of II, V2"),
        (Spikes(), {"candidates": {"broken": broken}}, "every filter: .* no good"),
    ],
)
def test_a_record_that_cannot_be_searched_says_why(record, options, words):
    with pytest.raises(EcgError, match=words):
        score_filters(record, **{"candidates": {"plain": "none"}} | options)


def test_the_gain_is_paired():
    def tally(subject, loss_ms):
        sums = np.zeros((1, 2, 9, 7))
        sums[..., 0] = 10
        sums[0, :, :, 5] = 10 * np.array([[loss_ms], [loss_ms - 2]])
        return Tally(subject, ("II",), ("before", "after"), sums)

    table = compare_choices({str(k): tally(str(k), 5 + 10 * k) for k in range(6)})
    row = table.query("point == 'all' and choice == 'after'").iloc[0]
    assert row[["loss_ms", "gain_ms", "gain_low", "gain_high"]].tolist() == pytest.approx(
        [28, 2, 2, 2]
    )


def test_a_choice_scores_on_ludb_as_the_search_said_and_helps_on_other_records(data_dir):
    names = [number for number in range(1, 32) if number % 4]
    first, second = split_records(database_records("ludb", data_dir, records=names))
    candidates = point_candidates("neurokit", [10, 20, 27], [2, 40])
    baseline = FilterChoice(filter="neurokit")

    def tallies(function, records, **settings):
        return {record.name: function(record, leads=["I"], **settings) for record in records}

    scores = summarise_scores(
        tallies(score_filters, first, candidates=candidates, beats_from=baseline)
    )
    choices = {"baseline": baseline, "search": choose_filters(baseline, scores, candidates)}
    own, other = (
        compare_choices(tallies(score_choices, part, choices=choices)).iloc[-1]
        for part in (first, second)
    )
    assert own["loss_ms"] == pytest.approx(least_loss_ms(scores))
    assert other["gain_low"] > 0


def test_labels_for_all_leads_deep_in_a_long_record_are_found(data_dir):
    (record,) = database_records("qtdb", data_dir, records=["sel33"])
    tally = score_filters(record, candidates={"neurokit": "neurokit"})
    peaks = summarise_scores({"a": tally}).query("point == 'r_peak'")
    assert len(peaks) == 2
    assert peaks["tp"].max() >= 5


def test_fidelity_of_filters_whose_effect_is_known():
    filters = {
        "none": "none",
        "half": lambda lead, fs: lead / 2,
        "notch": "notch",
        "zero": [{"type": "butterworth", "highpass_hz": 0.5, "order": 4}, "notch"],
        "causal": {"type": "butterworth", "highpass_hz": 0.5, "order": 4, "phase": "causal"},
    }
    measured = measure_fidelity(heart(heart_rate=70), filters=filters, leads=["II", "V4"])
    summary = summarise_fidelity({"heart": measured})
    rows = summary.set_index("filter")
    assert not rows.loc["none"].round(6).any()
    assert rows.loc["half", ["r_percent", "removed"]].tolist() == pytest.approx([50, 75])
    assert rows.loc["notch", "mains_removed"] > 99
    assert abs(rows.loc["notch", "bw_removed"]) < 1
    assert rows.loc["zero", "st_uv"] < 10 < 50 < rows.loc["causal", "st_uv"]
    assert choose_overall(summary) == "zero"
    assert choose_overall(summary, st_limit_uv=1e3, r_limit_percent=60) == "half"
    assert choose_overall(summary.query("filter == 'half'")) is None


def test_recorded_noise_replaces_the_simulated_kind_of_its_name():
    options = {"filters": {"high": {"type": "butterworth", "highpass_hz": 1}}, "leads": ["II"]}
    simulated = measure_fidelity(heart(), **options)
    spiky = measure_fidelity(heart(), noise_records=named_noise([Spikes("bw")]), **options)
    assert spiky["bw_removed"].item() < 85 < 95 < simulated["bw_removed"].item()
    with pytest.raises(EcgError, match="named one of"):
        named_noise([Spikes()])


def test_the_bench_reads_band_edges():
    band = {"type": "butterworth", "highpass_hz": 0.5, "lowpass_hz": 40, "phase": "causal"}
    table = bench_filters({"band": band, "none": "none"}, 250).table
    assert table.loc[0, ["low_hz", "high_hz"]].tolist() == pytest.approx([0.5, 40], rel=0.02)
    assert table.loc[1, ["low_hz", "high_hz"]].isna().all()
    assert table["impulse_passed"].tolist() == [False, True]


HIGH_PASS = {"type": "butterworth", "highpass_hz": 0.5, "order": 4}


@pytest.mark.parametrize("source", ["simulated", "nstdb"])
def test_each_noise_column_credits_only_a_filter_for_that_noise(source, request):
    """With nstdb's bw, em and ma as they are, the high-pass removes most of the muscle noise."""
    recorded = []
    if source == "nstdb":
        recorded = named_noise(database_records("nstdb", request.getfixturevalue("data_dir")))
    filters = {
        "high": HIGH_PASS,
        "steep": {"type": "butterworth", "highpass_hz": 0.8, "order": 30},
        "low": {"type": "butterworth", "lowpass_hz": 4, "order": 8},
    }
    options = {"filters": filters, "leads": ["II"], "noise_records": recorded}
    measured = {name: measure_fidelity(heart(name), **options) for name in "abc"}
    rows = summarise_fidelity(measured).set_index("filter")
    assert rows.loc["high", "bw_removed"] > 85
    assert rows.loc[["high", "steep"], ["ma_removed", "mains_removed"]].abs().max(axis=None) < 1
    assert rows.loc[["high", "steep"], "em_removed"].abs().max() < 3
    assert rows.loc["low", "ma_removed"] > 99
    assert abs(rows.loc["low", "bw_removed"]) < 1


def cohort(removed=None, **st_uv):
    """Measurements with each filter's ST changes given as subjects x leads."""
    tables = []
    for name, changes in st_uv.items():
        subjects = np.indices(changes.shape)[0].ravel().astype(str)
        table = {"record": subjects, "subject": subjects, "filter": name, "fs": 500}
        table |= {"st_change_uv": changes.ravel(), "r_change_percent": changes.ravel() / 100}
        shares = {f"{kind}_removed": (removed or {}).get(name, 50.0) for kind in KINDS}
        tables.append(pd.DataFrame(table | shares))
    return {"all": pd.concat(tables)}


def test_a_limit_is_judged_on_the_interval_and_only_a_pass_is_chosen():
    sizes = np.random.default_rng(0).normal(size=(40, 8))
    sizes /= np.quantile(np.abs(sizes), 0.95)
    removed = {"safe": 30.0, "close": 60.0, "over": 70.0, "harsh": 90.0}
    found = judge_fidelity(
        cohort(removed, safe=10 * sizes, close=24 * sizes, over=26 * sizes, harsh=50 * sizes)
    )
    assert found.table["verdict"].tolist() == ["pass", "inconclusive", "inconclusive", "fail"]
    assert (found.best, found.contender) == ("safe", "close")


@pytest.mark.parametrize("shape", [(1, 200), (5, 2), (10, 12)])
def test_many_alike_leads_of_few_subjects_pass_nothing(shape):
    changes = np.random.default_rng(0).uniform(size=(shape[0], 1)) * np.ones(shape)
    found = judge_fidelity(cohort(tiny=changes))
    assert (found.table["verdict"].item(), found.best) == ("inconclusive", None)


def test_the_interval_covers_the_true_percentile_when_leads_resemble_each_other():
    random = np.random.default_rng(0)
    draws = {
        f"f{k}": 0.8 * random.normal(size=(50, 1)) + 0.6 * random.normal(size=(50, 8))
        for k in range(120)
    }
    table = judge_fidelity(cohort(**draws)).table
    assert np.isfinite(table["st_high"]).all()
    assert ((table["st_low"] <= 1.96) & (table["st_high"] >= 1.96)).mean() > 0.9


def tallies_with(losses_ms, names=("Baseline", "Search", "Thesis")):
    """Ten hits a point, from a row of losses per subject. No P offset is ever detected."""
    made = {}
    for subject, row in enumerate(losses_ms):
        sums = np.zeros((1, len(names), 9, 7))
        sums[..., 0], sums[0, :, :, 5] = 10, 10 * np.array(row)[:, None]
        sums[:, :, 2] = [0, 0, 10, 0, 0, 0, 0]
        made[str(subject)] = Tally(str(subject), ("II",), names, sums)
    return made


def test_a_point_that_the_delineator_does_not_offer_is_not_charged():
    tallies = tallies_with([[9, 7, 4], [9, 7, 4]])
    overall = compare_choices(tallies, against="Thesis").query("point == 'all'")
    assert overall["loss_ms"].tolist() == [9, 7, 4]
    assert overall["gain_ms"].tolist()[:2] == [-5, -3]
    assert least_loss_ms(summarise_scores(tallies)) == 4


def test_a_crash_under_a_choice_is_named_in_words(monkeypatch):
    monkeypatch.setattr("ecglib.waves._per_point_filters.at_beats", lambda *_: 1 / 0)
    with counting_calls() as calls, pytest.raises(EcgError):
        score_choices(Spikes(), choices=stage.rivals(FilterChoice(), "none"))
    crashed = [name for name, tally in calls.items() if tally.cause]
    assert len(crashed) == 3
    assert "_" not in "".join(crashed)


class Pages:
    """Stands in for a chapter, and keeps what is written by its kind."""

    seed = 0

    def __init__(self):
        self.said = {}

    def __getattr__(self, kind):
        def write(template, *_, **values):
            text = template if kind in ("table", "figure", "value") else fill(template, values, str)
            self.said[kind] = f"{self.said.get(kind, '')} {text}"

        return write


def test_the_users_filter_leads_and_no_pass_means_no_choice():
    sizes = np.random.default_rng(0).normal(size=(4, 2))
    found = judge_fidelity(cohort(kijonka2024=sizes, mine=100 + sizes))
    filters, pages = {"kijonka2024": "kijonka2024", "mine": HIGH_PASS}, Pages()
    stage.write_fidelity(pages, found, filters, draw=lambda *_: None)
    stage.discuss_waveform(pages, found, filters, bench_filters(filters, 125))
    assert "the filter ‘mine’" in pages.said["headline"] and "fails" in pages.said["headline"]
    assert "‘mine’ should not be used to measure the ST level;" in pages.said["text"]
    assert "none was chosen" in pages.said["finding"]
    assert "leaves the waveform unfiltered" in pages.said["text"]
    assert "the Kijonka 2024 filter would be chosen" in pages.said["text"]
    # That filter passes 1 Hz and stops 0.5 Hz, which is a heart rate of 60 and of 30 bpm.
    assert 30 < int(re.search(r"slower than about (\d+) bpm", pages.said["text"])[1]) < 60


def test_the_preset_that_does_not_filter_has_a_name_in_a_sentence():
    found, pages = judge_fidelity(cohort(none=np.zeros((4, 2)))), Pages()
    stage.discuss_waveform(pages, found, {"none": "none"}, bench_filters({"none": "none"}, 125))
    assert "the filter ‘none’" in pages.said["text"]


@pytest.mark.parametrize(
    ("losses_ms", "words"),
    [
        ([[9, 5, 5], [8, 5, 5], [9, 4, 4]], "helps on subjects"),
        ([[5, 9, 5], [5, 8, 5], [4, 9, 4]], "did worse"),
        ([[5, 9, 5], [9, 5, 5], [7, 7, 7]], "cannot tell"),
        ([[5, 5, 5], [6, 6, 6]], "nothing that improves"),
        ([[9, 5, 5]], "no interval"),
    ],
)
def test_the_discussion_follows_the_interval_of_the_gain(losses_ms, words):
    tallies, pages = tallies_with(losses_ms), Pages()
    comparison = compare_choices(tallies)
    stage.discuss_search(pages, FilterChoice(), summarise_scores(tallies), comparison, tallies)
    assert words in pages.said["text"]
    assert "nan" not in pages.said["text"]


def test_a_noise_file_that_changed_is_read_again(tmp_path):
    @dataclass(frozen=True)
    class Tone(Spikes):
        files = (tmp_path / "hz.txt",)

        def read(self):
            hz = float(self.files[0].read_text())
            return Recording(np.sin(2 * np.pi * hz * np.arange(50_000) / 500), 500, ["noise"])

    options = {"filters": {"low": {"type": "butterworth", "lowpass_hz": 40}}, "leads": ["II"]}
    removed = []
    for hz in ("10", "150"):
        Tone.files[0].write_text(hz)
        table = measure_fidelity(heart(), noise_records=[Tone("ma")], **options)
        removed.append(table["ma_removed"].item())
    assert removed == pytest.approx([0, 100], abs=2)
