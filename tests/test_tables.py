import io
import re

from d2dsim.tables import Column, as_html, tabulate, text_column, write_text

CELLS = {text_column("name"): lambda k: k[0], Column("power", "mW"): lambda k: k[1]}
TABLE = tabulate("<Links>", [("[red]<b>\x1b", 1.234567), ("b", None)], CELLS, ["A & B."])


def test_the_terminal_gets_aligned_columns_and_no_markup():
    file = io.StringIO()
    write_text(TABLE, file)
    title, headings, units, _, first, second, note = file.getvalue().splitlines()
    assert (title, note) == ("<Links>", "A & B.")
    assert (headings.split(), units.split()) == (["name", "power"], ["mW"])
    assert (first.split(), second.split()) == ([r"[red]<b>\x1b", "1.2346"], ["b", "-"])
    assert len({len(line.rstrip()) for line in (headings, units, first, second)}) == 1


def test_html_has_the_same_cells_as_text():
    html = as_html(TABLE)
    assert re.findall("<td[^>]*>(.*?)</td>", html) == [r"[red]&lt;b&gt;\x1b", "1.2346", "b", "-"]
    assert "<caption>&lt;Links&gt;</caption>" in html
    assert "power<br>mW" in html
    assert "A &amp; B." in html
