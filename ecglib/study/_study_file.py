"""The study file: its shape, and how it is found and read."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from ecglib._documents import check_version, explain
from ecglib._yaml import read_yaml
from ecglib.errors import EcgError, unknown
from ecglib.study import _notebooks

FORMAT_VERSION = 1

# YAML reads the record name 100 as a number.
_Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
_Whole = Annotated[
    int, BeforeValidator(lambda value: int(value) if str(value).isdecimal() else value)
]
_Texts = Annotated[
    list[_Text], BeforeValidator(lambda value: [value] if type(value) in (str, int) else value)
]


def _known_species(species: Any) -> Any:
    from ecglib.beats import time_scale

    time_scale(species)
    return species


_Species = Annotated[Any, AfterValidator(_known_species)]


class _Part(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True)

    @classmethod
    def _from_text(cls, text: str) -> Any:
        """Expand the one-word form of this part."""
        return text

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        given = cls._from_text(given) if isinstance(given, str) else given
        if not isinstance(given, dict):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return {key: value for key, value in given.items() if value is not None}


class DatasetSpec(_Part):
    """Where records come from: a database, the user's files or the phantom."""

    database: str | None = None
    path: _Text | None = None
    phantom: dict[_Text, dict[str, Any]] | None = None
    records: _Texts | None = None
    read: dict[str, Any] | None = None
    beats: str | dict[str, Any] | None = None
    waves: str | dict[str, Any] | None = None
    species: _Species = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.database, self.path, self.phantom)) != 1:
            raise ValueError("Give exactly one of database, path and phantom.")
        if self.path is None and (self.read or self.beats or self.waves):
            raise ValueError("read, beats and waves go with path only.")
        return self


class StageSpec(_Part):
    """One run of a built-in stage, or of the user's notebook."""

    stage: str | None = None
    notebook: str | None = None
    name: str | None = None
    title: _Text | None = None
    parameters: dict[str, Any] = {}
    inputs: _Texts = []
    if_data: str | None = None  # a path in the data folder, without which the stage is left out

    @classmethod
    def _from_text(cls, text: str) -> Any:
        return {"notebook" if text.endswith(".ipynb") else "stage": text}

    @property
    def label(self) -> str:
        """The name of the stage in this study, and of its folder."""
        return self.name or self.stage or Path(self.notebook or "").stem

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        if (self.stage is None) == (self.notebook is None):
            raise ValueError("Give either stage (a built-in one) or notebook (your own).")
        if self.stage is not None and self.stage not in _notebooks.stage_notebooks():
            raise unknown("stage", self.stage, _notebooks.stage_notebooks())
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", self.label):
            raise ValueError(
                f"{self.label!r} cannot name a stage's folder. "
                "Set name, using letters, digits, _ and - only."
            )
        return self


class SectionSpec(_Part):
    """An author's Markdown file, placed before a stage's chapter or after them all."""

    file: str
    before: str | None = None

    @classmethod
    def _from_text(cls, text: str) -> Any:
        return {"file": text}


class ReportSpec(_Part):
    """What the author adds to the report."""

    abstract: str | None = None
    introduction: str | bool = True  # the author's file, or whether to write one
    discussions: dict[str, str] = {}  # by stage
    conclusions: str | bool = True
    sections: list[SectionSpec] = []
    bibliography: _Texts = []


class Study(_Part):
    """A whole study file."""

    version: _Whole
    title: _Text = "ECG study"
    author: _Texts = []
    seed: Annotated[_Whole, Field(ge=0, lt=2**32)] = 0
    species: _Species = None
    datasets: dict[_Text, DatasetSpec] = {}
    stages: Annotated[list[StageSpec], Field(min_length=1)]
    report: ReportSpec = ReportSpec()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [stage.label for stage in self.stages]
        folders = [name.lower() for name in names]
        for name in names:
            if folders.count(name.lower()) > 1:
                raise ValueError(f"Two stages are called {name!r}. Give each its own name.")
        for named in (
            *(section.before for section in self.report.sections),
            *self.report.discussions,
        ):
            if named is not None and named not in names:
                raise unknown("stage", named, names)
        return self


def parse_study(content: Any, source: str) -> Study:
    """Check the content of a study file. `source` names it in errors."""
    if not isinstance(content, dict):
        raise EcgError(
            f"{source} is {'empty' if content is None else 'not a study file'}: it needs the keys "
            "version and stages. `ecglib new DIR` writes an example."
        )
    check_version(content.get("version", 1), FORMAT_VERSION, source)
    try:
        return Study.model_validate(content)
    except ValidationError as error:
        raise EcgError(f"{source}: {explain(error)}") from None


def load_study(name: str | Path) -> tuple[Study, Path]:
    """Read a study by path or built-in name. Also return the folder that its paths start from."""
    path = Path(name).expanduser()
    if not path.is_file() and str(name) in _notebooks.studies():
        return parse_study(read_yaml(_notebooks.studies()[str(name)]), str(name)), Path.cwd()
    if (path / "study.yml").is_file():
        path /= "study.yml"
    if not path.is_file():
        nearby = [str(file) for file in sorted(path.parent.glob("*.y*ml"))]
        raise unknown("study", str(name), [*_notebooks.studies(), *nearby])
    return parse_study(read_yaml(path), str(name)), path.resolve().parent
