"""A table's text, whether its file is text or an Excel workbook."""

import csv
import io
import re
import warnings
import zipfile

from d2dsim.errors import InputError, InputWarning, shown
from d2dsim.scenario.readers.encodings import decode

_MAX_UNPACKED_BYTES = 256 << 20
_MAX_CELLS = 10_000_000
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"')
_CONTENT = re.compile(rb"<(?:\w+:)?(?:v|is|f)[ >]")
_NO_VALUE = re.compile(
    rb'<c r="(\w+)"(?:[^>]* t="e"|(?![^>]* t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>)'
)


def is_workbook(data: bytes) -> bool:
    """Whether a file that starts so is a ZIP archive, as .xlsx is."""
    return data.startswith(b"PK\x03\x04")


def table_text(data: bytes, name: str, most_values: int = _MAX_CELLS) -> str:
    """The decoded text, or a workbook's first visible sheet that is not empty, as CSV."""
    if not is_workbook(data):
        return decode(data, name)
    from python_calamine import CalamineWorkbook

    try:
        sheets = _filled_sheets(data, name)
        if not sheets:
            return ""
        first, xml = next(iter(sheets.items()))
        _check_cells(xml, f"{name}, sheet {shown(first)}", most_values)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        rows = book.get_sheet_by_name(first).to_python(skip_empty_area=False)
    except InputError:
        raise
    except Exception:  # zipfile alone has five kinds of error for damage.
        raise InputError(f"{name}: is not a sound .xlsx workbook; save the sheet as CSV") from None
    if len(sheets) > 1:
        message = f"{name} has {len(sheets)} sheets, and only {shown(first)} was read"
        warnings.warn(f"{message}. To read another, move it first", InputWarning, stacklevel=2)
    text = io.StringIO()
    for row in rows:
        cells = (repr(cell).removesuffix(".0") if type(cell) is float else cell for cell in row)
        csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def _filled_sheets(data: bytes, name: str) -> dict[str, bytes]:
    """The XML of each visible sheet that is not empty, by its name, in the order of the tabs."""
    from xml.etree.ElementTree import fromstring

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(f"{name}: unpacks to over 256 MiB; save the one sheet as CSV")
        parts = {part.lower(): part for part in archive.namelist()}
        relations = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {each.get("Id"): each.get("Target", "") for each in relations}
        sheets = {}
        for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            keys = {key.rpartition("}")[2]: value for key, value in sheet.items()}
            if keys.get("state", "visible") == "visible":
                target = targets[keys["id"]].lower().lstrip("/").removeprefix("xl/")
                sheets[keys["name"]] = archive.read(parts[f"xl/{target}"])
    return {sheet: xml for sheet, xml in sheets.items() if _CONTENT.search(xml)}


def _check_cells(xml: bytes, place: str, most_values: int) -> None:
    """Calamine reads a failed formula as an empty cell, and fills in all up to a far one."""
    if (count := xml.count(b"<v>")) > most_values:
        raise InputError(f"{place}: has {count:,} values; the limit is {most_values:,}")
    if found := _NO_VALUE.search(xml):
        raise InputError(
            f"{place}, cell {found[1][:12].decode()}: has an error, or a formula that was "
            "never worked out. Mend or clear it, and save the workbook in a spreadsheet"
        )
    cells = _CELL.findall(xml)
    letters = max((each for each, _ in cells), key=lambda c: (len(c), c), default=b"")
    width = sum(26**k * (letter - 64) for k, letter in enumerate(reversed(letters)))
    if width * max((int(row) for _, row in cells), default=0) > _MAX_CELLS:
        raise InputError(f"{place}: has cells far outside its table; save the table as CSV")
