"""Every script that the manual or another script names is where it is said to be."""

import re

from tests.support import ROOT


def test_every_path_to_a_script_leads_to_one():
    texts = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("scripts/**/*.py")]
    named = {
        path
        for text in texts
        for path in re.findall(r"scripts/[\w/]+\.py", text.read_text("utf-8"))
    }
    assert "scripts/benchmarks/benchmark.py" in named
    assert [path for path in named if not (ROOT / path).is_file()] == []
