"""The manual's `sh` and `python` blocks run, in order, in an empty folder for each page."""

import re
import subprocess
import sys
from itertools import groupby

import msgspec
import pytest

import d2dsim
from d2dsim import extend, result
from d2dsim.analysis.invariants import INVARIANTS
from d2dsim.trace.records import Record
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.stem
)
def test_the_examples_run(page, tmp_path, with_kelly):
    for language, run in groupby(blocks(page, "sh", "python"), key=lambda block: block[0]):
        script = tmp_path / "example"
        script.write_text("\n".join(code for _, code in run), "utf-8")
        shell = ["bash", "-eo", "pipefail"] if language == "sh" else [sys.executable]
        done = subprocess.run(
            [*shell, script], cwd=tmp_path, env=with_kelly, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [p.name for p in PAGES[1:] if f"({p.relative_to(ROOT)})" not in prose(PAGES[0])] == []


def test_the_tutorial_quotes_the_real_auction():
    source, excerpts = (
        (ROOT / "scripts/kelly/kelly.py").read_text(),
        blocks(ROOT / "docs/guide/changing.md", "py"),
    )
    assert len(excerpts) == 3
    assert all(code in source for _, code in excerpts)


def test_every_field_record_and_invariant_is_described():
    def missing(names, page):
        return [name for name in names if f"`{name}`" not in prose(ROOT / "docs" / page)]

    parts = [
        each
        for each in vars(result).values()
        if isinstance(each, type) and issubclass(each, msgspec.Struct)
    ]
    assert (
        missing([name for part in parts for name in part.__struct_fields__], "reference/results.md")
        == []
    )
    for record in Record.__args__:
        assert (
            missing(
                [record.__struct_config__.tag, *record.__struct_fields__],
                "reference/trace-format.md",
            )
            == []
        )
    assert missing(INVARIANTS, "guide/replay.md") == []


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)[`(]", prose(ROOT / "docs/reference/api.md")))
    assert {*d2dsim.__all__, *extend.__all__} - listed == set()
