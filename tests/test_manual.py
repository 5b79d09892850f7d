"""The manual's snippets work as they are printed."""

import re
import shlex
import sys

import pytest
import typer
import yaml
from doc_snippets import ROOT, TUTORIALS, blocks, pictures, run_page

from ecglib.cli import _app
from ecglib.study._notebooks import read_notebook, stage_notebooks
from ecglib.study._study_file import parse_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def pages_with(language):
    chosen = [page for page in PAGES if language in dict(blocks(page))]
    return pytest.mark.parametrize("page", chosen, ids=lambda p: str(p.relative_to(ROOT)))


@pages_with("python")
def test_snippets_run_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("ECGLIB_DATA", raising=False)
    try:
        run_page(page, tmp_path)
    finally:
        for module in tmp_path.glob("*.py"):
            sys.modules.pop(module.stem, None)
    made = pictures(page, tmp_path).values()
    assert bool(made) == (page in TUTORIALS) and all(figure.is_file() for figure in made)


@pages_with("yaml")
def test_study_files_are_valid(page):
    for content in (yaml.safe_load(text) for kind, text in blocks(page) if kind == "yaml"):
        if isinstance(content, list) and isinstance(content[0], dict) and "stage" in content[0]:
            content = {"stages": content}
        if isinstance(content, dict) and "stages" in content:
            for spec in parse_study({"version": 1} | content, page.name).stages:
                if spec.stage:
                    read_notebook(stage_notebooks()[spec.stage]).check_keys(spec.parameters)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_commands_have_the_options_that_are_shown(page):
    text = page.read_text("utf-8").replace("\\\n", " ")
    for line in re.findall(r"(?m)(?:^ *|`)ecglib ((?:[a-z]+|--)[^`\n]*)", text):
        command, words = typer.main.get_command(_app), shlex.split(line, comments=True)
        while words and hasattr(command, "commands") and not words[0].startswith("-"):
            assert words[0] in command.commands, line
            command = command.commands[words.pop(0)]
        known = {"--help", *(flag for each in command.params for flag in each.opts)}
        assert set(re.findall(r"(?<![\w-])--[a-z-]+", " ".join(words))) <= known, line
