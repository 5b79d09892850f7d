"""Number a chapter's sections, figures, tables and equations, and resolve references to them."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from ecglib.errors import unknown
from ecglib.study.report._author_text import NOT_RUN
from ecglib.study.report._pandoc import Node, attributes, link, node, rewrite, words

_KINDS = {"fig": "Figure", "tbl": "Table", "eq": "Equation", "sec": "Section"}
_EQUATION_LABEL = re.compile(r"\{#(eq:[\w.-]+)\}")
# An equation of the general methods, which authors may cite as a device chapter's own.
_MOVED_EQUATION = r"^eq:[\w-]+\.loa$", "eq:agreement_limits"


@dataclass
class Part:
    """Blocks that share one scope for their labels: a stage's chapter, or an author's file."""

    source: str  # what messages call it
    scope: str  # the stage's name; empty for the author's text
    blocks: list[Node]


@dataclass
class Numbering:
    """Counts through the document in order, and remembers each label's number and anchor."""

    labels: dict[str, tuple[str, str]] = field(default_factory=dict)
    _chapter: str = "0"
    _counts: Counter[str] = field(default_factory=Counter)
    _anchors: int = 0

    def number(self, part: Part, *, appendix: bool = False) -> None:
        """Write numbers and anchors into a part's headings, captions and equations."""

        def change(block: Node) -> list[Node] | None:
            match block["t"]:
                case "Header":
                    self._heading(block, part.scope, appendix)
                case "Figure" | "Table":
                    self._caption(block, part.scope)
                case "Para":
                    return self._equations(block["c"], part.scope)
            return None

        part.blocks = rewrite(part.blocks, change)

    def resolve(
        self,
        part: Part,
        keys: Collection[str],
        absent: Collection[str],
        fail: Callable[[str], None],
    ) -> None:
        """Turn ``@fig:name`` into links, and `fail` on a label or BibTeX key that is not there."""

        def reference(name: str) -> list[Node]:
            names = _scoped(name, part.scope), name, re.sub(*_MOVED_EQUATION, name)
            label = next((n for n in names if n in self.labels), None)
            if label is not None:
                text, anchor = self.labels[label]
                return [link(words(text), anchor)]
            if name.partition(":")[2].partition(".")[0] in absent:
                return words(NOT_RUN)
            fail(f"{part.source}: {unknown('label', name, self.labels)}")
            return [node("Strong", words("??"))]

        def change(inline: Node) -> list[Node] | None:
            if inline["t"] != "Cite":
                return None
            names = [citation["citationId"] for citation in inline["c"][0]]
            if all(name.partition(":")[0] in _KINDS and name not in keys for name in names):
                return [n for name in names for n in (*words(", "), *reference(name))][2:]
            for name in names:
                if name not in keys:
                    fail(f"{part.source}: {unknown('citation', name, sorted(keys))}")
                    return list(inline["c"][1])
            return None

        part.blocks = rewrite(part.blocks, change)

    def _mark(self, label: str, scope: str, text: str) -> str:
        self._anchors += 1
        anchor = f"ref{self._anchors}"
        if label:
            self.labels.setdefault(_scoped(label, scope), (text.replace(" ", "\xa0"), anchor))
        return anchor

    def _next(self, kind: str) -> str:
        self._counts[kind] += 1
        return f"{self._chapter}.{self._counts[kind]}"

    def _heading(self, header: Node, scope: str, appendix: bool) -> None:
        level, (label, classes, _), title = header["c"]
        if level > 2 or "unnumbered" in classes:
            header["c"][1] = attributes(self._mark(label, scope, "this section"))
            return
        if level == 2:
            number, kind = self._next("sec"), "Section"
        elif appendix:
            number = chr(ord(self._chapter) + 1) if self._chapter.isalpha() else "A"
            kind = "Appendix"
        else:
            number, kind = str(int(self._chapter) + 1), "Chapter"
        if level == 1:
            self._chapter, self._counts = number, Counter()
            if scope:  # a stage's chapter goes by the stage's name
                label, scope = f"sec:{scope}", ""
        anchor = self._mark(label, scope, f"{kind} {number}")
        prefix = f"Appendix {number}:" if kind == "Appendix" else number
        header["c"] = [level, attributes(anchor), [*words(f"{prefix} "), *title]]

    def _caption(self, block: Node, scope: str) -> None:
        kind = "fig" if block["t"] == "Figure" else "tbl"
        (label, classes, _), (_, caption) = block["c"][:2]
        text = caption[0]["c"] if caption else []
        if "continued" in classes:
            title = f"Table {self._chapter}.{self._counts[kind]}, continued."
            block["c"][0] = attributes()
        elif label or text:
            name = f"{_KINDS[kind]} {self._next(kind)}"
            block["c"][0] = attributes(self._mark(label, scope, name))
            title = f"{name}."
        else:
            return
        block["c"][1] = [
            None,
            [node("Plain", [node("Strong", words(title)), node("Space"), *text])],
        ]

    def _equations(self, inlines: list[Node], scope: str) -> list[Node] | None:
        """Give each displayed equation a block of its own, with its number."""
        blocks: list[Node] = []
        text: list[Node] = []
        waiting = list(inlines)
        while waiting:
            inline = waiting.pop(0)
            if inline["t"] != "Math" or inline["c"][0]["t"] != "DisplayMath":
                text.append(inline)
                continue
            label = ""
            while waiting and not label:
                found = waiting[0]["t"] == "Str" and _EQUATION_LABEL.fullmatch(waiting[0]["c"])
                if not found and waiting[0]["t"] not in ("Space", "SoftBreak"):
                    break
                label = found[1] if found else ""
                waiting.pop(0)
            number = self._next("eq")
            anchor = self._mark(label, scope, f"Equation {number}")
            equation = [[anchor, ["equation"], [["number", number]]], [node("Para", [inline])]]
            blocks += [node("Para", text)] * bool(text) + [node("Div", equation)]
            text = []
        return blocks + [node("Para", text)] * bool(text) if blocks else None


def equation_of(block: Node) -> tuple[str, str, Node] | None:
    """Return the anchor, number and formula of a numbered equation; None for any other node."""
    if block["t"] != "Div" or "equation" not in block["c"][0][1] or not block["c"][0][2]:
        return None
    return block["c"][0][0], block["c"][0][2][0][1], block["c"][1][0]["c"][0]


def _scoped(label: str, scope: str) -> str:
    """Turn ``fig:name`` into ``fig:stage.name``."""
    kind, _, name = label.partition(":")
    return f"{kind}:{scope}.{name}" if scope and "." not in name else label
