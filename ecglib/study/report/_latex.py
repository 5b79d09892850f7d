"""LaTeX: text that any engine prints letter for letter, and tables and macros for a thesis."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from ecglib._files import write_text
from ecglib.errors import EcgError
from ecglib.study._blocks import Block
from ecglib.study.report import _table_layout
from ecglib.study.report._pandoc import Node, convert, parse, raw_inline, rewrite

_ESCAPES = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_SYMBOLS = {
    "−": "-", "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "≠": r"\ne", "∞": r"\infty",
    "→": r"\rightarrow", "←": r"\leftarrow", "√": r"\surd", "∑": r"\sum", "∆": r"\Delta",
    "′": "'", "∼": r"\sim", "⋅": r"\cdot", "∈": r"\in", "⁻": "^-", "₀": "_0", "₁": "_1", "₂": "_2",
}  # fmt: skip
_SPACES = {"\u200b": r"\hspace{0pt}", "\u2009": r"\,", "\u202f": r"\,", "\u2011": r"\mbox{-}"}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"

_DIGITS = ("Zero", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")
_BREAK = "ECGLIBCAPTION"


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"\\{name.capitalize() if letter.isupper() else name}"


# The signs that Latin Modern's text fonts lack, by their commands.
COMMANDS = _SPACES | {
    letter: f"\\ensuremath{{{command}}}"
    for letter, command in (_SYMBOLS | {letter: _greek(letter) for letter in _GREEK}).items()
}


def escape(text: str) -> str:
    """Return LaTeX that prints `text`."""
    written = "".join(_ESCAPES.get(letter) or COMMANDS.get(letter, letter) for letter in text)
    return re.sub("-(?=-)", "-{}", written)


def fallbacks(source: str) -> str:
    """Return lines that make pdfLaTeX print the code of each letter that it has no shape for."""
    rare = sorted({ord(letter) for letter in source if letter > "\xff"})
    lines = [
        f"\\ifcsname u8:\\detokenize{{{chr(code)}}}\\endcsname\\else"
        f"\\DeclareUnicodeCharacter{{{code:04X}}}{{[U+{code:04X}]}}\\fi\n"
        for code in rare
    ]
    return f"\\ifPDFTeX\n{''.join(lines)}\\fi\n"


def macros(values: Mapping[str, Mapping[str, str]]) -> str:
    r"""Return a ``\newcommand`` per key number: ``stage.best_f1`` is ``\ecgStageBestFOne``."""
    lines: dict[str, str] = {}
    for stage, own in values.items():
        for name, text in own.items():
            parts = re.findall(r"[A-Za-z]+|\d", f"{stage} {name}")
            macro = "".join(_DIGITS[int(p)] if p.isdigit() else p[0].upper() + p[1:] for p in parts)
            if macro in lines:
                raise EcgError(
                    f"Two values would be the macro \\ecg{macro}. Rename {stage}.{name}."
                )
            lines[macro] = f"\\newcommand{{\\ecg{macro}}}{{{escape(text)}}} % {stage}.{name}\n"
    return "".join(lines.values())


def write_table_sources(stage: str, blocks: list[Block], folder: Path) -> None:
    """Write each table of a chapter as LaTeX, beside its CSV."""
    kinds = ("spare_table", "table")  # of the same name, the one that is printed is written last
    tables = [block for kind in kinds for block in blocks if block["kind"] == kind]
    if not tables:
        return

    def change(inline: Node) -> list[Node] | None:
        if inline["t"] == "Str":
            return [raw_inline("latex", escape(inline["c"]))]
        if inline["t"] != "Cite":
            return None
        keys = [citation["citationId"] for citation in inline["c"][0]]
        kind, _, name = keys[0].partition(":")
        word = {"tbl": "Table", "fig": "Figure", "eq": "Equation", "sec": "Chapter"}.get(kind)
        text = f"{word}~\\ref{{{kind}:{stage}.{name}}}" if word else f"\\cite{{{','.join(keys)}}}"
        return [raw_inline("latex", text)]

    document = parse("\n\n".join(f"{_BREAK} {table['caption']}" for table in tables))
    captions = convert(rewrite(document, change), "--to", "latex", "--wrap", "none").split(_BREAK)
    for table, caption in zip(tables, captions[1:], strict=False):
        heads = [f"\\caption{{{caption.strip()}}}\\label{{tbl:{stage}.{table['name']}}}"]
        pieces = _table_layout.fit(table)
        heads += [r"\caption[]{Continued.}"] * (len(pieces) - 1)
        text = "\n".join(map(_table, pieces, heads))
        write_text(folder / table["folder"] / f"{table['name']}.tex", text)


def _table(piece: _table_layout.Piece, caption: str) -> str:
    def row(cells: list[str]) -> str:
        sides = (r"\raggedleft" if numeric else r"\raggedright" for numeric in piece.numeric)
        texts = (escape(_table_layout.breakable(cell)) for cell in cells)
        return " & ".join(map("{} {}".format, sides, texts)) + " \\tabularnewline\n"

    columns = "".join(f"p{{\\dimexpr{width}\\linewidth-2\\tabcolsep}}" for width in piece.widths)
    size = "\\fontsize{8}{10}\\selectfont\\setlength{\\tabcolsep}{4pt}\n"
    head = f"\\toprule\n{row(piece.header)}\\midrule\n"
    body = "".join(map(row, piece.rows)) + "\\bottomrule\n"
    if len(piece.rows) <= _table_layout.LONG_TABLE_ROWS:
        return (
            f"% Needs booktabs.\n\\begin{{table}}[htbp]\n\\centering\n{caption}\n{size}"
            f"\\begin{{tabular}}{{{columns}}}\n{head}{body}\\end{{tabular}}\n\\end{{table}}\n"
        )
    return (
        f"% Needs booktabs and longtable.\n\\begingroup{size}"
        f"\\begin{{longtable}}{{{columns}}}\n{caption}\\\\\n{head}\\endfirsthead\n{head}\\endhead\n"
        f"{body}\\end{{longtable}}\n\\endgroup\n"
    )
