"""The parts of a report that no stage writes: abstract, introduction, methods and conclusions."""

import html
import re

from pypdf import PdfReader

from ecglib.beats import _model_card
from ecglib.io import database_records
from ecglib.study._data_description import describe_records
from ecglib.study.report._author_text import REFERENCES

CELLS = [
    "md:# Trial\n\n## Aim\n\nIt is judged as in @sec:limits.",
    "parameters:label: str = 'ours'",
    """
    import pandas as pd
    from ecglib.study import Chapter
    chapter = Chapter("trial", globals())
    chapter.question("Does {label} work?", label=label)
    chapter.describe(chapter.dataset("cohort"))
    chapter.value("label", label)
    chapter.finding("A finding on {label}.", label=label)
    if label != "ours":
        chapter.headline("A headline on {label}.", label=label)
    """,
    "md:## Discussion\n\nComputed words.",
    """
    chapter.table("kept", pd.DataFrame({"n": [1]}), "A table in the discussion.")
    chapter.table("spare", pd.DataFrame({"unprinted": [7]}), report=False)
    from matplotlib.figure import Figure
    chapter.figure("spare", Figure((2, 1)), "An unprinted figure.", report=False)
    chapter.conclusion("So {label} works.", label=label)
    """,
    "md:## Limits\n\nSee @tbl:kept.",
]
MINE = "*my* <b>method</b>"
STAGES = [
    {"notebook": "trial.ipynb"},
    {"notebook": "trial.ipynb", "name": "own", "title": "Own", "parameters": {"label": MINE}},
]


def read(project):
    """Return the report's text by chapter."""
    page = (project.out / "report.html").read_text("utf-8")
    page = re.sub(r"(?s)<nav.*?</nav>", "", page).replace("<h2>Abstract</h2>", "<h1>Abstract</h1>")
    parts = re.split(r"<h1[^>]*>(.*?)</h1>", page)[3:]
    texts = [" ".join(html.unescape(re.sub(r"<[^>]*>", "", part)).split()) for part in parts]
    return dict(zip(texts[::2], texts[1::2], strict=True))


def test_the_report_argues_from_its_chapters_and_the_author_can_replace_each_part(project):
    project.notebook("trial", CELLS)
    project.study(STAGES)
    assert "Warning" not in project.run("--format", "pdf")
    text = read(project)
    assert list(text)[:6] == [
        "Abstract",
        "1 Introduction",
        "2 General methods",
        "3 Trial",
        "4 Own",
        "5 Conclusions",
    ]
    assert text["Abstract"].startswith(f"Own. A headline on {MINE}. A finding on")
    assert f"Does ours work? (Chapter 3) Does {MINE} work? (Chapter 4)" in text["1 Introduction"]
    assert "draws on 3 records from the study’s own files." in text["1 Introduction"]
    assert "inconclusive" in text["2 General methods"] and "U-Net" not in text["2 General methods"]
    assert text["5 Conclusions"].startswith(f"Trial. So ours works. Own. So {MINE} works.")
    assert "So ours works" not in text["3 Trial"] and "unprinted" not in str(text)
    pages = [page.extract_text() for page in PdfReader(project.out / "report.pdf").pages]
    assert "Abstract" in pages[1] and "Contents" in pages[1]  # which would leave it nearly blank

    for name, words in {
        "start": "My start.",
        "end": "@tbl:own.spare @fig:own.spare",
        "talk": "On {{own.label}}.",
    }.items():
        (project.folder / f"{name}.md").write_text(words)
    report = {"introduction": "start.md", "conclusions": "end.md"}
    project.study(STAGES, report=report | {"discussions": {"own": "talk.md"}})
    assert project.run().count("unchanged") == 2
    text = read(project)
    assert (text["1 Introduction"], text["5 Conclusions"]) == ("My start.", "Table A.1 Figure 4.1")
    assert "unprinted figure" in text["4 Own"] and "unprinted" not in text["3 Trial"]
    assert text["Appendix A: Long tables"] == "Table A.1. Spare. unprinted 7"
    assert "Computed words" in text["3 Trial"] and "Computed words" not in text["4 Own"]
    assert f"4.2 Discussion On {MINE}." in text["4 Own"] and "Limits See Table 4.1" in text["4 Own"]

    (project.folder / "end.md").write_text("# Discussion and conclusions\n\nMy end.")
    project.study(STAGES, report={"introduction": False, "sections": ["end.md"]})
    project.run()
    assert list(read(project))[1:5] == [
        "1 Trial",
        "2 Own",
        "3 Discussion and conclusions",
        "Appendix A: General methods",
    ]

    project.study(STAGES, report={"discussions": {"onw": "talk.md"}})
    assert "did you mean 'own'" in project.run(status=1)


def test_a_number_stays_whole_and_a_built_in_crash_keeps_its_exception_out_of_the_report(project):
    words = " ".join(f"{'i' * (n % 7 + 1)} 1234.5 ms" for n in range(200))
    crash = """
    import ecglib
    from ecglib.study import Chapter

    def too_short(record):
        try:
            ecglib.delineate(ecglib.phantom.simulate(duration=3).recording.lead("II"), 500, "dwt")
        except ecglib.EcgError:
            return None

    chapter = Chapter("trial")
    chapter.map(too_short, chapter.dataset("cohort"))
    """
    project.notebook("trial", [f"md:# Trial\n\n{words}", crash])
    project.study(STAGES[:1])
    project.run("--format", "pdf")
    text = "\n".join(page.extract_text() for page in PdfReader(project.out / "report.pdf").pages)
    assert len(re.findall(r"1234\.5[ \xa0]ms", text)) == 200
    assert "wavelet delineator crashed on 3 of 3 records" in " ".join(read(project).values())
    assert "ValueError" not in text
    assert "ValueError" in (project.out / "trial/tables/built_in_crashes.csv").read_text("utf-8")


def test_the_description_of_the_networks_follows_the_model_card():
    text = " ".join((REFERENCES / "networks.md").read_text("utf-8").split())
    for parts, sentence in [
        (("training", "validation"), r"trained on (\d+) .*?, (\d+) of LUDB .*?, (\d+) of the QT"),
        (("test",), r"holds out (\d+) .*?, (\d+) of LUDB and (\d+) of the QT"),
    ]:
        counts = [len(_model_card.records(name, *parts)) for name in ("mitdb", "ludb", "qtdb")]
        assert [int(n) for n in re.search(sentence, text).groups()] == counts


def test_participants_are_counted_by_subject(data_dir):
    # MIT-BIH's directory: 100 is a man of 69, 101 a woman of 75, and 201 and 202 a man of 68.
    text = describe_records(
        database_records("mitdb", data_dir, records=[*["100", "101", "201", "202"]])
    )
    assert "4 records (3 subjects)" in text and "1 female and 2 male" in text
    assert "from 68 to 75 years (median 69)" in text
