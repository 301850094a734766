import pytest

from d2dsim.views.spreadsheet import inert


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-cam", "@SUM(A1)", "  =1", "\t1", "\r1", "\uff1d1"]
)
def test_text_that_could_start_a_formula_gets_an_apostrophe(text):
    assert inert(text) == "'" + text


@pytest.mark.parametrize("text", ["", "cam-1", "a=b", " cam", "'quoted"])
def test_other_text_is_unchanged(text):
    assert inert(text) == text
