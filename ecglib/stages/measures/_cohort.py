"""The tables of many records' measures, and the sentences that sum them up."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ecglib._files import file_stems, write_csv
from ecglib._wording import count, listing, number, record_name
from ecglib.errors import EcgError, unknown
from ecglib.io import Record, read_table
from ecglib.measures import IRREGULAR_PERCENT, LEAST_NN_SHARE, Measures, reasons
from ecglib.stages.measures._parameter_types import Grouping
from ecglib.stages.measures._per_record import Measured

HEADINGS = {
    "usable_percent": "Usable (%)",
    "heart_rate_bpm": "Heart rate (bpm)",
    "sdnn_ms": "SDNN (ms)",
    "rmssd_ms": "RMSSD (ms)",
    "pnn50_percent": "pNN50 (%)",
    "sd1_ms": "SD1 (ms)",
    "sd2_ms": "SD2 (ms)",
    "lf_ms2": "LF (ms²)",
    "hf_ms2": "HF (ms²)",
    "lf_hf": "LF/HF",
    "pr_ms": "PR (ms)",
    "qrs_ms": "QRS (ms)",
    "qt_ms": "QT (ms)",
    "qtc_fridericia_ms": "QTcF (ms)",
    "st_level_mv": "ST level (mV)",
}
_FORMATS = dict.fromkeys(HEADINGS, ".1f") | {"lf_hf": ".2f", "st_level_mv": ".2f"}
_FORMATS |= dict.fromkeys(("lf_ms2", "hf_ms2"), ".3g")
_PLOTTED = ("heart_rate_bpm", "rmssd_ms", "sdnn_ms", "qtc_fridericia_ms")
_MOST_AUTOMATIC_GROUPS = 8
_MOST_COLUMNS = 4

RHYTHM_COLUMNS = {
    "record": "Record",
    "beats_from": "Beats from",
    "usable_percent": ("Usable (%)", ".0f"),
    "beats": ("Beats", ",d"),
    "s_beats": ("S", ",d"),
    "v_beats": ("V", ",d"),
    "q_beats": ("Q", ",d"),
    "heart_rate_bpm": ("Rate (bpm)", ".1f"),
    "sdnn_ms": ("SDNN (ms)", ".1f"),
    "rmssd_ms": ("RMSSD (ms)", ".1f"),
}


def combine(datasets: Mapping[str, Sequence[Record]]) -> tuple[list[Record], dict[str, str]]:
    """Return the records of several datasets under distinct names, and the dataset of each."""
    uses = Counter(record.name for records in datasets.values() for record in records)
    combined, origins = [], {}
    for dataset, records in datasets.items():
        for record in records:
            name = record.name
            if uses[name] > 1:
                name = dataset if len(records) == 1 and name in dataset else f"{dataset}/{name}"
            combined.append(replace(record, name=name) if name != record.name else record)  # type: ignore[type-var]
            origins[name] = dataset
    return combined, origins


class Cohort:
    """The measured records, each under its condition.

    `origins` names the dataset of every record, failed ones included. `conditions` is a table
    of `record` and `condition`, and perhaps `subject`; it takes the place of `group_by`.
    """

    def __init__(
        self,
        measured: Mapping[str, Measured],
        origins: Mapping[str, str],
        group_by: Grouping = "auto",
        conditions: Path | None = None,
    ) -> None:
        self._measured = measured
        subjects = {name: each.subject for name, each in measured.items()}
        if conditions is None:
            self.grouped_by, groups = _groups(measured, origins, group_by)
        else:
            table = _read_conditions(conditions, list(origins))
            self.grouped_by, groups = "condition", table["condition"].to_dict()
            subjects |= {name: each for name, each in table.get("subject", {}).items() if each}
        self.records = pd.DataFrame(
            {
                "record": name,
                "subject": subjects[name],
                "condition": groups.get(name) or ("not given" if self.grouped_by else ""),
                "kind": each.kind,
                "lead": each.result.lead,
                "beats_from": each.beats_from,
                "waves_from": each.waves_from,
                **each.result.summary,
                "missing": reasons(each.result.missing),
                "notes": " ".join(each.result.notes),
                "reading": " ".join(each.reading),
                "simulated": each.result.simulated,
            }
            for name, each in measured.items()
        )

    def example(self, name: str | None) -> str:
        """Check the name of a record to walk through; by default, the ECG with most to show."""
        if name is None:
            table = self.records.set_index("record")
            merit = 12 * (table["kind"] == "ecg")
            merit += 3 * table[["rmssd_ms", "pr_ms", "lf_ms2"]].notna().sum(axis=1)
            return str((merit + (table[["s_beats", "v_beats"]] > 0).sum(axis=1)).idxmax())
        if name not in self._measured:
            raise unknown("example record", name, self._measured)
        return name

    def by_condition(self) -> pd.DataFrame:
        """Return a row per measure and condition, over the records that have the measure."""
        rows = []
        for column in next(iter(self._measured.values())).result.summary.index:
            for condition, group in self.records.groupby("condition", sort=False):
                values = group[column].dropna()
                counts = {
                    "records": len(values),
                    "subjects": group["subject"][values.index].nunique(),
                }
                quantiles = values.quantile([0, 0.25, 0.5, 0.75, 1])
                spread = dict(
                    zip(("lowest", "q1", "median", "q3", "highest"), quantiles, strict=True)
                )
                moments = {"mean": values.mean(), "sd": values.std()}
                rows.append(
                    {"measure": column, "condition": condition, **counts, **spread, **moments}
                )
        return pd.DataFrame(rows)

    def shown(self, table: pd.DataFrame) -> dict[str, Any]:
        """Return the `rows` and `columns` with which a report shows `by_condition`."""
        table = table[table["measure"].isin(HEADINGS) & (table["records"] > 0)]
        cells: dict[str, dict[str, str]] = {measure: {} for measure in HEADINGS}
        sizes = self.records["condition"].value_counts(sort=False)
        for row in table.itertuples():
            median, q1, q3 = (number_of(each, row.measure) for each in (row.median, row.q1, row.q3))
            cell = f"{median} ({q1} to {q3})" if q1 != q3 else median
            fewer = bool(row.records < sizes[row.condition])
            cells[row.measure][row.condition] = cell + f" [{row.records}]" * fewer
        wide = pd.DataFrame({HEADINGS[m]: each for m, each in cells.items() if each}, sizes.index)
        wide.index = [f"{name or 'All records'} (n = {size})" for name, size in sizes.items()]
        if len(sizes) > _MOST_COLUMNS:
            wide = wide[[HEADINGS[name] for name in _PLOTTED if cells[name]]]
            return {"rows": wide.rename_axis("Condition")}
        return {"rows": wide.T.rename_axis("Measure")}

    def plotted(self) -> dict[str, str]:
        """Return the headings of the main measures, or nothing if there is nothing to compare."""
        several = [name for name in _PLOTTED if self.records[name].count() > 1]
        return {name: HEADINGS[name] for name in several}

    def headline(self) -> str:
        """Return the main result in a sentence."""
        table, usable = self.records, self.records["usable_percent"]
        share = (usable * table["duration_s"]).sum() / table["duration_s"].sum()
        found = in_words(table[list(HEADINGS)].median(), "heart_rate_bpm", "rmssd_ms", "qt_ms")
        several = len(table) > 1
        length = duration_in_words(table["duration_s"].sum())
        opening = f"Of {length} in {count(len(table), 'record')}"
        results = f"The {'medians' if several else 'results'} were: {found}."
        return f"{opening}, {share:.1f} % was usable. {results}"

    def sources(self) -> str:
        """Say whose beats and boundaries were measured."""
        beats, waves = (
            self.records[column].value_counts() for column in ("beats_from", "waves_from")
        )
        parts = {
            "the workbench’s detector": beats.get("default"),
            "the record’s own labels": beats.get("labels"),
            "the device": beats.get("device"),
        }
        whose = [f"{text} for {count(n, 'record')}" for text, n in parts.items() if n]
        said = f"The beats came from {'; from '.join(whose)}."
        if labelled := waves.get("labels"):
            said += f" Labelled wave boundaries were used for {count(labelled, 'record')}."
        return said

    def cautions(self) -> str:
        """Say in how many records the variability needs care."""
        table = self.records
        counts = {
            "A tenth or more of the time was left out of {}.": table["usable_percent"] <= 90,
            "An irregular rhythm, in which variability does not reflect the sinus node, was seen "
            "in {}.": table["irregular_percent"] >= IRREGULAR_PERCENT,
            "Under four fifths of the intervals were NN in {}, whose variability thus describes "
            "only a part of the rhythm.": table["nn_intervals"]
            < LEAST_NN_SHARE * (table["beats"] - 1),
        }
        said = [
            text.format(f"{count(hit.sum(), 'record')} ({listing(table['record'][hit], most=5)})")
            for text, hit in counts.items()
            if hit.any()
        ]
        if table["duration_s"].max() > 1.5 * table["duration_s"].min():
            shortest, longest = map(duration_in_words, table["duration_s"].agg(["min", "max"]))
            said.append(f"The records last from {shortest} to {longest}, which bears on SDNN.")
        return " ".join(said) or (
            "In every record, over nine tenths of the time was usable, and at least four fifths "
            "of the intervals were NN."
        )

    def windows(self) -> pd.DataFrame:
        """Return every record's windows, under its condition."""
        tables = {name: each.result.windows for name, each in self._measured.items()}
        table = pd.concat(tables, names=["record"]).reset_index(level=0)
        return self.records[["record", "condition"]].merge(table)

    def left_out(self) -> pd.DataFrame:
        """Return every stretch that was left out, with its cause."""
        tables = {name: each.result.left_out for name, each in self._measured.items()}
        return pd.concat(tables, names=["record"]).reset_index(level=0).reset_index(drop=True)

    def rmssd_of_all_intervals(self) -> pd.Series:
        """Return each record's RMSSD in ms as it would be if no beat were left out for its type."""
        steps = {name: each.result.beats["rr_ms"].diff() for name, each in self._measured.items()}
        return pd.Series({name: (each**2).mean() ** 0.5 for name, each in steps.items()})

    def missing(self) -> pd.DataFrame:
        """Return each reason for which a reported measure is missing, and in how many records."""
        found: Counter[tuple[str, str]] = Counter()
        for each in self._measured.values():
            lacking = {name: why for name, why in each.result.missing.items() if name in HEADINGS}
            for why in dict.fromkeys(lacking.values()):
                names = [HEADINGS[name].split(" (")[0] for name in lacking if lacking[name] == why]
                found[", ".join(names), why] += 1
        rows = [(*key, size) for key, size in found.most_common()]
        return pd.DataFrame(rows, columns=["measures", "reason", "records"])

    def save_beats(self, folder: Path) -> None:
        """Write a table of beats for each record, and one of the median beat for each ECG."""
        for name, stem in file_stems(self._measured).items():
            result = self._measured[name].result
            mark = {"simulated": True} if result.simulated else {}
            write_csv(folder / f"{stem}_beats.csv", result.beats.round(6).assign(**mark))
            if result.median_beat is not None:
                write_csv(
                    folder / f"{stem}_median.csv", result.median_beat.reset_index().assign(**mark)
                )

    def pages(self, most: int) -> Iterator[tuple[str, Measures, str]]:
        """Yield a figure name, the measures and a caption for each of the first `most` records."""
        for place, (name, each) in enumerate(list(self._measured.items())[:most], start=1):
            summary = each.result.summary
            whose = {"labels": "The beats are the record’s labels."}.get(each.beats_from, "")
            opening = f"Record {record_name(name)}, {duration_in_words(summary['duration_s'])}: "
            values = in_words(summary, *HEADINGS)
            caption = " ".join([f"{opening}{values}.", whose, *each.result.notes])
            yield f"record_{place}", each.result, caption


def in_words(summary: pd.Series, *measures: str) -> str:
    """List those of the measures that are not missing, with their units.

    >>> in_words(pd.Series({"pr_ms": float("nan"), "qt_ms": 401.26}), "pr_ms", "qt_ms")
    'QT 401.3 ms'
    """
    found = []
    for measure in measures:
        label, _, unit = HEADINGS[measure].removesuffix(")").partition(" (")
        label = label.lower() if label[1:].islower() else label
        if pd.notna(summary[measure]):
            found.append(f"{label} {number_of(summary[measure], measure)} {unit}".strip())
    return ", ".join(found) or "no value that the data can support"


def number_of(value: float, measure: str) -> str:
    """Format a value of a measure."""
    spec = ",.0f" if abs(value) >= 100 and _FORMATS[measure] == ".3g" else _FORMATS[measure]
    return number(value, spec)


def duration_in_words(seconds: float) -> str:
    """Give a length in hours, minutes or seconds."""
    unit, size = ("h", 3600) if seconds > 7200 else ("min", 60) if seconds > 120 else ("s", 1)
    return f"{seconds / size:,.{0 if unit == 's' else 1}f} {unit}"


def _groups(
    measured: Mapping[str, Measured], origins: Mapping[str, str], group_by: Grouping
) -> tuple[str, dict[str, str]]:
    """Return what the records are grouped by, if anything, and each one's group."""
    ways = {
        "dataset": {name: origins[name] for name in measured},
        "diagnosis": {name: each.about.get("diagnosis", "") for name, each in measured.items()},
        "folder": {name: name.rpartition("/")[0] for name in measured},
        "rhythm": {name: each.about.get("rhythm", "") for name, each in measured.items()},
    }
    if group_by in ways:
        return group_by, ways[group_by]
    for way in ("dataset", "diagnosis", "folder") if group_by == "auto" else ():
        size = len(set(ways[way].values()))
        if 1 < size <= _MOST_AUTOMATIC_GROUPS and size < len(measured):
            return way, ways[way]
    return "", {}


def _read_conditions(path: Path, names: list[str]) -> pd.DataFrame:
    """Return `condition`, and any `subject`, by the name of the record."""
    table = read_table(path).dropna(how="all")
    table = table.rename(columns=lambda heading: str(heading).strip().lower()).rename(
        columns={"file": "record"}
    )
    if table.columns.has_duplicates or not {"record", "condition"} <= set(table):
        raise EcgError(
            f"{path.name} needs one column headed record and one headed condition. "
            f"It has {', '.join(table.columns)}."
        )
    if table.empty:
        raise EcgError(f"{path.name} has headings but no rows. List each record's condition.")
    table = table.convert_dtypes().astype("str").fillna("").apply(lambda column: column.str.strip())
    known = {name.lstrip("0"): name for name in names} | {name: name for name in names}
    records = []
    for cell in table["record"].str.replace("\\", "/"):
        if (name := known.get(cell, known.get(cell.rpartition(".")[0]))) is None:
            raise unknown(f"record in {path.name}", cell, names)
        if name in records:
            raise EcgError(f"{path.name} lists record {name} twice. Keep one row for it.")
        records.append(name)
    spellings = table["condition"].drop_duplicates()
    plain = spellings.str.normalize("NFKC").str.casefold().str.rstrip(".")
    if (alike := plain.duplicated(keep=False)).any():
        raise EcgError(
            f"{path.name} has the conditions {', '.join(spellings[alike])}. Spell them alike."
        )
    return table.set_axis(records)
