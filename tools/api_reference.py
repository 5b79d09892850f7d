"""Write the API reference in docs/api/ from the docstrings.

    python tools/api_reference.py                      rewrite the pages
    python tools/api_reference.py --missing            list what the docstrings lack, by package
    python tools/api_reference.py --missing io stats   the same, for these packages only

A page holds the names in a package's `__all__`, and the classes of their results. Docstrings are
in NumPy's style. A constant is described by the comment above it. An example may use the names of
its own module, and the page adds the imports for them.
"""

import argparse
import ast
import doctest
import inspect
import itertools
import re
import subprocess
import sys
import textwrap
import typing
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from public_names import arguments, is_ours, result_class
from statsmodels.tools.docstring import NumpyDocString

from ecglib._aliases import _declared

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "api"
PACKAGES = (
    "errors",
    "leads",
    "recording",
    "io",
    "filters",
    "noise",
    "stats",
    "beats",
    "waves",
    "sync",
    "vcg",
    "measures",
    "motion",
    "phantom",
    "phantom.model",
    "phantom.stream",
    "study",
)
_NAMED = ("Parameters", "Other Parameters", "Attributes")
_LISTS = (*_NAMED, "Returns", "Yields", "Raises", "Warns")
_TEXTS = ("Warnings", "Notes", "Examples", "References")
_WIDTH = 100


@cache
def public(package: str) -> dict[str, Any]:
    """Return a package's public names, without those that have moved out of it."""
    module = import_module(f"ecglib.{package}")
    names = set(module.__all__) & set(dir(module))
    return {name: getattr(module, name) for name in sorted(names, key=str.lower)}


@cache
def unnamed_results(package: str) -> dict[str, type]:
    """Return the classes that a package's functions return, but that no package exports."""
    exported = [thing for each in PACKAGES for thing in public(each).values()]
    results = filter(None, map(result_class, public(package).values()))
    return {kind.__name__: kind for kind in results if all(kind is not e for e in exported)}


def members(kind: type) -> dict[str, Any]:
    """Return the public methods and properties that a class defines, or has from a private base."""
    found = {}
    for base in reversed(kind.__mro__):
        if base is kind or (is_ours(base) and base.__name__.startswith("_")):
            found |= vars(base)
    kinds = property | cached_property | classmethod | staticmethod
    return {
        name: getattr(kind, name)
        for name, member in found.items()
        if name[0] != "_"
        and not name.startswith("model_")  # pydantic's hooks
        and (inspect.isfunction(member) or isinstance(member, kinds))
    }


def _is_documented_by_docstring(thing: Any) -> bool:
    return inspect.isroutine(thing) or inspect.isclass(thing)


def _parsed(thing: Any) -> NumpyDocString:
    text = inspect.getdoc(thing) or ""
    made_up = inspect.isclass(thing) and text.startswith(f"{thing.__name__}(")  # by dataclass
    return NumpyDocString("" if made_up else text)


def _comment(package: str, name: str) -> str:
    """Return the comment on the lines above the assignment of a constant."""
    module = import_module(f"ecglib.{package}")
    home = import_module(_declared(module).get(name, module.__name__))
    found = re.search(rf"(?m)((?:^# .*\n)*)^{name}\b *[:=]", inspect.getsource(home))
    return " ".join(line[2:] for line in found[1].splitlines()) if found else ""


def _described(doc: NumpyDocString, *sections: str) -> list[str]:
    entries = [entry for section in sections for entry in doc[section] if entry.desc]
    return [name.strip(" *\\") for entry in entries for name in entry.name.split(",")]


def borrowed(thing: Any) -> dict[str, str | None]:
    """Return the import of each name that the examples take from their module. None if private."""
    thing = getattr(thing, "fget", None) or getattr(thing, "func", thing)
    scope = vars(sys.modules[thing.__module__])
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(thing) or "")
    used, bound = set(), set()
    for node in ast.walk(ast.parse("".join(example.source for example in examples))):
        if isinstance(node, ast.Name):
            (used if isinstance(node.ctx, ast.Load) else bound).add(node.id)
        elif isinstance(node, ast.alias):
            bound.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.arg | ast.FunctionDef | ast.ClassDef):
            bound.add(node.arg if isinstance(node, ast.arg) else node.name)
    return {name: _import_of(name, scope[name]) for name in sorted((used - bound) & set(scope))}


def _import_of(name: str, value: Any) -> str | None:
    if inspect.ismodule(value):
        parent, _, last = value.__name__.rpartition(".")
        if last != name:
            return f"import {value.__name__} as {name}"
        return f"from {parent} import {name}" if parent else f"import {name}"
    for package in PACKAGES:
        if public(package).get(name) is value:
            return f"from ecglib.{package} import {name}"
    home = getattr(value, "__module__", "ecglib").partition("._")[0]
    return None if home.startswith("ecglib") else f"from {home} import {name}"


# What is missing


def missing(package: str) -> list[str]:
    """Return a line for each public name of a package whose documentation lacks something."""
    found = {}
    for name, thing in (public(package) | unnamed_results(package)).items():
        if not _is_documented_by_docstring(thing):
            told = isinstance(thing, tuple | Mapping) or _comment(package, name)
            found[name] = [] if told else ["no comment above it that says what it is"]
            continue
        found[name] = list(gaps(thing, example=name in public(package)))
        for key, member in members(thing).items() if inspect.isclass(thing) else ():
            found[f"{name}.{key}"] = list(gaps(member, in_full=False))
    return [f"{name}: {'; '.join(lacks)}" for name, lacks in found.items() if lacks]


def gaps(thing: Any, *, in_full: bool = True, example: bool = True) -> Iterator[str]:
    """Yield what a docstring lacks. For a method a summary will do, but no half of a section."""
    try:
        doc, imports = _parsed(thing), borrowed(thing)
    except (ValueError, SyntaxError) as error:
        yield f"the docstring does not parse ({error})"
        return
    if not any(doc["Summary"]):
        yield "no summary"
    if private := [name for name, line in imports.items() if not line]:
        yield f"its example uses {', '.join(private)}, which no package exports"
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return
    taken = inspect.signature(thing).parameters
    if in_full or doc["Parameters"]:
        told = _described(doc, *_NAMED)
        if untold := [n for n in taken if n not in ("self", *told) and n[0] != "_"]:
            yield f"{', '.join(untold)} not described"
    open_ended = any(each.kind is each.VAR_KEYWORD for each in taken.values())
    if not open_ended and (stale := [n for n in _described(doc, "Parameters") if n not in taken]):
        yield f"{', '.join(stale)} described, but no parameter"
    if not in_full:
        return
    if inspect.isfunction(thing):
        returns = thing.__annotations__.get("return") not in (None, "None", typing.NoReturn)
        if returns and not any(entry.desc for entry in doc["Returns"] + doc["Yields"]):
            yield "no Returns, with a type and a description"
        if (kind := result_class(thing)) and not prints_briefly(kind):
            yield f"its result, {kind.__name__}, has no short repr (see ecglib/_brief.py)"
    lines = [*doc["Extended Summary"], *doc["Examples"]]
    calls = [line for line in lines if re.match(r" *>>> (?!import |from )", line)]
    if example and not any("+SKIP" not in line for line in calls):
        yield "no example that runs"


def prints_briefly(kind: type) -> bool:
    """Tell whether we wrote a class's `__repr__`, rather than Python or pydantic."""
    code = getattr(inspect.unwrap(kind.__repr__), "__code__", None)
    return bool(code) and is_ours(kind.__repr__) and Path(code.co_filename).is_file()


# The pages


@cache
def _homes() -> dict[str, str]:
    """Return the page of each name that is on one page only, and is no ordinary word."""
    pairs = [(name, each) for each in PACKAGES for name in public(each) | unnamed_results(each)]
    names = [name for name, _ in pairs]
    return {n: each for n, each in pairs if names.count(n) == 1 and re.search("[A-Z_]", n)}


class _Page:
    """Turns the docstrings of one package into Markdown."""

    def __init__(self, package: str) -> None:
        self.package = package
        self.unlinked: set[str] = set()
        self.imports: list[str] = []  # those that the next example needs

    def blocks(self) -> Iterator[str]:
        things = public(self.package) | unnamed_results(self.package)
        yield f"# `ecglib.{self.package}`"
        yield "<!-- tools/api_reference.py writes this page. Edit the docstrings, and run it. -->"
        yield from self.text(inspect.getdoc(import_module(f"ecglib.{self.package}")).splitlines())
        yield "The [index](../api.md) has the conventions and the other packages."
        rows = [f"| [`{n}`](#{n.lower()}) | {self.summary(n, t)} |" for n, t in things.items()]
        yield "\n".join(["| Name | Summary |", "|---|---|", *rows])
        for name, thing in things.items():
            yield f"## `{name}`"
            yield from self.entry(name, thing)

    def summary(self, name: str, thing: Any) -> str:
        self.unlinked = set(_homes())
        if _is_documented_by_docstring(thing):
            text = " ".join(_parsed(thing)["Summary"])
        else:
            text = _comment(self.package, name).partition(". ")[0].rstrip(".") or "A constant"
            text += "."
        return self.inline(text).replace("|", r"\|")

    def entry(self, name: str, thing: Any) -> Iterator[str]:
        if not _is_documented_by_docstring(thing):
            self.unlinked = {name}
            yield from self.text([_comment(self.package, name)])
            if isinstance(thing, tuple | Mapping):
                label = "Its keys are" if isinstance(thing, Mapping) else "It holds"
                yield _wrapped(f"{label} {', '.join(f'`{item}`' for item in thing)}.")
            return
        if name in public(self.package):
            yield _signature(f"ecglib.{self.package}.{name}", thing)
            if getattr(import_module("ecglib"), name, None) is thing:
                yield f"Also available as `ecglib.{name}`."
        if inspect.isclass(thing) and (base := thing.__base__.__name__) in _homes():
            yield f"A kind of {self.link(base)}, whose members it has too."
        yield from self.docstring(name, thing)
        if not inspect.isclass(thing):
            return
        described = _described(_parsed(thing), *_NAMED)
        for key, member in members(thing).items():
            if callable(member) or key not in described:
                yield f"### `{name}.{key}`"
                if callable(member):
                    yield _signature(f"{name}.{key}", member)
                yield from self.docstring(name, member)

    def docstring(self, name: str, thing: Any) -> Iterator[str]:
        doc = _parsed(thing)
        self.unlinked = {name, *_described(doc, *_NAMED)}
        self.imports = _merged(filter(None, borrowed(thing).values()))
        yield from self.text([*doc["Summary"], "", *doc["Extended Summary"]])
        for section in _LISTS:
            if doc[section]:
                yield f"**{section}**"
                yield "\n".join(map(self.item, doc[section]))
        if doc["See Also"]:
            names = [f"`{each}`" for group, _ in doc["See Also"] for each, _ in group]
            yield self.inline(f"See also {', '.join(names)}.")
        for section in _TEXTS:
            if doc[section]:
                yield f"**{section}**"
                yield from self.text(doc[section])

    def item(self, entry: Any) -> str:
        names = ", ".join(f"`{name.strip()}`" for name in entry.name.split(",") if name)
        kind = entry.type and self.link(entry.type)
        head = f"{names} ({kind})" if names and kind else names or kind
        body = "\n\n".join(self.text(entry.desc))
        gap = "\n\n" if body.startswith(("- ", "```")) else " "
        return f"- {head}{f':{gap}' * bool(body)}{textwrap.indent(body, '  ')[2 * (gap == ' ') :]}"

    def text(self, lines: list[str]) -> Iterator[str]:
        """Yield paragraphs of prose, with examples and indented blocks in fences."""
        for filled, group in itertools.groupby(lines, key=lambda line: bool(line.strip())):
            if not filled:
                continue
            block = list(group)
            start = next((i for i, x in enumerate(block) if x.lstrip()[:3] == ">>>"), len(block))
            prose, example = "\n".join(block[:start]), "\n".join(block[start:])
            if prose.startswith("  "):
                yield f"```text\n{textwrap.dedent(prose)}\n```"
            elif prose:
                yield self.inline(re.sub("::$", ":", prose))
            if example:
                shown = re.sub(r"doctest: \+SKIP", "not run", textwrap.dedent(example))
                shown = re.sub(r" *# doctest:.*|<BLANKLINE>", "", shown)
                yield "\n".join(["```pycon", *self.imports, shown, "```"])
                self.imports = []

    def inline(self, text: str) -> str:
        """Link the names in backquotes, and keep the rest from being read as markup."""
        parts = re.split(r"(``.+?``|`[^`]+`)", text, flags=re.S)
        parts[::2] = [re.sub(r"([*<$])", r"\\\1", part) for part in parts[::2]]
        parts[1::2] = [self.link(part.strip("`")) for part in parts[1::2]]
        return "".join(parts)

    def link(self, code: str) -> str:
        name = code.rpartition(".")[2] if code.startswith("ecglib.") else code
        if name in self.unlinked or name not in _homes():
            return f"`{code}`"
        page = "" if _homes()[name] == self.package else f"{_homes()[name]}.md"
        return f"[`{code}`]({page}#{name.lower()})"


def _merged(imports: Iterable[str]) -> list[str]:
    """Return imports as lines of an example, with one for all the names from a package."""
    names = defaultdict(list)
    for line in sorted(imports, key=lambda line: (line.startswith("from"), line)):
        start, _, name = line.rpartition(" ") if line.startswith("from") else (line, "", "")
        names[start].append(name)
    return [f">>> {start} {', '.join(each)}".rstrip() for start, each in names.items()]


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _signature(name: str, thing: Any) -> str:
    shown = re.sub(r"(, )?\b_\w+=\w+", "", arguments(thing))  # private fields
    return f"```text\n{_wrapped(name + shown, '    ')}\n```"


def page(package: str) -> str:
    """Return the Markdown of one package, with its examples laid out as `make lint` wants."""
    text = "\n\n".join(_Page(package).blocks()) + "\n"
    ruff = [sys.executable, "-m", "ruff", "format", "--stdin-filename", FOLDER / f"{package}.md"]
    return subprocess.check_output(ruff, input=text, encoding="utf-8", cwd=FOLDER.parent)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--missing", action="store_true", help="list gaps, and write nothing")
    parser.add_argument("packages", nargs="*", metavar="PACKAGE", help="by default, all")
    given = parser.parse_args()
    packages = [name.removeprefix("ecglib.") for name in given.packages] or PACKAGES
    if wrong := set(packages) - set(PACKAGES):
        parser.error(f"no package {', '.join(sorted(wrong))}. Choose from {', '.join(PACKAGES)}.")
    if given.missing:
        lines = [f"ecglib.{package}.{line}" for package in packages for line in missing(package)]
        print(*lines or ["Nothing is missing."], sep="\n")
        return bool(lines)
    FOLDER.mkdir(exist_ok=True)
    for package in packages:
        (FOLDER / f"{package}.md").write_text(page(package), "utf-8", newline="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
