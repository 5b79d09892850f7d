"""The chapter's words on the filter for the waveform: data, results and discussion."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from ecglib._wording import (
    count,
    estimate,
    held_by,
    listing,
    method_name,
    method_phrase,
    number,
    say,
    sentence,
    tally,
)
from ecglib.beats import value_prefixes
from ecglib.filters import PRESETS
from ecglib.io import Record
from ecglib.noise import KIND_WORDS
from ecglib.stages.filter_selection._fidelity import Bench
from ecglib.stages.filter_selection._verdicts import MEASURES, Fidelity
from ecglib.stats import FAIL, PASS

_UNITS = {"st": "µV", "r": "%"}
_WORDS = {"st": "the ST level", "r": "the R amplitude"}
_CURES = {"st": "a lower or zero-phase high-pass", "r": "a higher low-pass edge"}
_VALUES = {"st_uv": ".1f", "r_percent": ".1f", "removed": ".0f", "verdict": ""}
_MOST_HEADLINES = 3
_LITTLE_PERCENT = 25
_HIGHEST_EDGE_HZ = 0.67  # of a zero-phase high-pass (Kligfield et al. 2007)


def is_preset(spec: Any) -> bool:
    """Tell a built-in filter from one that the user declared."""
    return isinstance(spec, str) and spec in PRESETS


def write_waveform_data(
    chapter: Any, sample: Sequence[Record], noise: Sequence[Record], *, apart: bool
) -> None:
    """Say which records, `apart` from the search's or not, and which noise the filters met."""
    if apart:
        chapter.describe(sample)
    recorded = [KIND_WORDS[record.name] for record in noise]
    simulated = [words for words in KIND_WORDS.values() if words not in recorded]
    nstdb = any(record.database == "nstdb" for record in noise)
    source = "the Noise Stress Test Database [@moody1984]" if nstdb else "the study's noise records"
    origin = "All added noise was simulated."
    if recorded:
        origin = f"The added {listing(recorded)} came from the first channel of {source}"
        origin += f", and {listing(simulated)} from a simulator." if simulated else "."
    chapter.text(
        "Distortion and noise removal were measured on {n:count record} {of}. " + origin,
        n=len(sample),
        of="of this second dataset" if apart else "of the first split",
    )


def write_bench(chapter: Any, bench: Bench, fs: float, *, draw: Callable[..., Any]) -> None:
    """Write the filters' designs, impulse tests and frequency responses."""
    table = bench.table
    passed = [method_name(name) for name in table.loc[table["impulse_passed"], "filter"]]
    chapter.text(
        "@tbl:filters lists the filters, and @fig:responses shows their gain. The impulse test "
        "was passed by {passed}.",
        passed=listing(passed, most=len(table)) or "no filter",
    )
    edges = {"low_hz": ("From (Hz)", ".2f"), "high_hz": ("To (Hz)", ".0f")}
    chapter.table(
        "filters",
        table,
        "The filters at {fs:g} Hz: the edges of the band within 3 dB of the greatest gain, and the "
        "offset, slope and outcome of the impulse test. A dash stands for no edge.",
        columns={
            "filter": ("Filter", "method"),
            "description": "Design",
            **{key: heading for key, heading in edges.items() if table[key].notna().any()},
            "offset_uv": ("Offset (µV)", ",.0f"),
            "slope_uv_s": ("Slope (µV/s)", ",.0f"),
            "impulse_passed": "Passes",
        },
        simulated=False,
        fs=fs,
    )
    chapter.figure(
        "responses",
        draw(bench.responses),
        "Frequency responses. An automatic notch is shown switched on.",
        simulated=False,
    )


def write_fidelity(
    chapter: Any, found: Fidelity, filters: Mapping[str, Any], *, draw: Callable[..., Any]
) -> None:
    """Write each filter's verdict, the user's own first, and the choice."""
    table, records = found.table, count(found.changes["record"].nunique(), "record")
    own = [name for name, spec in filters.items() if not is_preset(spec)]
    for place, name in enumerate(own):
        write = chapter.headline if place < _MOST_HEADLINES else chapter.text
        write("{verdict}", verdict=_own_verdict(found, name, records))
    if found.best is None:
        outcome = f"On {records}, no filter was shown to keep {_limits(found)}, so none was chosen."
    else:
        passing = (table["verdict"] == PASS).sum()
        among = (
            "was the only filter"
            if passing == 1
            else f"removed most noise among the {passing} filters"
        )
        outcome = (
            f"On {records}, {_name(found.best)} {among} shown to keep {_limits(found)}. It removed "
            f"{number(found.row(found.best)['removed'], '.0f')} % of the added noise."
        )
    chapter.finding("{outcome}", outcome=outcome)
    chapter.value("best_filter", found.best or "none")
    prefixes = value_prefixes(filters, _VALUES, taken=["best_filter", "gain_ms"])
    for name, prefix in prefixes.items():
        row = found.row(name)
        for column, spec in _VALUES.items():
            chapter.value(f"{prefix}_{column}", row[column], spec)

    chapter.text(
        "{tally}@tbl:fidelity sets distortion beside the noise removed, and @fig:distortion shows "
        "in which direction each filter moves the waveform.",
        tally=f"Of the {len(table)} filters, {tally(table['verdict'])}. " * (len(table) > 1),
    )
    chapter.table("fidelity_by_lead", found.changes, report=False)
    cells = {key: [_cell(row, key) for _, row in table.iterrows()] for key in MEASURES}
    headings = {"st": "ST (µV)", "r": "R (%)"}
    chapter.table(
        "fidelity",
        table,
        "Distortion, as the 95th percentile of the size of the change with its 95 % CI, and the "
        "percentage of each noise's power that was removed. A negative one means that the filter "
        "added to the noise.{open}",
        columns={
            "filter": ("Filter", "method"),
            **{key: (headings[key], f"{{{key}}}") for key in MEASURES if _measured(found, key)},
            "verdict": "Verdict",
            "bw_removed": ("Wander (%)", ".0f"),
            "ma_removed": ("Muscle (%)", ".0f"),
            "em_removed": ("Motion (%)", ".0f"),
            "mains_removed": ("Hum (%)", ".0f"),
            "removed": ("Mean (%)", ".0f"),
        },
        rows=table.assign(**cells).sort_values("filter", key=lambda n: ~n.isin(own), kind="stable"),
        open=" An interval that ends at ∞ rests on too few leads to have an upper end."
        * any("∞" in cell for column in cells.values() for cell in column),
    )
    chapter.figure(
        "distortion",
        draw(found.changes, found.limits["st"], found.limits["r"]),
        "Filtered minus unfiltered, over records and leads: median, quartiles, and 5th to 95th "
        "percentile. The grey band is the limit.",
    )


def discuss_waveform(
    chapter: Any, found: Fidelity, filters: Mapping[str, Any], bench: Bench
) -> None:
    """Argue from the verdicts which filter to use for the waveform, and what it leaves."""
    leader = found.best or found.contender
    own = [_own_advice(found, name) for name, spec in filters.items() if not is_preset(spec)]
    opening = [*own[:_MOST_HEADLINES], *_trade_off(found), *_choice(found)]
    chapter.text("**The waveform.** {text}", text=" ".join(opening))
    if leader is None:
        return
    row = found.row(leader)
    shares = {words: row[f"{kind}_removed"] for kind, words in KIND_WORDS.items()}
    left = [words for words, share in shares.items() if share < _LITTLE_PERCENT]
    said = _where_it_distorts(found, leader)
    if left:
        said.append(f"The filter removes less than a quarter of the {listing(left, last='or')}.")
    if {KIND_WORDS["ma"], KIND_WORDS["em"]} & set(left):
        said.append(
            "Muscle noise and electrode motion overlap the ECG's own band, so they are better "
            "prevented at the electrode, averaged away over beats, or left out of the analysis."
        )
    if not bench.table.set_index("filter").loc[leader, "impulse_passed"]:
        said.append("The filter fails the impulse test, which matters if a device is to use it.")
    if edge_hz := _high_edge_hz(bench, leader):
        said.append(
            f"Its lower edge, {edge_hz:.2f} Hz, lies above the {_HIGHEST_EDGE_HZ} Hz that is "
            f"recommended, so it cuts into any rhythm slower than about {60 * edge_hz:.0f} bpm."
        )
    say(chapter, *said)


def waveform_conclusion(found: Fidelity, bench: Bench) -> str:
    """Answer which filter to use for the waveform."""
    if found.best:
        slow = ""
        if edge_hz := _high_edge_hz(bench, found.best):
            slow = f" Its high-pass does not suit rates near or below {60 * edge_hz:.0f} bpm."
        return (
            "Where the ST level or the R amplitude is measured in records like these, use "
            f"{_name(found.best)}.{slow}"
        )
    if found.contender:
        return (
            "The data do not settle which filter keeps the waveform; "
            f"{_name(found.contender)} is the one to test further."
        )
    return "None of the filters can be recommended where amplitudes are measured."


def _high_edge_hz(bench: Bench, name: str) -> float:
    """Return a filter's lower edge if it is higher than is recommended, and else zero."""
    edge_hz = float(bench.table.set_index("filter").loc[name, "low_hz"])
    return edge_hz if edge_hz > _HIGHEST_EDGE_HZ else 0.0


def _name(label: str) -> str:
    return (
        f"the filter ‘{label}’" if label in ("default", "none") else method_phrase(label, "filter")
    )


def _limits(found: Fidelity) -> str:
    within = [f"{_WORDS[key]} within {found.limits[key]:g} {_UNITS[key]}" for key in MEASURES]
    return f"{listing(within)} in 95 % of leads"


def _measured(found: Fidelity, key: str) -> bool:
    return bool(found.table[MEASURES[key][1]].notna().any())


def _cell(row: Any, key: str) -> str:
    value, low, high = row[MEASURES[key][1]], row[f"{key}_low"], row[f"{key}_high"]
    if pd.isna(value):
        return "–"
    spec = ".0f" if key == "st" else ".1f"
    ends = [format(end, spec).replace("inf", "∞") for end in (low, high)]
    bounded = pd.notna(low) and ends[0] != ends[1]
    return format(value, spec) + f" ({ends[0]} to {ends[1]})" * bounded


def _change(row: Any, key: str) -> str:
    size = estimate(
        row[MEASURES[key][1]], row[f"{key}_low"], row[f"{key}_high"], ".1f", _UNITS[key]
    )
    return f"{_WORDS[key]} by up to {size}"


def _changes(row: Any) -> str:
    return listing(_change(row, key) for key in MEASURES if pd.notna(row[MEASURES[key][1]]))


def _own_verdict(found: Fidelity, name: str, records: str) -> str:
    row = found.row(name)
    removed = f"{number(row['removed'], '.0f')} % of the added noise"
    if not (changes := _changes(row)):
        return f"{sentence(_name(name))} removed {removed}; its distortion could not be measured."
    verb = {PASS: "passes", FAIL: "fails"}.get(row["verdict"], "is inconclusive against")
    limits = listing(f"{found.limits[key]:g} {_UNITS[key]}" for key in MEASURES)
    return (
        f"In 95 % of the leads of {records}, {_name(name)} changed {changes}, which {verb} the "
        f"limits of {limits}. It removed {removed}."
    )


def _own_advice(found: Fidelity, name: str) -> str:
    row, who = found.row(name), sentence(_name(name))
    if row["verdict"] == PASS:
        return f"{who} can be used where amplitudes are measured."
    if failed := [key for key in MEASURES if row[f"{key}_verdict"] == FAIL]:
        return (
            f"{who} should not be used to measure {listing((_WORDS[k] for k in failed), last='or')}"
            f"; the usual {'cures are' if len(failed) > 1 else 'cure is'} "
            f"{listing(_CURES[key] for key in failed)}."
        )
    over = [_WORDS[key] for key, (_, size) in MEASURES.items() if row[size] > found.limits[key]]
    worry = f", though the estimate lies beyond the limit for {listing(over)}" * bool(over)
    return f"{who} can be neither accepted nor rejected on these data{worry}."


def _trade_off(found: Fidelity) -> list[str]:
    table = found.table
    failed = table[table["verdict"] == FAIL]
    if failed.empty:
        return ["No filter was shown to break a limit."]
    st, r = (failed[f"{key}_verdict"] == FAIL for key in MEASURES)
    causes = {
        "on the ST level alone": (st & ~r).sum(),
        "on the R amplitude alone": (r & ~st).sum(),
        "on both limits": (st & r).sum(),
    }
    parts = listing(f"{size} {words}" for words, size in causes.items() if size)
    said = [
        f"Of the {count(len(failed), 'filter')} that failed, {parts.replace(' ', ' did so ', 1)}."
    ]
    strongest = table.sort_values("removed", ascending=False, kind="stable").iloc[0]
    if len(table) > 1 and strongest["verdict"] == FAIL:
        said.insert(
            0,
            f"Noise removal alone is a poor guide: {_name(strongest['filter'])} removed most, "
            f"{number(strongest['removed'], '.0f')} %, but in 95 % of leads it changed "
            f"{_changes(strongest)}.",
        )
    return said


def _choice(found: Fidelity) -> list[str]:
    table, said = found.table, []
    if found.best:
        row = found.row(found.best)
        said.append(f"The choice, {_name(found.best)}, changed {_changes(row)} in 95 % of leads.")
        rest = table[(table["verdict"] != FAIL) & (table["filter"] != found.best)]
        close = rest.loc[(rest["removed"] - row["removed"]).abs() < 1]
        if len(close := close[close["filter"] != found.contender]):
            names = listing(_name(name) for name in close["filter"])
            unsettled = ", but did not pass" * bool((close["verdict"] != PASS).all())
            said.append(f"{sentence(names)} removed as much, to within one point{unsettled}.")
    else:
        said.append("As no filter passed, the saved choice leaves the waveform unfiltered.")
    said += [
        f"{sentence(_WORDS[key])} could not be measured, since {cause}, so no filter could pass."
        for key, cause in (("st", "no record is calibrated"), ("r", "no lead has a tall R wave"))
        if not _measured(found, key)
    ]
    if found.contender:
        row = found.row(found.contender)
        unsure = listing(_WORDS[key] for key in MEASURES if row[f"{key}_verdict"] != PASS)
        subjects = count(found.changes["subject"].nunique(), "subject")
        said.append(
            f"On the estimates alone, {_name(found.contender)} would be chosen, with "
            f"{number(row['removed'], '.0f')} % of the noise removed. With {subjects} its effect "
            f"on {unsure} is too uncertain for a pass, which more subjects could change."
        )
    return said


def _where_it_distorts(found: Fidelity, name: str) -> list[str]:
    own = found.changes[found.changes["filter"] == name]
    over = [own[change].abs() > found.limits[key] for key, (change, _) in MEASURES.items()]
    beyond = over[0] | over[1]
    if not beyond.any():
        return [f"With {_name(name)}, no lead lay beyond a limit."]
    by_record = beyond.groupby(own["record"]).sum()
    said = [
        f"With {_name(name)}, {beyond.sum()} of the {count(len(own), 'lead')}, in "
        f"{count((by_record > 0).sum(), 'record')}, lay beyond a limit."
    ]
    if (by_record > 0).sum() > 3 and (few := held_by(by_record, "affected leads")):
        said.append(few)
    return said
