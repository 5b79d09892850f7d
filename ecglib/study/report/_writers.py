"""Write the document as HTML, PDF (through Typst) and LaTeX."""

import base64
import re
from itertools import groupby
from pathlib import Path

from ecglib._files import write_text
from ecglib.errors import EcgError
from ecglib.study.report import _latex, _table_layout
from ecglib.study.report._chapters import use_figures
from ecglib.study.report._numbering import equation_of
from ecglib.study.report._pandoc import (
    TEMPLATES,
    Node,
    attributes,
    convert,
    node,
    raw_block,
    raw_inline,
    rewrite,
    words,
)

CONTENTS = ("--toc", "--toc-depth", "2")

_UNBROKEN_ROWS = 12  # a longer table may run over the page, and so leaves no large gap
_MEDIA_TYPES = {".svg": "svg+xml", ".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg"}


def for_pages(document: Node, suffix: str, build: Path) -> Node:
    """Copy the document for a paged format: figures of one type, and long words that can break."""

    def change(item: Node) -> list[Node] | None:
        if item["t"] == "Table":
            item["c"][3:5] = rewrite(item["c"][3:5], _with_breaks)
        return None

    copy = dict(rewrite(document, change))
    use_figures(copy["blocks"], suffix, build)
    return copy


def _with_breaks(item: Node) -> list[Node] | None:
    return [node("Str", _table_layout.breakable(item["c"]))] if item["t"] == "Str" else None


def write_html(document: Node, build: Path) -> None:
    """Write report.html, with its figures and style inside it."""

    def change(block: Node) -> list[Node] | None:
        if equation := equation_of(block):
            number = node("Plain", [node("Span", [attributes(), words(f"({equation[1]})")])])
            return [node("Div", [attributes(equation[0], "equation"), [*block["c"][1], number]])]
        if block["t"] == "Table":  # a browser shares out the width itself
            block["c"][2] = [[side, node("ColWidthDefault")] for side, _ in block["c"][2]]
            return [node("Div", [attributes("", "table"), [block]])]
        return None

    document = rewrite(document, change)
    use_figures(document["blocks"], ".svg", build)
    template = ("--template", str(TEMPLATES / "report.html"))
    options = ("--to", "html5", "--mathml", "--wrap", "none", "--standalone")
    page = convert(document, *options, *template, *CONTENTS, cwd=build)
    write_text(build / "report.html", _with_pictures(page, build))


def _with_pictures(page: str, build: Path) -> str:
    """Put each picture's file into the page, which takes Pandoc longer than all the rest."""

    def embedded(tag: re.Match[str]) -> str:
        file = build / tag[1]
        if file.suffix not in _MEDIA_TYPES or not file.is_file():
            raise EcgError(f"The report's picture {tag[1]:.80} is missing. Run again with --force.")
        content = base64.b64encode(file.read_bytes()).decode()
        return f'<img role="img" src="data:image/{_MEDIA_TYPES[file.suffix]};base64,{content}"'

    return re.sub(r'<img src="([^"]*)"', embedded, page)


def write_pdf(document: Node, build: Path) -> None:
    """Write report.pdf."""
    import matplotlib as mpl
    import typst

    def wrapped(opening: str, blocks: list[Node]) -> list[Node]:
        return [raw_block("typst", f"{opening}["), *blocks, raw_block("typst", "]")]

    def change(block: Node) -> list[Node] | None:
        if equation := equation_of(block):
            anchor, number, _ = equation
            return wrapped(f'#metadata(none) <{anchor}>\n#numbered("{number}")', block["c"][1])
        if block["t"] == "Table" and not _is_long_table(block):
            return wrapped("#whole", [block])
        if block["t"] == "Figure" and block["c"][0][0] in low:
            return wrapped("#low", [block])
        if block["t"] == "Div" and block["c"][0][0] == "refs":
            entries = [
                node(
                    "Para", [raw_inline("typst", f'#metadata(none)#label("{key}");'), *text[0]["c"]]
                )
                for (key, _, _), text in (entry["c"] for entry in block["c"][1])
            ]
            return wrapped("#references", entries)
        return None

    low = _figures_beside_long_tables(document["blocks"])
    document = rewrite(for_pages(document, ".svg", build), change)
    runs = groupby(document["blocks"], lambda block: block["t"] == "Header" and block["c"][0] == 1)
    document["blocks"] = [
        block for title, run in runs for block in (run if title else wrapped("#chapter", [*run]))
    ]
    template = ("--template", str(TEMPLATES / "report.typ"))
    source = convert(
        document, "--to", "typst-citations-smart", "--wrap", "none", *template, cwd=build
    )
    write_text(build / "report.typ", source)
    fonts = [str(Path(mpl.get_data_path(), "fonts", "ttf"))]  # for signs that the text font lacks
    try:
        typst.compile(str(build / "report.typ"), str(build / "report.pdf"), font_paths=fonts)
    except RuntimeError as error:
        raise EcgError(f"Typst could not write the PDF: {error}") from error


def _is_long_table(block: Node) -> bool:
    return block["t"] == "Table" and _table_layout.row_count(block) > _UNBROKEN_ROWS


def _figures_beside_long_tables(blocks: list[Node]) -> set[str]:
    """Return the figures of each section that has a long table. Taken alike, they stay in order."""
    sections: list[list[Node]] = [[]]
    for block in blocks:
        if block["t"] == "Header" and block["c"][0] <= 2:
            sections.append([])
        sections[-1].append(block)
    crowded = (section for section in sections if any(map(_is_long_table, section)))
    return {block["c"][0][0] for section in crowded for block in section if block["t"] == "Figure"}


def write_latex(document: Node, build: Path) -> None:
    """Write report.tex, for pdfLaTeX or XeLaTeX."""

    def change(item: Node) -> list[Node] | None:
        if equation := equation_of(item):
            anchor, number, formula = equation
            body = f"{formula['c'][1].strip()}\n\\tag{{{number}}}\\label{{{anchor}}}"
            return [raw_block("latex", f"\\begin{{equation}}\n{body}\n\\end{{equation}}")]
        if item["t"] == "Table":
            lines = min(_table_layout.row_count(item), _UNBROKEN_ROWS) + 8
            return [raw_block("latex", f"\\Needspace*{{{10 * lines}pt}}"), item]
        if item["t"] == "Str" and any(letter in _latex.COMMANDS for letter in item["c"]):
            return [raw_inline("latex", _latex.escape(item["c"]))]
        return None

    document = rewrite(for_pages(document, ".pdf", build), change)
    del document["meta"]["lang"]  # it would need a language pack
    variables = ("documentclass=report", "papersize=a4", "fontsize=11pt", "geometry=margin=25mm")
    source = convert(
        document,
        *("--to", "latex", "--standalone", "--top-level-division", "chapter", *CONTENTS),
        *("--include-in-header", str(TEMPLATES / "preamble.tex")),
        *(f"--variable={variable}" for variable in variables),
        cwd=build,
    )
    start = "\\begin{document}"
    write_text(build / "report.tex", source.replace(start, _latex.fallbacks(source) + start, 1))
