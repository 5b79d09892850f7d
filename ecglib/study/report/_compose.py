"""Put the whole document together as one Pandoc tree."""

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ecglib._files import write_text
from ecglib.errors import EcgError, EcgWarning
from ecglib.study._blocks import one_line
from ecglib.study._store import CHAPTER, read_json
from ecglib.study.report import _framing
from ecglib.study.report._appendix import reproducibility
from ecglib.study.report._author_text import Section, Sources
from ecglib.study.report._chapters import gather_pictures, stage_text
from ecglib.study.report._framing import Titled
from ecglib.study.report._numbering import Numbering, Part
from ecglib.study.report._pandoc import Node, attributes, convert, find, node, parse, rewrite, words

BIBLIOGRAPHY = "references.bib"

_NOTICE = "For research, not for diagnosis."
_SAFE_LINKS = ("#", "http://", "https://", "mailto:")

_Author = Callable[[Section], Part]


def compose(
    sources: Sources, manifest: dict[str, Any], folders: Mapping[str, Path], build: Path
) -> Node:
    """Return the numbered document, and leave its pictures and bibliography in `build`."""
    values = {name: state["values"] for name, state in manifest["stages"].items()}

    def authored(section: Section) -> Part:
        part = Part(section.path.name, "", parse(sources.with_values(section, values))["blocks"])
        gather_pictures(part, section.path.parent, build)
        return part

    body, chapters = _chapters(sources, folders, authored, build)
    texts = [each.text for each in chapters]
    abstract = [authored(sources.abstract)] if sources.abstract else []
    abstract += _framing.abstract(chapters)
    body, methods = _framed(sources, body, chapters, abstract, authored)
    references = [
        node("Header", [1, attributes("references"), words("References")]),
        node("Div", [attributes("refs"), []]),
    ]
    appendices = [
        Part(t.chapter.source, t.chapter.scope, t.long_tables) for t in texts if t.long_tables
    ]
    if appendices:
        heading = node("Header", [1, attributes(), words("Long tables")])
        appendices.insert(0, Part("appendix", "", [heading]))
    appendices = methods + appendices
    appendices.append(
        stage_text("ecglib-run", reproducibility(manifest), move_long_tables=False).chapter
    )
    _number_and_resolve(sources, abstract, body, appendices, set(folders))

    front, main, back = (
        [b for part in parts for b in part.blocks] for parts in (abstract, body, appendices)
    )
    cites = find([front, main, back], "Cite")
    cited = sorted({citation["citationId"] for cite in cites for citation in cite["c"][0]})
    entries = "".join(f"{sources.entries[key]}\n\n" for key in cited)
    write_text(build / BIBLIOGRAPHY, sources.abbreviations + entries)
    document = parse("") | {
        "meta": _title_page(sources, manifest, front),
        "blocks": main + (references if cited else []) + back,
    }
    arguments = ("--citeproc", "--bibliography", BIBLIOGRAPHY, "--to", "json")
    return dict(rewrite(json.loads(convert(document, *arguments, cwd=build)), _settled))


def _chapters(
    sources: Sources, folders: Mapping[str, Path], authored: _Author, build: Path
) -> tuple[list[Part], list[Titled]]:
    """Return the stages' chapters among the author's sections, and the stages' texts alone."""
    body: list[Part] = []
    chapters: list[Titled] = []
    written = "\n".join(each.text for each in sources.texts)
    for spec in (*sources.study.stages, None):
        name = spec.label if spec else None
        for section in (each for each in sources.sections if each.before == name):
            body.append(authored(section))
            if len(body) == 1 or _heading(body[-1], 2) is None:
                _ensure_title(body[-1], section.path.stem)
        if spec and spec.label in folders:
            blocks = read_json(folders[spec.label] / CHAPTER)
            text = stage_text(spec.label, blocks, authors_text=written)
            gather_pictures(text.chapter, (sources.base / (spec.notebook or "-")).parent, build)
            title = _ensure_title(text.chapter, spec.label)
            if spec.title:
                title["c"][2] = words(one_line(spec.title))
            elif title["c"][2] in [each.title for each in chapters]:
                title["c"][2] = title["c"][2] + words(f" ({spec.label.replace('_', ' ')})")
            chapters.append(Titled(text, title["c"][2]))
            own = sources.discussions.get(spec.label)
            body += _with_discussion(text.chapter, authored(own)) if own else [text.chapter]
    return body, chapters


def _with_discussion(chapter: Part, own: Part) -> list[Part]:
    """Put the author's text in the place of a chapter's discussion, or else at its end."""
    blocks = chapter.blocks
    sections = [
        i for i, block in enumerate(blocks) if block["t"] == "Header" and block["c"][0] == 2
    ]
    start = next((i for i in sections if _title(blocks[i]) == "discussion"), len(blocks))
    end = next((i for i in sections if i > start), len(blocks))
    if heading := _heading(own, 1):
        heading["c"][0] = 2
    elif not _heading(own, 2):
        own.blocks.insert(0, node("Header", [2, attributes(), words("Discussion")]))
    # Its tables and figures stay, since other text may refer to them.
    shown = [block for block in blocks[start:end] if block["t"] in ("Table", "Figure")]
    return [
        replace(chapter, blocks=blocks[:start]),
        own,
        replace(chapter, blocks=shown + blocks[end:]),
    ]


def _framed(
    sources: Sources,
    body: list[Part],
    chapters: list[Titled],
    abstract: list[Part],
    authored: _Author,
) -> tuple[list[Part], list[Part]]:
    """Return the body with its opening and closing chapters, and any that goes to the appendix."""

    def own(section: Section, title: str) -> list[Part]:
        part = authored(section)
        _ensure_title(part, title)
        return [part]

    # A section of the author's that bears the title of one of ours takes its place.
    titles = [_title(h) if not part.scope and (h := _heading(part, 1)) else "" for part in body]
    report, last, first = sources.study.report, [], []
    if sources.conclusions:
        last = own(sources.conclusions, "Conclusions")
    elif report.conclusions and not any("conclusion" in title for title in titles):
        last = _framing.conclusions(chapters)
    if sources.introduction:
        first = own(sources.introduction, "Introduction")
    elif report.introduction and "introduction" not in titles:
        written = _framing.introduction(chapters, concluded=bool(last) and not sources.conclusions)
        first = [written] if written else []
    general = _framing.general_methods([*abstract, *first, *body, *last])
    methods = [general] if general else []
    body = first + body
    start = next((i for i, part in enumerate(body) if part.scope), 0)
    if not start:  # the report is meant to open with its results
        return body + last, methods
    return body[:start] + methods + body[start:] + last, []


def _title(header: Node) -> str:
    return " ".join(word["c"] for word in find(header["c"][2], "Str")).lower()


def _heading(part: Part, level: int) -> Node | None:
    first = part.blocks[0] if part.blocks else None
    return first if first and first["t"] == "Header" and first["c"][0] == level else None


def _ensure_title(part: Part, name: str) -> Node:
    """Return the heading that opens a part, making one from its name if it has none."""
    if _heading(part, 1) is None:
        title = words(name.replace("_", " ").capitalize())
        part.blocks.insert(0, node("Header", [1, attributes(), title]))
    return part.blocks[0]


def _number_and_resolve(
    sources: Sources, abstract: list[Part], body: list[Part], appendices: list[Part], run: set[str]
) -> None:
    def refuse(message: str) -> None:
        raise EcgError(f"{message} Write \\@ for a plain at sign.")

    def warn(message: str) -> None:
        warnings.warn(message, EcgWarning, stacklevel=1)

    numbering = Numbering()
    for part in body:
        numbering.number(part)
    for part in appendices:
        numbering.number(part, appendix=True)
    absent = {stage.label for stage in sources.study.stages} - run
    for part in (*abstract, *body, *appendices):
        # A slip in the author's text is quick to mend; one in a notebook only warns.
        numbering.resolve(part, sources.entries, absent, warn if part.scope else refuse)


def _title_page(
    sources: Sources, manifest: dict[str, Any], abstract: list[Node]
) -> dict[str, Node]:
    def inlines(text: str) -> Node:
        return node("MetaInlines", words(one_line(text)))

    finished = datetime.fromisoformat(max(s["finished"] for s in manifest["stages"].values()))
    meta = {
        "title": inlines(sources.study.title),
        "subtitle": inlines(_NOTICE),
        "author": node("MetaList", [inlines(author) for author in sources.study.author]),
        "date": inlines(f"{finished.day} {finished:%B %Y}"),
        "lang": node("MetaString", "en-GB"),
        "link-citations": node("MetaBool", True),
    }
    if abstract:
        meta |= {"abstract": node("MetaBlocks", abstract), "abstract-title": inlines("Abstract")}
    return meta


def _settled(item: Node) -> list[Node] | None:
    """Leave citations as plain links, and drop attributes and links that could run a script."""
    if item["t"] == "Cite":
        return list(item["c"][1])
    if item["t"] == "Link" and not item["c"][2][0].startswith(_SAFE_LINKS):
        return list(item["c"][1])
    if item["t"] in ("Span", "Div", "Link", "Image", "Code", "CodeBlock"):
        kept = ("width", "height", "number")
        item["c"][0][2] = [pair for pair in item["c"][0][2] if pair[0] in kept]
    return None
