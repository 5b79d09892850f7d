"""The reproducibility appendix, as blocks like those of a stage's chapter."""

import json
import shlex
from typing import Any

from ecglib.study._blocks import Block, escape, one_line
from ecglib.study._checksums import digest

_LONGEST_VALUE = 260


def reproducibility(manifest: dict[str, Any]) -> list[Block]:
    """Return the blocks that say how the report was made, and how to make it again."""
    stages = manifest["stages"]
    commits = "".join(
        f" {owner} git commit is {escape(commit[:12])}"
        f"{', with uncommitted changes' if commit.endswith('-dirty') else ''}."
        for owner, key in (("The study's", "study"), ("The workbench's", "ecglib"))
        if (commit := manifest["git_commit"][key])
    )
    data = ", with `DATA` the folder of databases" if "DATA" in manifest["command"] else ""
    text = (
        f"# Reproducibility\n\nThis command regenerates the report{data}:\n\n"
        f"{_wrapped(manifest['command'])}\n\n"
        "`ecglib verify`, given the report's folder, recomputes every table and names any input, "
        "version or number that differs. The file `manifest.json` there has the checksum of each "
        f"input and output. The seed is {manifest['seed']} and the platform is "
        f"{escape(manifest['platform'])}.{commits} @tbl:stages lists the stages, @tbl:software "
        "the software, and @tbl:parameters the settings."
    )
    stage_rows = []
    for name, state in stages.items():
        files = sum(not key.startswith("dataset ") for key in state["inputs"])
        tables = {
            n: c
            for n, c in state["outputs"].items()
            if n.startswith("tables/") and n.endswith(".csv")
        }
        sums = [digest(state["inputs"])[:12], digest(tables)[:12]]
        stage_rows.append([name, f"{files:,}", *sums, f"{state['seconds']:.0f}"])
    packages = [f"{name} {version}" for name, version in manifest["versions"].items()]
    packages += [""] * (-len(packages) % 3)
    software_rows = [
        [cell for entry in packages[start : start + 3] for cell in entry.partition(" ")[::2]]
        for start in range(0, len(packages), 3)
    ]
    parameter_rows = [
        [name, "; ".join(f"{key}: {_short(value)}" for key, value in state["parameters"].items())]
        for name, state in stages.items()
        if state["parameters"]
    ]
    return [
        {"kind": "text", "markdown": text},
        _table(
            "stages",
            "The stages, with the start of a SHA-256 checksum of their inputs and of their tables.",
            ["Stage", "Input files", "Inputs", "Tables", "Run time (s)"],
            stage_rows,
            numeric=(1, 4),
        ),
        _table("software", "Versions of the software.", ["Package", "Version"] * 3, software_rows),
        _table(
            "parameters",
            "The parameters of each stage, defaults included.",
            ["Stage", "Parameters"],
            parameter_rows,
        ),
    ]


def _wrapped(command: list[str]) -> str:
    """Return an indented code block whose lines fit the page."""
    lines = [""]
    for word in (shlex.quote(one_line(word)) for word in command):
        if lines[-1] and len(lines[-1]) + len(word) > 68:
            lines.append("")
        lines[-1] += f" {word}"
    return "   " + " \\\n       ".join(lines)


def _short(value: Any) -> str:
    text = one_line(value) if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = text if isinstance(value, str) else text.replace('"', "")
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]} … (see manifest.json)"


def _table(
    name: str, caption: str, header: list[str], rows: list[list[str]], numeric: tuple[int, ...] = ()
) -> Block:
    flags = [column in numeric for column in range(len(header))]
    table = {"header": header, "rows": rows, "numeric": flags, "folder": "tables"}
    return {"kind": "table", "name": name, "caption": caption, **table}
