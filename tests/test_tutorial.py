"""The tutorial notebook runs in a real kernel."""

import nbformat
from nbclient import NotebookClient

from tests.support import ROOT


def test_every_cell_runs_cleanly_and_shows_a_table_or_a_figure(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    shown = [kind for output in outputs for kind in output.get("data", {})]
    assert (shown.count("image/png"), shown.count("text/html")) == (3, 5)
    assert (tmp_path / "sinr.pdf").read_bytes().startswith(b"%PDF")
