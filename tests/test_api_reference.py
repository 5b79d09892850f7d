"""The API reference is current and complete, and what the manual shows as printed is so."""

import doctest
import inspect
import re
import sys
from dataclasses import dataclass
from importlib import import_module

import numpy as np
import pytest
from api_reference import FOLDER, PACKAGES, borrowed, gaps, missing, page, public
from doc_snippets import blocks
from public_names import result_class

import ecglib

MOST_LINES, WIDEST = 35, 120
# Each class of result, with a package and a function that returns it.
RESULTS = {
    kind: (package, name)
    for package in reversed(PACKAGES)
    for name, thing in public(package).items()
    if (kind := result_class(thing))
}


@pytest.mark.parametrize("package", PACKAGES)
def test_the_page_is_current(package):
    written = (FOLDER / f"{package}.md").read_text("utf-8")
    assert written == page(package), "Run: python tools/api_reference.py"


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_has_its_parameters_its_result_and_an_example(package):
    assert missing(package) == []


def test_the_index_leads_to_every_page_and_every_short_name():
    index = (FOLDER.parent / "api.md").read_text("utf-8")
    linked = set(re.findall(r"\(api/([\w.]+)\.md\)", index))
    assert linked == set(PACKAGES) == {file.stem for file in FOLDER.iterdir()}
    assert not [name for name in ecglib.__all__ if f"`ecglib.{name}" not in index]


def test_no_package_of_the_library_lacks_a_page():
    folders = [file.parent for file in FOLDER.parents[1].glob("ecglib/**/__init__.py")]
    names = {".".join(folder.relative_to(FOLDER.parents[1]).parts[1:]) for folder in folders}
    for name in names - {"", *PACKAGES}:
        if not name.startswith(("cli", "plots", "stages", "widgets")):
            assert not getattr(import_module(f"ecglib.{name}"), "__all__", None), name


@pytest.mark.parametrize("kind", RESULTS, ids=lambda kind: kind.__name__)
def test_a_result_prints_in_a_few_lines(kind, monkeypatch):
    package, name = RESULTS[kind]
    function, results = public(package)[name], []

    def keeping(*args, **keywords):
        results.append(function(*args, **keywords))
        return results[-1]

    home = sys.modules[function.__module__]
    for module in (home, import_module(f"ecglib.{package}"), ecglib):
        if getattr(module, name, None) is function:
            monkeypatch.setattr(module, name, keeping)
    scope = dict(vars(home))
    for example in doctest.DocTestParser().get_examples(inspect.getdoc(function)):
        if not (results or example.options.get(doctest.SKIP) or example.exc_msg):
            exec(example.source, scope)
    assert results, f"No example of {name} calls it."
    lines = repr(results[0]).splitlines()
    assert len(lines) <= MOST_LINES and max(map(len, lines)) <= WIDEST, lines
    assert not re.search(r"array\(|\d\.\d{9}", "\n".join(lines)), lines


def test_each_kind_of_gap_in_a_docstring_is_found():
    @dataclass
    class Wall:
        values: np.ndarray

    Wall.__module__ = "ecglib"

    def careless(signal, fs: float) -> Wall:
        """Do something.

        Parameters
        ----------
        signal, rate
            The samples and their rate.

        Examples
        --------
        >>> careless(np.zeros(3), WIDEST)  # doctest: +SKIP
        """

    assert list(gaps(careless)) == [
        "its example uses WIDEST, which no package exports",
        "fs not described",
        "rate described, but no parameter",
        "no Returns, with a type and a description",
        "its result, Wall, has no short repr (see ecglib/_brief.py)",
        "no example that runs",
    ]
    assert list(gaps(Wall)) == ["no summary", "values not described", "no example that runs"]


def test_an_example_gets_the_imports_that_its_module_gave_it():
    assert borrowed(ecglib.write) == {
        "Path": "from pathlib import Path",
        "Recording": "from ecglib.recording import Recording",
        "np": "import numpy as np",
        "write": "from ecglib.io import write",
    }


@pytest.mark.parametrize("name", ["statistics", "formats", "text-files", "data"])
def test_the_output_under_a_snippet_is_what_it_prints(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    found, scope = blocks(FOLDER.parent / f"{name}.md"), {}
    last = max(place for place, (language, _) in enumerate(found) if language == "text")
    for language, text in found[: last + 1]:
        if language == "python":
            exec(text, scope)
        elif language == "text":
            assert capsys.readouterr().out.split() == text.split()
