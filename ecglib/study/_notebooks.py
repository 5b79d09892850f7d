"""Stage notebooks: where the built-in ones are, and how their parameters are read and checked.

papermill ignores unknown parameters and splits a line at the wrong `=`, so the cell is parsed
as Python here.
"""

import ast
import json
import re
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    PydanticUserError,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
)

from ecglib._documents import explain
from ecglib._user_code import is_function_name, load_function
from ecglib.errors import EcgError, unknown

PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries them inside the package; a checkout has them beside it.
ROOT = PACKAGE / "_shipped" if (PACKAGE / "_shipped").is_dir() else PACKAGE.parent
NOTEBOOKS = ROOT / "notebooks"
STUDIES = ROOT / "studies"

_INTERACTIVE = ("start_here", "template_editor", "phantom_console", "review")

_IMPLIED = {bool: bool, int: float, float: float, str: str, list: list, tuple: list, dict: dict}


def stage_notebooks() -> dict[str, Path]:
    """Return the notebook of each built-in stage, in reading order."""
    found = {path.stem[3:]: path for path in sorted(NOTEBOOKS.glob("[0-9][0-9]_*.ipynb"))}
    return {name: path for name, path in found.items() if name not in _INTERACTIVE}


def studies() -> dict[str, Path]:
    """Return the file of each built-in study."""
    return {path.stem: path for path in sorted(STUDIES.glob("*.yml"))}


@dataclass(frozen=True)
class Notebook:
    """The cells of a notebook, and the parameters that it declares."""

    path: Path
    content: bytes  # what is run, even if the file is saved again in the meantime
    cells: list[dict[str, Any]]  # cell_type, source and tags: all that can change a result
    annotations: dict[str, ast.expr | None]
    defaults: dict[str, Any]  # the parameters whose default is a literal

    def imports(self) -> Iterator[ast.Import | ast.ImportFrom]:
        """Yield the import statements of all code cells."""
        for cell in self.cells:
            if cell["cell_type"] == "code":
                with suppress(SyntaxError):  # the kernel reports it, with the cell
                    for node in ast.walk(_parse(cell["source"])):
                        if isinstance(node, ast.Import | ast.ImportFrom):
                            yield node

    def check_keys(self, given: Mapping[str, Any]) -> None:
        """Refuse a parameter that the notebook does not declare."""
        if given and not self.annotations:
            raise EcgError(f"{self.path.name} has no cell tagged 'parameters' that sets any.")
        for key in given:
            if key not in self.annotations:
                raise unknown("parameter", key, self.annotations)

    def check_values(self, given: Mapping[str, Any], check_dataset: Callable[[str], Any]) -> None:
        """Refuse a value of the wrong type, or one that names something that is not there."""
        for key, value in given.items():
            adapter = self._adapter(key)
            try:
                context = {"check_dataset": check_dataset}
                adapter.validate_json(json.dumps(value), strict=True, context=context)
            except ValidationError as error:
                raise EcgError(f"Parameter {key}: {explain(error, adapter)}") from None

    def _adapter(self, key: str) -> TypeAdapter[Any]:
        annotation = self.annotations[key]
        if annotation is None:
            return TypeAdapter(_IMPLIED.get(type(self.defaults.get(key)), Any))
        try:
            wanted = eval(ast.unparse(annotation), self._namespace(annotation))
            try:
                return TypeAdapter(wanted)
            except PydanticUserError:
                return TypeAdapter(wanted, config=ConfigDict(arbitrary_types_allowed=True))
        except Exception as error:
            raise EcgError(
                f"Cannot work out the type of parameter {key} in {self.path.name}: {error}. "
                "Annotate it with built-in or imported names only."
            ) from error

    def _namespace(self, annotation: ast.expr) -> dict[str, Any]:
        """Run just those of the notebook's imports that the annotation needs."""
        namespace = {name: getattr(typing, name) for name in typing.__all__} | {"Field": Field}
        needed = {node.id for node in ast.walk(annotation) if isinstance(node, ast.Name)}
        for node in self.imports():
            node.names = [a for a in node.names if (a.asname or a.name.split(".")[0]) in needed]
            if node.names:
                exec(ast.unparse(node), namespace)
        return namespace


def read_notebook(path: Path) -> Notebook:
    """Read a notebook's cells and its parameters, without running it."""
    try:
        content = path.read_bytes()
        cells = [
            {
                "cell_type": cell["cell_type"],
                "source": "".join(cell["source"]),
                "tags": cell.get("metadata", {}).get("tags", []),
            }
            for cell in json.loads(content)["cells"]
        ]
    except OSError as error:
        raise EcgError(f"Cannot read the notebook {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise EcgError(f"{path} is not a Jupyter notebook: {error}.") from error
    # papermill injects its values after the first tagged cell.
    source = next((cell["source"] for cell in cells if "parameters" in cell["tags"]), "")
    try:
        statements = _parse(source).body
    except SyntaxError as error:
        raise EcgError(f"{path.name}, parameters cell, line {error.lineno}: {error.msg}.") from None
    annotations: dict[str, ast.expr | None] = {}
    defaults = {}
    for node in statements:
        if isinstance(node, ast.AnnAssign | ast.Assign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                if isinstance(target, ast.Name):
                    annotations[target.id] = getattr(node, "annotation", None)
                    with suppress(ValueError, TypeError):  # a computed default
                        literal = ast.literal_eval(node.value or "None")
                        defaults[target.id] = json.loads(json.dumps(literal))
    return Notebook(path, content, cells, annotations, defaults)


def _parse(source: str) -> ast.Module:
    try:
        return ast.parse(source)
    except SyntaxError:
        return ast.parse(re.sub(r"(?m)^(\s*)[%!].*$", r"\1pass", source))  # IPython's magics


def _dataset(name: str, info: ValidationInfo) -> str:
    if info.context:
        info.context["check_dataset"](name)
    return name


def _importable(name: str) -> str:
    if is_function_name(name):
        load_function(name)
    return name


def _detector(name: str) -> str:
    from ecglib.beats import check_detector

    check_detector(name)
    return _importable(name)


def _delineator(name: str) -> str:
    from ecglib.waves import check_delineator

    check_delineator(name)
    return _importable(name)


def _classifier(name: str) -> str:
    if name != "default" and not is_function_name(name):
        raise unknown("classifier", name, ["default", "module:function"])
    return _importable(name)


# The type of a parameter that names a beat classifier: "default", or "module:function".
ClassifierName = Annotated[str, AfterValidator(_classifier)]
# The type of a parameter that names a dataset, built in or declared in the study file.
DatasetName = Annotated[str, AfterValidator(_dataset)]
DatasetNames = DatasetName | Annotated[list[DatasetName], Field(min_length=1)]
# The type of a parameter that names a QRS detector: a built-in one, or "module:function".
DetectorName = Annotated[str, AfterValidator(_detector)]
DetectorNames = Annotated[list[DetectorName], Field(min_length=1)]
# The type of a parameter that names a delineator: a built-in one, or "module:function".
DelineatorName = Annotated[str, AfterValidator(_delineator)]
DelineatorNames = Annotated[list[DelineatorName], Field(min_length=1)]
