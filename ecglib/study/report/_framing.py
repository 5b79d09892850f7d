"""The abstract, introduction, general methods and conclusions, from what the chapters found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ecglib._wording import count, listing
from ecglib.study._blocks import escape
from ecglib.study.report._author_text import REFERENCES
from ecglib.study.report._chapters import StageText
from ecglib.study.report._numbering import Part
from ecglib.study.report._pandoc import Node, find, node, parse, words

_GENERAL_METHODS = ("networks", "limits", "agreement")  # each is a file in references/, and a label

_PURPOSE = (
    "An electrocardiogram (ECG) is read through a chain of steps. A device records it, filters "
    "clean it, and algorithms find its beats and measure its waves. An error in one step passes "
    "into all that follow, and seldom shows in the result. Each step must therefore be tested "
    "against a reference before its output is trusted."
)
_ALL_SIMULATED = (
    "These conclusions rest on simulated data. They show that the methods work where the truth is "
    "known, and say nothing of real patients or devices."
)


@dataclass(frozen=True)
class Titled:
    """A stage's text, with the title that its chapter has in the report."""

    text: StageText
    title: list[Node]

    def part(self, inlines: list[Node]) -> Part:
        """Return a paragraph under the chapter's title, whose labels are the chapter's."""
        ending = " (simulated data)." if self.text.simulated else "."
        lead = node("Strong", self.title + words(ending))
        return Part(self.text.chapter.source, self.name, [node("Para", [lead, *inlines])])

    @property
    def name(self) -> str:
        """The stage's name."""
        return self.text.chapter.scope


def abstract(chapters: Sequence[Titled]) -> list[Part]:
    """Return each chapter's findings. Those on the author's own method or device come first."""
    ordered = sorted(chapters, key=lambda each: not each.text.headlines)
    found = [(each, each.text.headlines + each.text.findings) for each in ordered]
    return [each.part(inlines) for each, inlines in found if inlines]


def introduction(chapters: Sequence[Titled], *, concluded: bool) -> Part | None:
    """Return the introduction, if any chapter asks a question."""
    asking = [each for each in chapters if each.text.question]
    if not asking:
        return None
    questions = "".join(
        f"{place}. {each.text.question} (@sec:{each.name})\n"
        for place, each in enumerate(asking, start=1)
    )
    one = len(asking) == 1
    markdown = (
        f"# Introduction\n\n{_PURPOSE} This study asks "
        f"{'one question' if one else 'the following questions'}.\n\n{questions}\n"
        f"{_data(chapters)}\n\n{'The' if one else 'Each'} chapter states its aim, data and "
        "method, gives the results, and discusses what they answer and where they stop. "
        + "@sec:conclusions draws the conclusions. " * concluded
        + "Every result was computed in one run, which @sec:ecglib-run says how to repeat."
    )
    return Part("the introduction", "", parse(markdown)["blocks"])


def general_methods(parts: Sequence[Part]) -> Part | None:
    """Return the chapter of those general methods that the parts refer to."""
    cites = find([part.blocks for part in parts], "Cite")
    cited = {citation["citationId"] for cite in cites for citation in cite["c"][0]}
    # An author's own section of the same name takes the place of ours.
    cited -= {
        header["c"][1][0] for p in parts if not p.scope for header in find(p.blocks, "Header")
    }
    texts = [
        (REFERENCES / f"{name}.md").read_text("utf-8")
        for name in _GENERAL_METHODS
        if f"sec:{name}" in cited
    ]
    markdown = "\n\n".join(["# General methods", *texts])
    return Part("the general methods", "", parse(markdown)["blocks"]) if texts else None


def conclusions(chapters: Sequence[Titled]) -> list[Part]:
    """Return the last chapter, with each stage's answer to its question."""
    answers = [each.part(each.text.conclusions) for each in chapters if each.text.conclusions]
    if not answers:
        return []
    simulated = [f"@sec:{each.name}" for each in chapters if each.text.simulated]
    reach = "These conclusions hold for the records, subjects and conditions that were studied."
    if len(simulated) == len(chapters):
        reach = _ALL_SIMULATED
    elif simulated:
        reach += f" Those of {listing(simulated)} rest on simulated data, and await real records."
    reach += " Nothing here shows conformance to a standard, or fitness for diagnosis."
    opening, closing = parse(f"# Conclusions {{#sec:conclusions}}\n\n{reach}")["blocks"]
    return [
        Part("the conclusions", "", [opening]),
        *answers,
        Part("the conclusions", "", [closing]),
    ]


def _data(chapters: Sequence[Titled]) -> str:
    used: dict[tuple[str, str, bool], set[Any]] = {}
    for source in (source for each in chapters for source in each.text.sources):
        key = source["title"], source["key"], source["simulated"]
        used.setdefault(key, set()).update(source["records"])
    phrases = [
        f"{count(len(names), 'simulated ' * simulated + 'record')} from the {escape(title)}"
        + f" [@{key}]" * bool(key)
        for (title, key, simulated), names in sorted(used.items(), key=lambda item: item[0][2])
    ]
    text = f"The study draws on {listing(phrases, most=20)}." * bool(phrases)
    if phrases and (others := [f"@sec:{each.name}" for each in chapters if not each.text.sources]):
        text += f" Further data are described in {listing(others)}."
    if any(title == "phantom" for title, _, _ in used):
        text += (
            " The phantom is the workbench's ECG simulator. Its true beats and waves are known, "
            "but it is more regular than a real heart, so its results are marked as simulated."
        )
    return text
