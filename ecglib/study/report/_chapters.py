"""Turn a stage's blocks, or an author's Markdown, into Pandoc blocks."""

import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from ecglib.errors import EcgError
from ecglib.study._blocks import Block, says_simulated
from ecglib.study._checksums import file_checksum
from ecglib.study.report import _table_layout
from ecglib.study.report._numbering import Part
from ecglib.study.report._pandoc import Node, attributes, find, node, parse, rewrite, words

PICTURES = "report-images"  # the folder, beside the report, of the author's pictures

_PAGE_IN = 6.3
_TALLEST_IN = 8.0
_MOST_ROWS = 300


@dataclass
class StageText:
    """A stage's chapter, and what it sends to the rest of the report."""

    chapter: Part
    simulated: bool  # whether all of its findings are
    question: str = ""  # as Markdown
    sources: list[Block] = field(default_factory=list)
    headlines: list[Node] = field(default_factory=list)
    findings: list[Node] = field(default_factory=list)
    conclusions: list[Node] = field(default_factory=list)
    long_tables: list[Node] = field(default_factory=list)


def stage_text(
    stage: str, blocks: list[Block], *, move_long_tables: bool = True, authors_text: str = ""
) -> StageText:
    """Parse a stage's blocks. Only captions and prose are Markdown; cells never are.

    What the chapter saves but does not print is printed if the author cites it: a figure in its
    place, and a table in the appendix.
    """
    pieces = []
    asked = {
        ({"tbl": "table", "fig": "figure"}[kind], name)
        for kind, name in re.findall(rf"@(tbl|fig):{stage}\.(\w+)", authors_text)
    } - {(block["kind"], block.get("name")) for block in blocks}
    for index, block in enumerate(blocks):
        kind = block["kind"].removeprefix("spare_")
        if kind != block["kind"] and (kind, block["name"]) not in asked:
            continue
        if "caption" in block or block.get("finding") or block["kind"] == "conclusion":
            body = block.get("caption", block.get("markdown"))
            pieces.append(f"::: {{.ecglib-block index={index}}}\n{body}\n:::")
        elif block["kind"] == "text":
            pieces.append(block["markdown"])
    parsed = parse("\n\n".join(pieces))["blocks"]
    cited = {citation["citationId"] for cite in find(parsed, "Cite") for citation in cite["c"][0]}
    flags = [block["simulated"] for block in blocks if "simulated" in block]
    text = StageText(
        Part(f"stage {stage}", stage, []),
        simulated=bool(flags) and all(flags),
        question=" ".join(block["markdown"] for block in blocks if block["kind"] == "question"),
        sources=[source for block in blocks for source in block.get("sources", ())],
    )

    def change(div: Node) -> list[Node] | None:
        if div["t"] != "Div" or "ecglib-block" not in div["c"][0][1]:
            return None
        block, body = blocks[int(div["c"][0][2][0][1])], div["c"][1]
        inlines = [
            i for b in body if b["t"] in ("Para", "Plain") for i in (node("Space"), *b["c"])
        ][1:]
        if block["kind"] in ("text", "conclusion"):
            said = says_simulated(block["markdown"])
            unsaid = block["simulated"] and not said and not text.simulated
            repeated = [node("Space"), *inlines, *words(" (Simulated data.)" * unsaid)]
            if block["kind"] == "conclusion":
                text.conclusions += repeated
                return []
            (text.headlines if block.get("headline") else text.findings).extend(repeated)
            return list(body)
        if block["kind"].endswith("figure"):
            return [_figure(stage, block, inlines)]
        tables = _tables(stage, block, inlines)
        short = not move_long_tables or len(block["rows"]) <= _table_layout.LONG_TABLE_ROWS
        if short and block["kind"] == "table":
            return tables
        text.long_tables += tables
        label = f"tbl:{block['name']}"
        unmentioned = label not in cited and block["kind"] == "table"
        return parse(f"See also @{label}, in the appendix.")["blocks"] if unmentioned else []

    text.chapter.blocks = rewrite(parsed, change)
    return text


def gather_pictures(part: Part, folder: Path, build: Path) -> None:
    """Copy the pictures that Markdown refers to into the report. Nothing is fetched."""
    for image in find(part.blocks, "Image"):
        if "stage-figure" in image["c"][0][1]:
            continue
        source = folder / unquote(image["c"][2][0])
        if source.suffix.lower() not in (".png", ".jpg", ".jpeg") or not source.is_file():
            raise EcgError(
                f"{part.source}: the picture {image['c'][2][0]:.80} is not a PNG or JPEG file on "
                "this computer. Its path starts from the folder of the text."
            )
        name = f"{PICTURES}/{file_checksum(source)[:16]}{source.suffix.lower()}"
        (build / PICTURES).mkdir(exist_ok=True)
        shutil.copyfile(source, build / name)
        image["c"][2][0] = name


def use_figures(blocks: list[Node], suffix: str, build: Path) -> None:
    """Point the stages' figures at their files of one type, where they have one."""
    for image in find(blocks, "Image"):
        other = Path(image["c"][2][0]).with_suffix(suffix)
        if "stage-figure" in image["c"][0][1] and (build / other).is_file():
            image["c"][2][0] = other.as_posix()


def _figure(stage: str, block: Block, caption: list[Node]) -> Node:
    width_in = min(
        block["width_in"], _PAGE_IN, _TALLEST_IN * block["width_in"] / block["height_in"]
    )
    size = [["width", f"{100 * width_in / _PAGE_IN:.0f}%"]]
    target = [f"{stage}/figures/{block['name']}.png", ""]
    image = node(
        "Image", [["", ["stage-figure"], size], words(block["name"].replace("_", " ")), target]
    )
    title = [None, [node("Plain", caption)]]
    return node("Figure", [attributes(f"fig:{block['name']}"), title, [node("Plain", [image])]])


def _tables(stage: str, block: Block, caption: list[Node]) -> list[Node]:
    if (count := len(block["rows"])) > _MOST_ROWS:
        file = f"{stage}/{block['folder']}/{block['name']}.csv"
        caption = caption + words(f" The first {_MOST_ROWS} of {count:,} rows; {file} has all.")
    if not count:
        caption = caption + words(" There are none.")
    pieces = _table_layout.fit(block | {"rows": block["rows"][:_MOST_ROWS]})
    tables = [_table_layout.table_node(piece, "", []) for piece in pieces[1:]]
    for table in tables:
        table["c"][0] = attributes("", "continued")
    return [
        _table_layout.table_node(p, f"tbl:{block['name']}", caption) for p in pieces[:1]
    ] + tables
