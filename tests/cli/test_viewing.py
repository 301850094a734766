"""`analyze`, `plot` and `report` on the command line."""

import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import d2dsim
from d2dsim.cli import app
from d2dsim.views.figures.catalog import FIGURES
from tests.analysis import edits
from tests.support import ROOT, cli


def invoke(*arguments):
    """Run a command in this process, which saves loading Matplotlib each time."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def rows(output):
    return [line.split() for line in output.splitlines()]


def test_analyze_prints_tables_with_names_as_text(traced):
    links = [{"name": "[bold]a\x1b[2J", "gain_db": -80}, {"gain_db": -85}]
    result, path = traced(None, {"link": links, "channel.model": "radio"})
    done = invoke("analyze", path)
    assert done.exit_code == 0
    assert "[bold]a\\x1b[2J" in done.stdout
    assert "\x1b" not in done.stdout
    parts = [["queueing"], ["transmission"], ["processing"], ["timeouts"]]
    assert sum(float(row[1]) for row in rows(done.stdout) if row[:1] in parts) == result.duration_ms
    assert json.loads(invoke("analyze", path, "--json").stdout) == d2dsim.analyze(path).to_dict()


def test_several_traces_stand_side_by_side(traced):
    results, paths = zip(
        traced(name="a"), traced("lte", {"protocol.name": "ladder"}, "b"), strict=True
    )
    table = rows(invoke("analyze", *paths).stdout)
    assert table[0] == list(map(str, paths))
    assert ["messages", *(str(result.messages.sent) for result in results)] in table
    ladders = sum(line.get("type") == "ladder" for line in edits.load(paths[1]))
    assert ["ladder", "sent", "0", str(ladders)] in table
    documents = json.loads(invoke("analyze", *paths, "--json").stdout)["traces"]
    assert [(k["trace"], k["protocol"]) for k in documents] == [
        (str(paths[0]), "esem"),
        (str(paths[1]), "ladder"),
    ]


def test_plot_lists_its_files_and_its_help_names_every_figure(traced, tmp_path):
    chosen = "--figure sequence --figure map --node 2 --start-ms 1 --end-ms 9 --format svg"
    done = invoke("plot", traced("listed")[1], "--out", tmp_path, *chosen.split())
    assert (done.exit_code, done.stdout) == (0, f"{tmp_path / 'sequence.svg'}\n")
    assert done.stderr == "The map is left out, because the links have no positions.\n"
    assert all(name in invoke("plot", "--help").stdout for name in FIGURES)


def test_report_says_where_it_is_and_fails_on_a_broken_invariant(traced, tmp_path, monkeypatch):
    monkeypatch.setattr("d2dsim.views.report.reporting.names_for", lambda header: [])
    monkeypatch.chdir(tmp_path)
    _, path = traced("listed")
    done = invoke("report", path, "--out", "page.html")
    assert (done.exit_code, done.stdout) == (0, f"The report is {tmp_path / 'page.html'}\n")
    lines = edits.load(path)
    edits.first(lines, "transfer")["amount"] = 5
    done = invoke("report", edits.store(path, lines), "--out", "page.html")
    assert done.exit_code == 1
    assert "broken: books" in done.stderr


@pytest.mark.parametrize(
    "command", ["analyze --json", "plot --figure price --out .", "report --out page.html"]
)
def test_a_flawed_trace_exits_1_and_another_file_is_refused(traced, tmp_path, monkeypatch, command):
    monkeypatch.setattr("d2dsim.views.report.reporting.names_for", lambda header: [])
    monkeypatch.chdir(tmp_path)
    lines = edits.load(path := traced()[1])
    done = invoke(*command.split(), edits.cut(path))
    assert (done.exit_code, bool(done.stdout)) == (1, True)
    assert "is incomplete" in done.stderr

    lines.remove(edits.first(lines, "send", type="demand"))
    done = invoke(*command.split(), edits.store(path, lines))
    assert done.exit_code == 1
    assert "is damaged: line" in done.stderr

    path.write_text("seed = 1\n")
    with pytest.raises(d2dsim.InputError, match="not a d2dsim trace"):
        invoke(*command.split(), path)


def test_a_file_that_is_no_trace_exits_2():
    refused = cli("analyze", ROOT / "setup.cfg")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "not a d2dsim trace" in refused.stderr


def test_analyze_loads_no_drawing_library(traced):
    code = (
        "import sys, d2dsim.cli; d2dsim.cli.app(sys.argv[1:], standalone_mode=False);"
        "sys.exit(bool({'matplotlib', 'jinja2', 'scipy'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", code, "analyze", traced("listed")[1]]
    assert subprocess.run(command, capture_output=True, cwd=ROOT).returncode == 0


def test_computing_shows_in_the_listing_the_state_and_perfetto(traced, tmp_path):
    result, path = traced("listed", {"compute": {"link_ms": 2, "center_ms": 0.5}})
    listed = CliRunner().invoke(app, ["replay", str(path), "--node", "1", "--until", "6ms"]).output
    lines = listed.splitlines()
    assert "after 2 ms of computing" in lines[1]
    assert "after 0.5 ms of computing" in lines[2]
    assert listed.count("computing until 7.5 ms") == 3

    d2dsim.export(path, tmp_path / "run.json", format="perfetto")
    events = json.loads((tmp_path / "run.json").read_text())["traceEvents"]
    signs = [({"b": -1, "e": 1}[k["ph"]], k["ts"]) for k in events if k.get("cat") == "compute"]
    assert sum(sign * t_us for sign, t_us in signs) == result.rounds * (3 * 2000 + 500)
