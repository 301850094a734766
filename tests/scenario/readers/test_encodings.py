import codecs

import pytest

from d2dsim import InputError, InputWarning
from d2dsim.scenario.readers.encodings import MAX_FILE_BYTES, decode, read_text

TEXT = 'name = "café"\nseed = 2\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *((mark, name) for mark in ("", "\ufeff") for name in ("utf-8", "utf-16-le", "utf-16-be")),
        ("\ufeff", "utf-32-le"),
        ("\ufeff", "utf-32-be"),
        ("\ufeff\ufeff", "utf-8"),
    ],
)
def test_unicode_with_any_line_end_gives_the_same_text(mark, encoding, end):
    assert decode((mark + TEXT.replace("\n", end)).encode(encoding), "f") == TEXT


def test_a_code_page_is_read_as_windows_1252_but_not_silently():
    with pytest.warns(InputWarning, match='f is not UTF-8.*line 2 should not have "é"'):
        assert decode(("#\n" + TEXT).encode("cp1252"), "f") == "#\n" + TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode() + b"# \xe9", "f, line 3: this is not UTF-8"),
        (codecs.BOM_UTF8 + b"\r\r\xe9", "f, line 3: this is not UTF-8"),
        (TEXT.encode("utf-16")[:-1], "f, line 2: this is not UTF-16"),
        (b"name\n\x81", "f, line 2: this is not Windows-1252"),
        (b"PK\x03\x04\x14\x00", "save the sheet as CSV"),
        (b"\xd0\xcf\x11\xe0\xa1", "Excel or Word"),
        (b"\x1f\x8b\x08", "unpack it"),
        (b"seed = 1234\0", "zero bytes"),
    ],
)
def test_what_is_not_text_is_named(data, message):
    with pytest.raises(InputError, match=message):
        decode(data, "f")


def test_the_limit_on_size(tmp_path):
    path = tmp_path / "big"
    path.write_bytes(b"#" * MAX_FILE_BYTES)
    assert len(read_text(path)) == MAX_FILE_BYTES
    path.write_bytes(b"#" * (MAX_FILE_BYTES + 1))
    with pytest.raises(InputError, match="big: is larger than the limit of 16 MiB"):
        read_text(path)
