"""What the author adds to a report: abstract, sections, pictures and BibTeX. They are only read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from ecglib._yaml import read_typed_text
from ecglib.errors import EcgError, unknown
from ecglib.study._blocks import escape
from ecglib.study._checksums import digest, file_checksum
from ecglib.study._study_file import Study

NOT_RUN = "[not run]"
REFERENCES = Path(__file__).parent.with_name("references")

_QUOTED_VALUE = re.compile(r"(?<!\\)\{\{\s*([\w-]+\.\w+)\s*\}\}")
_ENTRY = re.compile(r"(?ms)^\s*@(\w+)\s*\{\s*([^\s,=]+)\s*[,=].*?(?=^\s*@\w+\s*\{|\Z)")


@dataclass(frozen=True)
class Section:
    """One of the author's Markdown files."""

    path: Path
    text: str
    before: str | None = None


class Sources:
    """The author's files, read early so that a missing one is refused before any stage runs."""

    def __init__(self, study: Study, base: Path) -> None:
        def section(file: str, before: str | None = None) -> Section:
            return Section(base / file, read_typed_text(base / file), before)

        self.study, self.base = study, base
        self.abstract, self.introduction, self.conclusions = (
            section(file) if file and isinstance(file, str) else None
            for file in (study.report.abstract, study.report.introduction, study.report.conclusions)
        )
        self.discussions = {name: section(file) for name, file in study.report.discussions.items()}
        self.sections = [section(each.file, each.before) for each in study.report.sections]
        framing = self.abstract, self.introduction, self.conclusions, *self.discussions.values()
        self.texts = [each for each in (*framing, *self.sections) if each]
        self.entries: dict[str, str] = {}  # BibTeX by key; the author's replace the built-in ones
        self.abbreviations = ""
        own = [base / file for file in study.report.bibliography]
        for file in (*sorted(REFERENCES.glob("*.bib")), *own):
            for entry in _ENTRY.finditer(read_typed_text(file)):
                if entry[1].lower() == "string":
                    self.abbreviations += f"{entry[0].strip()}\n"
                elif entry[1].lower() not in ("comment", "preamble"):
                    self.entries[entry[2]] = entry[0].strip()

    def checksum(self) -> str:
        """Return a checksum of all that the author's files put in the report."""
        pictures = [
            file_checksum(each.path.parent / unquote(target))
            for each in self.texts
            for pair in re.findall(r"\]\(<([^>]+)>|\](?:\(|: *)([^\s)]+)", each.text)
            for target in pair
            if target
        ]
        texts = [each.text for each in self.texts]
        return digest([texts, pictures, self.entries, self.abbreviations])

    def with_values(self, section: Section, values: Mapping[str, Mapping[str, str]]) -> str:
        """Return a section's Markdown with each ``{{stage.name}}`` replaced by the run's value."""
        known = {f"{s}.{name}": text for s, own in values.items() for name, text in own.items()}
        absent = {stage.label for stage in self.study.stages} - set(values)

        def fill(match: re.Match[str]) -> str:
            if match[1].partition(".")[0] in absent:
                return escape(NOT_RUN)
            if match[1] not in known:
                raise EcgError(f"{section.path.name}: {unknown('value', match[1], known)}")
            # A number is left bare, so that it may stand inside an equation too.
            text = known[match[1]]
            return text if re.fullmatch(r"[−\d.,]*\d", text) else escape(text)

        return _QUOTED_VALUE.sub(fill, section.text)
