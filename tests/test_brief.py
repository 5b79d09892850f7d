from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from IPython.lib.pretty import pretty

import ecglib
from ecglib._brief import brief, cell


@brief
@dataclass
class Result:
    value: object
    notes: tuple = ()
    absent: None = None
    _model: object = field(default="private")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1 / 3, "0.3333"),
        (np.float32(-0.0), "0"),
        (999.96, "1,000"),
        (np.array(2.5), "2.5"),
        (np.int64(650_000), "650,000"),
        (np.nan, "nan"),
        (np.True_, "yes"),
        (np.zeros((5000, 12)), "array of 5,000 x 12"),
        (pd.DataFrame({"a": [1, 2]}), "table of 2 x 1"),
        ({"N": (10, 1)}, "N: (10, 1)"),
        (["x" * 100], "1 item"),
        ((), "none"),
        ("two\nlines", "two lines"),
        (Result(1), "Result"),
    ],
)
def test_a_value_takes_one_short_line(value, text):
    assert cell(value) == text


def test_private_and_absent_fields_have_no_row_and_many_notes_are_counted():
    lines = repr(Result(0.5, tuple("abcdefg"))).splitlines()
    assert lines == ["Result", "  value  0.5", *"abcd", "3 more notes are in .notes."]


def test_a_users_text_is_no_markup_in_jupyter():
    html = Result("<script>$x$", ("<img src=x>",))._repr_html_()
    assert "<script" not in html and "<img" not in html
    assert "&lt;script&gt;" in html and "mathjax_ignore" in html


def test_a_named_tuple_stays_a_tuple_and_ipython_prints_its_table():
    @brief
    class Pair(NamedTuple):
        low: float
        high: float

    assert Pair(1 / 3, 2.0) == (1 / 3, 2.0)
    assert pretty(Pair(1 / 3, 2.0)) == "Pair\n  low   0.3333\n  high  2"


@pytest.mark.parametrize(
    ("form", "title", "first"),
    [
        ("difference", "(test minus reference)", "bias 15.0"),
        ("ratio", "(test / reference)", "mean ratio 1.1"),
        ("percentile", "(test minus reference)", "median 15.0"),
    ],
)
def test_limits_of_agreement_say_what_their_numbers_are(form, title, first):
    reference = np.array([50.0, 100, 200, 250])
    result = ecglib.bland_altman(1.1 * reference, reference, list("aabb"), form=form)
    lines = [" ".join(line.split()) for line in repr(result).splitlines()]
    assert lines[:2] == [f"Agreement in 4 pairs from 2 subjects {title}", "estimate 95 % CI"]
    assert lines[2].startswith(first)


def test_devices_that_agree_exactly_still_print():
    assert "0.00 to 0.00" in repr(ecglib.bland_altman([1, 2, 3], [1, 2, 3]))
