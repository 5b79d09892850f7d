import pandas as pd
import pytest

from ecglib.study import Chapter


class Page(Chapter):
    """A chapter that keeps its prose and tables for a test to read, and draws nothing."""

    def __init__(self):
        super().__init__("page")
        self.prose, self.blocks = "", {}

    def figure(self, *_, **__):
        pass

    def _emit(self, block, markdown=None):
        self.prose += block.get("markdown", "").replace("\\", "") + "\n"
        self.blocks[block.get("name")] = block

    def printed(self, name):
        return pd.DataFrame(self.blocks[name]["rows"], columns=self.blocks[name]["header"])


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Page()
