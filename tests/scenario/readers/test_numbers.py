import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2dsim.scenario.readers.numbers import readings


def values(text):
    return [each.value for each in readings(text)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-85", [-85]),
        ("\u221285,5", [-85.5]),
        ("\u2013 85.5", [-85.5]),
        ("+.5", [0.5]),
        ("5.", [5]),
        ("0,125", [0.125]),
        ("1,250E\u221203", [0.00125]),
        ("1234,567", [1234.567]),
        ("1,2345", [1.2345]),
        ("1,234.5", [1234.5]),
        ("1.234,5", [1234.5]),
        ("1\u202f234,5", [1234.5]),
        ("1'234", [1234]),
        ("1.234.567", [1234567]),
        ("\uff11\uff0e\uff15", [1.5]),
        ("1,234", [1.234, 1234]),
        ("-12.500", [-12.5, -12500]),
    ],
)
def test_readings(text, expected):
    assert values(text) == expected


@pytest.mark.parametrize(
    "text", ["", "-", ".", "e5", "nan", "inf", "1_0", "10²", "1.2.3", "1,234,5", "1 2", "5%", "--1"]
)
def test_what_is_no_number_has_no_reading(text):
    assert values(text) == []


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_any_float_is_read_back_exactly_with_either_mark(number, mark):
    assert values(repr(number).replace(".", mark))[0] == number
