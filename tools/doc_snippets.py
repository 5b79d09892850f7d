"""Run the snippets of a page of the manual. As a script, it redraws the tutorials' pictures.

A block whose first line is a comment with a file's name is saved as that file. The other Python
blocks of a page run in order, in one namespace. Shell blocks run in the tutorials only.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))

_PICTURE_WIDTH = 1100


def blocks(page: Path) -> list[tuple[str, str]]:
    """Return the language and the text of each fenced block."""
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", page.read_text("utf-8"))


def run_page(page: Path, folder: Path) -> None:
    """Do in `folder` what a reader of the page would do."""
    namespace: dict[str, Any] = {"__name__": "__main__"}
    with chdir(folder):
        for language, text in blocks(page):
            if named := re.match(r"(?:#|<!--) (\w+\.\w+)(?: -->)?\n", text):
                Path(named[1]).write_text(text[named.end() :], "utf-8")
            elif language == "python":
                exec(compile(text, page.name, "exec"), namespace)
            elif language == "sh" and page in TUTORIALS:
                for line in text.splitlines():
                    subprocess.run([sys.executable, "-m", *shlex.split(line)], check=True)


def pictures(page: Path, folder: Path) -> dict[Path, Path]:
    """Return each picture of a tutorial, with the figure of its run that it is made from."""
    found = re.findall(r"images/(tutorial-(\w+)-(\w+\.png))", page.read_text("utf-8"))
    return {
        ROOT / "docs" / "images" / name: folder / "report" / stage / "figures" / figure
        for name, stage, figure in found
    }


if __name__ == "__main__":
    for tutorial in TUTORIALS:
        with tempfile.TemporaryDirectory() as scratch:
            sys.path.insert(0, scratch)
            run_page(tutorial, Path(scratch))
            for target, source in pictures(tutorial, Path(scratch)).items():
                picture = Image.open(source).convert("RGB")
                picture.thumbnail((_PICTURE_WIDTH, 2 * _PICTURE_WIDTH))
                picture.quantize(128).save(target, optimize=True)
