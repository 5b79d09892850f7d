"""The chapter that a stage notebook writes: its data, prose, tables and figures."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from ecglib._checks import checked
from ecglib._files import on_disk, write_csv
from ecglib._wording import listing, method_phrase, sentence
from ecglib.errors import EcgError, unknown
from ecglib.io import Record
from ecglib.plots import use_style
from ecglib.study import _blocks, _data_description
from ecglib.study._blocks import MEDIA_TYPE
from ecglib.study._checksums import file_checksum, files_in, stamp
from ecglib.study._context import current_context
from ecglib.study._figures import preview, save_and_show
from ecglib.study._journal import append, entries
from ecglib.study._parallel import Outcome, map_items
from ecglib.study._record_cache import add_to_ledger
from ecglib.study._watch import WATCHER

_Result = TypeVar("_Result")
_CRASHES_LISTED = 5
_MOST_SPARE_ROWS = 500


@checked
class Chapter:
    """Gives a notebook its records, and shows its results while saving them for the report.

    Under `ecglib run` it writes to the stage's folder, and in JupyterLab to
    ``reports/explore/<name>``. Prose and captions are Markdown templates: each ``{field}`` is
    filled from the keywords and escaped, so that a record's name stays text. Besides
    Python's formats, ``{n:count record}`` gives "1 record" or "2 records",
    ``{name:method}`` gives a built-in method's name in words, and ``{name:record}`` puts a
    record's name in quotes if it could be taken for a word.

    Parameters
    ----------
    name
        The stage's name.
    parameters
        The notebook's ``globals()``. Outside `ecglib run`, its parameters are then checked, and
        those left at their defaults take the values of the surrounding study.

    Attributes
    ----------
    simulated
        Whether results are labelled as simulated. Loading a simulated record sets it.

    Examples
    --------
    >>> chapter = Chapter("lengths")
    >>> records = chapter.dataset("phantom")
    >>> chapter.simulated
    True
    >>> chapter.text("There are {n} records.", n=len(records))  # doctest: +SKIP
    """

    def __init__(self, name: str, parameters: dict[str, Any] | None = None) -> None:
        self._context = current_context(_checked(name, also="-"))
        self.simulated = False
        self._failures: dict[tuple[str, str], str] = {}
        self._worked: set[str] = set()  # the methods that have given a result
        self._told: set[str] = set()
        self._crashes: dict[bool, list[tuple[str, str, str]]] = {True: [], False: []}  # by `own`
        self._example_simulated = False
        use_style()
        if parameters is not None and self._context.cache is None:
            from ecglib.study._exploring import settle_parameters

            if account := settle_parameters(name, parameters, self._context):
                display({"text/markdown": account}, raw=True)

    @property
    def seed(self) -> int:
        """The study's seed."""
        return self._context.seed

    def dataset(self, name: str) -> list[Record]:
        """Return the records of a built-in dataset, or of one that the study file declares."""
        records = self._context.records(name)
        self.simulated |= any(record.simulated for record in records)
        self._note_input("dataset", name, (file for record in records for file in record.files))
        return records

    def file(self, path: str | Path) -> Path:
        """Return a file or folder named relative to the study file, and count it as an input."""
        found = on_disk(self._context.base / Path(path).expanduser())
        if not found.exists():
            raise EcgError(f"{path} does not exist. Paths start from the study file's folder.")
        context = self._context
        self._note_input("file", str(found), files_in([found]))
        if context.own_code and entries(context.journal, "work"):  # too late for the records' keys
            late = {str(f): file_checksum(f, context.checksum_memory) for f in files_in([found])}
            add_to_ledger(context, late)
        return found

    def earlier(self, stage: str, file: str) -> Path:
        """Return an output of an earlier stage, whose name must be among the parameters' values."""
        folders = self._context.earlier
        if folders is not None and stage not in folders:
            raise unknown("earlier stage", stage, folders)
        found = (self._context.folder.parent / stage if folders is None else folders[stage]) / file
        if not found.exists():
            raise EcgError(f"Stage {stage} has not written {file}. Run that stage first.")
        append(self._context.journal, "earlier", str(found))
        return found

    def output(self, file: str) -> Path:
        """Return the path at which to write another result, such as a template library."""
        path = self._context.folder / file
        if not path.resolve().is_relative_to(self._context.folder.resolve()):
            raise EcgError(f"The output {file!r} would lie outside the stage's folder.")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def example(
        self,
        records: Sequence[Record],
        name: str | None = None,
        *,
        suits: Callable[[Record], Any] = bool,
        otherwise: str = "phantom",
    ) -> Record:
        """Choose the record whose steps a notebook shows before the cohort's.

        Parameters
        ----------
        records
            The records to choose from.
        name
            The record to try first.
        suits
            Tells whether the steps can be taken on a record. It may raise an error for no.
        otherwise
            The dataset to turn to if no record suits, since that is no reason to stop.

        Returns
        -------
        Record
            The first that can be read and suits.

        Examples
        --------
        >>> chapter.example(records, suits=lambda r: r.beats() is not None)  # doctest: +SKIP
        """

        def usable(record: Record) -> bool:
            with suppress(Exception):  # `map` lists it with its cause
                return bool(suits(record) and record.read().duration_s)
            return False

        if name is not None and name not in (names := [record.name for record in records]):
            raise unknown("record", name, names)
        found = next(filter(usable, sorted(records, key=lambda r: r.name != name)), None)
        note = "" if found else ", since none of the study's suits these steps"
        if found and name not in (None, found.name):
            note = f", since {name} does not suit these steps"
        found = found or self._context.records(otherwise)[0]
        self._example_simulated = found.simulated
        told = f"The example is the {'simulated ' * found.simulated}record {found.name}{note}."
        display({"text/markdown": _blocks.escape(told)}, metadata={MEDIA_TYPE: {}}, raw=True)
        return found

    def show(self, figure: Figure) -> None:
        """Show a picture of the `example` in the notebook alone, labelled if it is simulated."""
        preview(figure, simulated=self.simulated or self._example_simulated)

    def map(
        self, function: Callable[..., _Result], items: Iterable[Any], /, **settings: Any
    ) -> dict[str, _Result]:
        """Call ``function(item, **settings)`` on each record in parallel; return results by name.

        A record that fails is left out, and listed with its cause in the table `failures`. In a
        run, results are cached per record unless the function is defined in the notebook. Crashes
        of detectors, delineators and filters are reported as a finding, and one of your own that
        works on no record stops the notebook.
        """
        items = list(items)
        names = [str(item.name) for item in items]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise EcgError(f"Two records are called {twice!r}. Give each its own name.")
        outcomes, reused = map_items(self._context, function, items, settings)
        step = getattr(function, "__name__", "records").strip("_")
        self._report_crashes(names, outcomes)
        failed = {names[each.index]: each.cause for each in outcomes if each.cause is not None}
        if failed and len(failed) == len(items):
            name, cause = next(iter(failed.items()))
            raise EcgError(f"Every record failed in {step} ({len(items)} in all). {name}: {cause}")
        unsettled = sum(not each.settled for each in outcomes)
        work = {"computed": len(items) - reused, "reused": reused, "unsettled": unsettled}
        append(self._context.journal, "work", work)
        if failed:
            self._failures |= {(name, step): cause for name, cause in failed.items()}
            self._list_failures(len(failed), len(items))
        return {names[each.index]: each.value for each in outcomes if each.cause is None}

    def describe(self, records: Sequence[Record]) -> None:
        """Write the paragraph that says what the records are, with the credit that they ask for."""
        markdown = _data_description.describe_records(records)
        sources = _data_description.sources(records)
        self._emit({"kind": "text", "markdown": markdown, "sources": sources}, markdown)

    def seeding(self, records: Sequence[Record], *, waves: bool = False) -> str:
        """Warn of labels that began as our own results, for the caption of a score against them.

        Parameters
        ----------
        records
            The records that are scored.
        waves
            Whether the score is of wave boundaries, and not of beats or their types.

        Returns
        -------
        str
            A sentence after a space, or nothing if no record has such labels.

        Examples
        --------
        >>> caption = "Gross results." + chapter.seeding(records)  # doctest: +SKIP
        """
        return _data_description.seeding(records, waves=waves)

    def text(self, template: str, /, **values: Any) -> None:
        """Write Markdown. It may hold ``[@citation]``, ``@fig:name`` and ``@tbl:name``."""
        markdown = self._fill(template, values)
        self._emit({"kind": "text", "markdown": markdown}, markdown)

    def question(self, template: str, /, **values: Any) -> None:
        """State what the chapter asks, for the report's introduction."""
        markdown = self._fill(template, values)
        self._emit({"kind": "question", "markdown": markdown}, f"**Question.** {markdown}")

    def finding(self, template: str, /, **values: Any) -> None:
        """Write a main result, which the abstract repeats."""
        self._result(self._fill(template, values), kind="text", finding=True)

    def headline(self, template: str, /, **values: Any) -> None:
        """Write a finding on the author's own method or device, with which the abstract opens."""
        self._result(self._fill(template, values), kind="text", finding=True, headline=True)

    def conclusion(self, template: str, /, **values: Any) -> None:
        """Answer the chapter's question, for the report's conclusions."""
        self._result(self._fill(template, values), "**Conclusion.** ", kind="conclusion")

    def cite(self, *keys: str) -> str:
        """Return the citation of BibTeX keys, to pass as a value of a template."""
        keys = tuple(dict.fromkeys(keys))
        return _blocks.Markup(f"[{'; '.join(f'@{key}' for key in keys)}]" if keys else "")

    def value(self, name: str, value: Any, spec: str = "") -> None:
        """Keep a key number, which authors quote as ``{{stage.name}}`` or by its LaTeX macro."""
        text = self._context.without_paths(_blocks.show(value, spec))
        self._emit({"kind": "value", "name": _checked(name), "text": text})

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        caption: str = "",
        /,
        *,
        columns: _blocks.Columns | None = None,
        rows: pd.DataFrame | None = None,
        report: bool = True,
        timing: bool = False,
        simulated: bool | None = None,
        **values: Any,
    ) -> None:
        """Save a table as CSV and show it.

        Parameters
        ----------
        name
            The file's name, and the label ``@tbl:name``.
        frame
            The whole table, unrounded.
        caption, **values
            A template, and the values of its fields.
        columns
            What to show, as ``{column: heading}`` or ``{column: (heading, format)}``. The format
            is a spec such as ``".2f"``, or a template such as ``"{low:.1f} to {high:.1f}"``.
        rows
            The rows to show, if not all. The CSV always has the whole frame.
        report
            False leaves it out of the report, unless the author's text refers to it.
        timing
            True for run times, which go to ``timings/`` because they differ between runs.
        simulated
            Overrides the chapter's `simulated` for this table.
        """
        simulated = self.simulated if simulated is None else simulated
        frame = self._tidy(frame)
        marked = frame.assign(simulated=True) if simulated and "simulated" not in frame else frame
        folder = "timings" if timing else "tables"
        write_csv(self._context.folder / folder / f"{_checked(name)}.csv", marked)
        if report:
            table = _blocks.present(frame if rows is None else self._tidy(rows), columns)
            caption = self._caption(caption, values, simulated)
            block = {"kind": "table", "name": name, "caption": caption, "folder": folder, **table}
            self._emit(block, f"**Table `{name}`.** {caption}")
            display({"text/html": _blocks.as_html(table)}, raw=True)
        elif len(frame) <= _MOST_SPARE_ROWS and self._context.cache is not None:
            title = self._caption(sentence(f"{name.replace('_', ' ')}."), {}, simulated)
            block = {"kind": "spare_table", "name": name, "caption": title, "folder": folder}
            self._emit(block | _blocks.present(frame, None))

    def figure(
        self,
        name: str,
        figure: Figure,
        caption: str = "",
        /,
        *,
        report: bool = True,
        simulated: bool | None = None,
        **values: Any,
    ) -> None:
        """Save a matplotlib figure as SVG, PDF and 300 dpi PNG, and show it.

        Parameters
        ----------
        name
            The files' name, and the label ``@fig:name``.
        figure
            What to save.
        caption, report, simulated, **values
            As for `table`.
        """
        simulated = self.simulated if simulated is None else simulated
        folder = self._context.folder / "figures"
        save_and_show(figure, folder, _checked(name), simulated=simulated)
        width_in, height_in = map(float, figure.get_size_inches())
        caption = self._caption(caption, values, simulated)
        size = {"width_in": width_in, "height_in": height_in}
        kind = "figure" if report else "spare_figure"
        block = {"kind": kind, "name": name, "caption": caption, **size}
        self._emit(block, f"**Figure `{name}`.** {caption}")

    def _result(self, markdown: str, lead: str = "", **block: Any) -> None:
        self._emit(block | {"markdown": markdown, "simulated": self.simulated}, lead + markdown)

    def _report_crashes(self, names: list[str], outcomes: list[Outcome]) -> None:
        """Count each method's crashes. The causes are printed only for the author's own methods."""
        built_in = []
        for method in dict.fromkeys(method for each in outcomes for method in each.calls):
            tried = {names[o.index]: o.calls[method] for o in outcomes if method in o.calls}
            if any(calls.worked for calls in tried.values()):
                self._worked.add(method)
            if not (crashed := [name for name, calls in tried.items() if calls.cause]):
                continue
            first = tried[crashed[0]]
            example = self._context.without_paths(f"On record {crashed[0]}: {first.cause}")
            if first.own and method not in self._worked:
                raise EcgError(
                    f"The {method} crashed on every record ({len(tried)} in all). {example}"
                )
            count = f"crashed on {len(crashed)} of {len(tried)} records"
            if f"{method} {count}" in self._told:
                continue
            self._told.add(f"{method} {count}")
            append(self._context.journal, "crash", f"The {method} {count}. {example}")
            kind, _, label = method.partition(" ")
            named = kind in ("detector", "delineator")
            who = sentence(method_phrase(label.strip("'"), kind) if named else f"the {method}")
            causes = self._crashes[first.own]
            causes += [(who, name, tried[name].cause) for name in crashed[:_CRASHES_LISTED]]
            if first.own:
                told = "{who} {count}, which affects the results (@tbl:crash_causes)."
                self.finding(told, who=who, count=count)
            else:
                built_in.append(f"{who} {count} ({listing(crashed, most=_CRASHES_LISTED)}).")
            self.table(
                "crash_causes" if first.own else "built_in_crashes",
                pd.DataFrame(causes, columns=["method", "record", "cause"]).drop_duplicates(),
                f"Why methods crashed, on up to {_CRASHES_LISTED} records each.",
                columns={"method": "Method", "record": "Record", "cause": "Cause"},
                report=first.own,
            )
        if built_in:
            told = "{who} Crashes affect the results, and their causes are saved with the tables."
            self.text(told, who=" ".join(built_in))

    def _list_failures(self, count: int, total: int) -> None:
        self.finding(
            "{count} of {total} records failed and {verb} left out of the results (@tbl:failures).",
            verb="is" if count == 1 else "are",
            count=count,
            total=total,
        )
        rows = [(name, step, cause) for (name, step), cause in self._failures.items()]
        self.table(
            "failures",
            pd.DataFrame(rows, columns=["record", "step", "cause"]),
            "Records that failed, and why.",
            columns={"record": "Record", "step": "Step", "cause": "Cause"},
        )

    def _tidy(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = _blocks.with_named_index(frame)
        clean = self._context.without_paths
        for position, dtype in enumerate(frame.dtypes):
            if dtype.kind == "O":
                cells = frame.iloc[:, position].astype(object)
                frame.isetitem(position, cells.map(lambda c: clean(c) if isinstance(c, str) else c))
        return frame

    def _fill(self, template: str, values: dict[str, Any]) -> str:
        return _blocks.fill(
            template, values, lambda text: _blocks.escape(self._context.without_paths(text))
        )

    def _caption(self, template: str, values: dict[str, Any], simulated: bool) -> str:
        caption = " ".join(self._fill(template, values).split())
        unsaid = simulated and not _blocks.says_simulated(caption)
        return f"{caption} Simulated data.".strip() if unsaid else caption

    def _note_input(self, source: str, name: str, files: Iterable[Path]) -> None:
        if journal := self._context.journal:
            stamps = {os.path.normpath(file): stamp(file) for file in files}
            WATCHER.inputs.update(stamps)
            append(journal, source, name)
            append(journal, "stamps", stamps)

    def _emit(self, block: dict[str, Any], markdown: str | None = None) -> None:
        """Show Markdown in the notebook, and in a run attach the block for the report."""
        bundle: dict[str, Any] = {}
        if markdown is not None:
            bundle = {"text/markdown": _blocks.for_notebook(markdown), "text/plain": markdown}
        if self._context.cache is not None:
            bundle[MEDIA_TYPE] = block
        if bundle:
            display(bundle, raw=True)


def _checked(name: str, also: str = "") -> str:
    if not re.fullmatch(f"[A-Za-z0-9][A-Za-z0-9_{also}]*", name):
        raise EcgError(f"{name!r} cannot name a result. Use letters, digits and _ only.")
    return name
