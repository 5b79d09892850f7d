"""One stage of a run: its checks, why it must run, and the record of what it was made from."""

import os
import tempfile
import time
import uuid
from collections.abc import Mapping
from contextlib import chdir, suppress
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ecglib._files import move
from ecglib._wording import listing
from ecglib.errors import EcgError
from ecglib.study import _checksums, _context, _notebooks, _record_cache
from ecglib.study._blocks import collect
from ecglib.study._checksums import digest, file_checksum, library_checksum, short_name, stamp
from ecglib.study._context import Context
from ecglib.study._journal import CHANGED, append, entries, merged
from ecglib.study._notebooks import Notebook, read_notebook
from ecglib.study._provenance import Portable, versions
from ecglib.study._store import CHAPTER, STATE, Store, output_checksums, read_json, write_json
from ecglib.study._study_file import DatasetSpec, StageSpec
from ecglib.study._watch import files_of, outdated

# What a result depends on, with the words that the log uses for it.
CAUSES = {
    "notebook": "the notebook",
    "parameters": "parameter",
    "paths": "a path among its parameters",
    "seed": "the seed",
    "inputs": "input",
    "user_code": "user code",
    "earlier": "the result of stage",
    "library": "the library code",
    "versions": "the version of",
}


def changed_keys(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Return the keys that were added, removed or changed. Order inside a value counts."""
    return [key for key in {**old, **new} if digest(old.get(key, ())) != digest(new.get(key, ()))]


def with_species(
    spec: StageSpec, notebook: Notebook, declared: Mapping[str, DatasetSpec], of_study: Any
) -> StageSpec:
    """Give the notebook the species of its own parameter, its datasets or else the study."""
    given = spec.parameters
    names = _checksums.strings_in(notebook.defaults | given)
    found = {declared[name].species or of_study for name in names if name in declared}
    implicit = {each or "human" for each in found or [of_study]}
    every = [given["species"]] if "species" in given else list(implicit)
    if all(each == "human" for each in every):
        return spec
    if len(every) > 1:
        raise EcgError("Its datasets are of several species. Give each a stage of its own.")
    from ecglib.beats import time_scale

    scale = time_scale(every[0])
    if "species" not in notebook.annotations:
        if spec.stage and scale > 1:
            raise EcgError(
                f"It has rules for adult humans only, not for species {every[0]!r}. "
                "Leave the stage out, or set species only on the datasets of other stages."
            )
        return spec
    implied = {"species": every[0]}
    if spec.stage and "window_ms" in notebook.defaults:
        # An adult's matching window would span several of a mouse's beats.
        implied["window_ms"] = round(notebook.defaults["window_ms"] / scale)
    return spec.model_copy(update={"parameters": implied | given})


class Stage:
    """A stage of a study, bound to an output folder."""

    def __init__(
        self,
        spec: StageSpec,
        context: Context,
        store: Store,
        inputs: _checksums.Inputs,
        before: Mapping[str, "Stage"],
        species: Any = None,
    ) -> None:
        self.spec, self.name = spec, spec.label
        self._context, self._store, self._inputs = context, store, inputs
        own = spec.notebook and context.base / Path(spec.notebook).expanduser()
        self.notebook = read_notebook(own or _notebooks.stage_notebooks()[str(spec.stage)])
        self.notebook.check_keys(spec.parameters)
        self.spec = spec = with_species(spec, self.notebook, context.datasets, species)
        self.parameters = self.notebook.defaults | spec.parameters
        self.needs = [
            before[text] for text in _checksums.strings_in(self.parameters) if text in before
        ]
        self.folder: Path | None = None  # where its up-to-date result is, once there is one
        self.execution: Any = None
        self.progress = store.cache / "work" / f"{self.name}.progress"

    @property
    def state(self) -> dict[str, Any]:
        """The record of the up-to-date result."""
        assert self.folder is not None
        return dict(read_json(self.folder / STATE))

    def check(self, *, with_data: bool) -> None:
        """Refuse wrong parameter values and, `with_data`, datasets and files that are missing."""
        datasets: list[str] = []

        def check_dataset(name: str) -> None:
            _context.check_name(name, self._context.datasets)
            datasets.append(name)

        # A default of None may stand for "not given" whatever the annotation says.
        defaults = {
            key: value for key, value in self.notebook.defaults.items() if value is not None
        }
        _ = self._user_code  # which refuses a module with the name of one of Python's
        with chdir(self._context.base):  # the user's modules are imported as in the kernel
            self.notebook.check_values(defaults | self.spec.parameters, check_dataset)
        if with_data:
            self._inputs.checksums(datasets, [])
            for name in self.spec.inputs:
                if not (self._context.base / name).exists():
                    raise EcgError(f"The input {name} does not exist.")

    def why_run(self, *, retry: bool = True) -> str | None:
        """Return why the stage must run, or find its up-to-date result and return None.

        With `retry`, a result is not up to date if something crashed that may work now.
        """
        if waiting := [stage.name for stage in self.needs if stage.folder is None]:
            return f"it uses stage {waiting[0]}"
        reason = "no earlier result"
        for folder in (self._store.pending(self.name), self._store.published(self.name)):
            state = read_json(folder / STATE)
            if isinstance(state, dict) and {"outputs", "reads", *CAUSES} <= set(state):
                difference = self._difference(folder, state)
                if difference is None and retry and state["reads"].get("retry"):
                    return "crashed records are tried again"
                if difference is None:
                    self.folder = folder
                    return None
                reason = difference
        return reason

    def run(self, *, force: bool) -> None:
        """Execute the notebook in a scratch folder, and keep the result if it succeeds."""
        from ecglib.study._kernel import Execution
        from ecglib.study.report._latex import write_table_sources

        work = self._store.cache / "work" / uuid.uuid4().hex
        work.mkdir(parents=True)
        declared = self._inputs.checksums([], [self._context.base / n for n in self.spec.inputs])
        named = sorted(_checksums.files_in(self._named_paths()))
        context = self._context.model_copy(
            update={
                "folder": work,
                "earlier": {stage.name: stage.folder for stage in self.needs},
                "code_key": digest([library_checksum(), versions(), self._user_code, declared]),
                "record_cache": self._store.cache / "records" / self.name,
                "progress": self.progress,
                "journal": work.with_suffix(".journal"),
                "named_files": named,
                "own_notebook": bool(self.spec.notebook),
                "own_code": bool(self._user_code),
            }
        )
        before = list(map(self._inputs.reader.checksum, named))
        _record_cache.prepare(context, force=force)
        started = time.time()
        self.execution = Execution(self.notebook.content, self.spec.parameters, context)
        with tempfile.TemporaryDirectory(prefix="ecglib-", ignore_cleanup_errors=True) as scratch:
            try:
                blocks = collect(self.execution.run(Path(scratch)), work)
            except Exception:
                with suppress(EcgError, OSError):  # which must not hide why the stage failed
                    move(work / "notebook.ipynb", self.failed_notebook)
                raise
        with suppress(OSError):
            self.failed_notebook.unlink()
        # These are judged by content, since a parameter may name a file that the notebook writes.
        stamps = {
            os.path.normpath(file): stamp(file)
            if self._inputs.reader.checksum(file) == old
            else CHANGED
            for file, old in zip(named, before, strict=True)
        }
        append(context.journal, "stamps", stamps)
        write_json(work / CHAPTER, blocks)
        write_table_sources(self.name, blocks, work)
        write_json(work / STATE, self._new_state(blocks, context, started))
        self.folder = self._store.hold(self.name, work)
        _record_cache.prune(context, started)

    @property
    def failed_notebook(self) -> Path:
        """Where the notebook of a failed run is left, with its traceback."""
        return self._store.out / f"failed-{self.name}.ipynb"

    @cached_property
    def _user_code(self) -> dict[str, str]:
        imports = self.notebook.imports() if self.spec.notebook else ()
        folders = list(map(Path, self._context.code_folders))
        return _checksums.user_code_checksums(self.parameters, imports, folders)

    def _named_paths(self) -> set[Path]:
        """The files and folders that the parameters and `inputs` name."""
        base = self._context.base
        named = set(_checksums.named_paths(self.parameters, base)) - {self._store.out}
        return named | {base / name for name in self.spec.inputs}

    def _made_from(
        self, reads: Mapping[str, Any], used: Mapping[str, str] | None = None
    ) -> dict[str, Any]:
        base = self._context.base
        paths = {base / name for name in reads["files"]} | self._named_paths()
        portable = Portable(base)
        return {
            "notebook": digest(self.notebook.cells),
            "parameters": portable.hide(self.parameters),
            "paths": digest(portable.paths),
            "seed": self._context.seed,
            "inputs": self._inputs.checksums(reads["datasets"], paths, used),
            "user_code": self._user_code,
            "earlier": {stage.name: digest(stage._results()) for stage in self.needs},
            "library": library_checksum(),
            "versions": versions(),
        }

    def _results(self) -> dict[str, str]:
        """Checksums of the outputs that are the same from run to run."""
        outputs = self.state["outputs"].items()
        return {n: c for n, c in outputs if not n.startswith(("timings/", "figures/", CHAPTER))}

    def _new_state(self, blocks: list[Any], context: Context, started: float) -> dict[str, Any]:
        told, base = partial(entries, context.journal), context.base
        # A scratch file that a cell read and then removed is no input.
        in_kernel = {
            entry: state
            for entry, state in merged(told("loaded")).items()
            if not files_of({entry: state}) or (base / entry).exists()
        }
        loaded = dict(sorted(merged([in_kernel, _record_cache.loaded(context)]).items()))
        reads = {
            "datasets": sorted(set(told("dataset"))),
            "files": sorted({_checksums.relative_to(Path(name), base) for name in told("file")}),
            "loaded": loaded,
            "retry": any(work["unsettled"] for work in told("work")),
        }
        return {
            **self._made_from(reads, merged(told("stamps"))),
            "reads": reads,
            "loaded": {self._short_name(file): state for file, state in files_of(loaded).items()},
            "outputs": output_checksums(context.folder),
            "values": {b["name"]: b["text"] for b in blocks if b["kind"] == "value"},
            "records": {key: sum(w[key] for w in told("work")) for key in ("computed", "reused")},
            "crashes": told("crash"),
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "seconds": round(time.time() - started, 2),
        }

    def _short_name(self, entry: str) -> str:
        """Name a loaded file from the study's folder, or else from its package's."""
        file = Path(os.path.normpath(self._context.base / entry))
        top = file.parent
        while (top / "__init__.py").is_file() and top != top.parent:
            top = top.parent
        return short_name(file, self._context.base, top)

    def _difference(self, folder: Path, state: dict[str, Any]) -> str | None:
        try:
            now = self._made_from(state["reads"])
        except EcgError:
            return "its datasets changed"
        causes = []
        for key, words in CAUSES.items():
            if isinstance(now[key], dict) and (keys := changed_keys(state[key], now[key])):
                keys.sort(key=lambda name: name.startswith("dataset "))
                causes.append(f"{words} {listing(keys, most=3)} changed")
            elif not isinstance(now[key], dict) and now[key] != state[key]:
                causes.append(f"{words} changed")
        known = (
            *changed_keys(state["inputs"], now["inputs"]),
            *changed_keys(state["user_code"], now["user_code"]),
        )
        loaded = outdated(state["reads"].get("loaded", {}), self._context)
        if others := [name for name in map(self._short_name, loaded) if name not in known]:
            causes.append(f"{listing(others, most=3)} changed, which your code loads")
        if causes:
            return "; ".join(causes)
        for name, checksum in state["outputs"].items():
            if file_checksum(folder / name) != checksum:
                return f"its output {name} was changed or removed"
        return None if (folder / "notebook.ipynb").is_file() else "its notebook was removed"
