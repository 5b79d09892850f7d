"""A notebook's parameters outside `ecglib run`: in JupyterLab, or under plain papermill."""

import ast
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ecglib._wording import listing
from ecglib.study import _context, _notebooks
from ecglib.study._blocks import escape
from ecglib.study._context import Context
from ecglib.study._stage import with_species
from ecglib.study._study_file import StageSpec, load_study

_INJECTED = "# Parameters\n"  # how papermill opens the cell that it adds


def settle_parameters(name: str, variables: dict[str, Any], context: Context) -> str:
    """Give a notebook's `variables` the study's values, check them, and say what was taken.

    A value that papermill was given, or that was changed in the notebook, wins over the study's.
    """
    study = load_study(context.base)[0] if (context.base / "study.yml").is_file() else None
    specs = [spec for spec in study.stages if _is_for(spec, name)] if study else []
    specs.sort(key=lambda spec: spec.label != name)
    spec = specs[0] if specs else StageSpec.model_construct(stage=name)
    built_in = _notebooks.stage_notebooks().get(_kind(spec))
    if not (path := context.base / spec.notebook if spec.notebook else built_in):
        return ""
    notebook = _notebooks.read_notebook(path)
    # A user's copy is saved with its edits, so only the original shows what was changed.
    defaults = notebook.defaults | (_notebooks.read_notebook(built_in).defaults if built_in else {})
    passed = _passed_to_papermill(variables)
    notebook.check_keys(dict.fromkeys([*spec.parameters, *passed]))
    changed = {
        key: variables[key]
        for key in notebook.annotations.keys() & variables.keys()
        if key in passed or (key in defaults and _plain(variables[key]) != defaults[key])
    }
    plain = {key: value for key, value in changed.items() if _plain(value) is not NotImplemented}
    merged = spec.model_copy(update={"parameters": spec.parameters | plain})
    values = with_species(merged, notebook, context.datasets, study and study.species).parameters
    notebook.check_values(values, lambda dataset: _context.check_name(dataset, context.datasets))
    taken = {key: value for key, value in values.items() if key not in changed}
    variables.update(taken)
    if not specs:
        return ""
    kept = [key for key in spec.parameters if _plain(changed.get(key)) != spec.parameters[key]]
    return _account(spec, taken, [key for key in kept if key in changed], specs[1:])


def _kind(spec: StageSpec) -> str:
    return spec.stage or Path(spec.notebook or "").stem.lstrip("0123456789_")


def _is_for(spec: StageSpec, name: str) -> bool:
    return name in (spec.label, _kind(spec))


def _plain(value: Any) -> Any:
    """Return a value as a study file would hold it, or NotImplemented, as for a function."""
    with suppress(TypeError, ValueError):
        return json.loads(json.dumps(value))
    return NotImplemented


def _passed_to_papermill(variables: dict[str, Any]) -> list[str]:
    cells = [cell for cell in variables.get("In", ()) if cell.startswith(_INJECTED)]
    lines = [line for cell in cells for line in ast.parse(cell).body]
    return [ast.unparse(line.targets[0]) for line in lines if isinstance(line, ast.Assign)]


def _account(
    spec: StageSpec, taken: dict[str, Any], kept: list[str], others: list[StageSpec]
) -> str:
    text = f"This is stage **{escape(spec.label)}** of study.yml."
    if kept:
        text += f" The values set here for {escape(listing(kept))} replace the study's."
    if others:
        names = listing((f"“{other.label}”" for other in others), last="or")
        text += f" For another stage, give `Chapter` the name {escape(names)}."
    if taken:
        rows = [
            f"| {escape(key)} | {escape(json.dumps(value, ensure_ascii=False))} |"
            for key, value in taken.items()
        ]
        text += "\n".join(["\n\n| Parameter | From the study |", "|:--|:--|", *rows])
    return text
