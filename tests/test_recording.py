"""A trace in memory, and what a notebook shows."""

import sys

import pytest

import d2dsim


@pytest.fixture(scope="module")
def trace():
    return d2dsim.record(d2dsim.load_scenario("faults"))


def test_a_recording_is_the_file_that_simulate_writes(trace, traced, tmp_path):
    result, path = traced("faults")
    trace.save(tmp_path / "saved.jsonl")
    assert trace.result == result and (tmp_path / "saved.jsonl").read_bytes() == path.read_bytes()


def test_whatever_takes_a_path_takes_a_recording(trace, tmp_path):
    assert d2dsim.replay(trace).ok and d2dsim.analyze(trace).complete
    assert d2dsim.read_trace(trace).header == trace.header
    assert d2dsim.export(trace, tmp_path / "run.csv", format="csv").complete
    assert d2dsim.plot(trace, tmp_path, figures=["price"]).files[0].exists()
    assert d2dsim.report(trace, tmp_path / "run.html").path.exists()


def test_the_frames_have_a_row_a_link_and_a_row_a_copy(trace):
    result, counts = trace.result, trace.result.messages
    assert result.to_pandas().power_w.tolist() == [link.power_w for link in result.links]
    copies = trace.to_pandas()
    fates = [(copies.fate == fate).sum() for fate in ("delivered", "lost", "in_flight")]
    assert fates == [counts.delivered, counts.lost, counts.in_flight]
    assert copies.drop_duplicates("id").bytes.sum() == counts.bytes


def test_the_absence_of_pandas_says_how_to_install_it(trace, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        trace.result.to_pandas()
    assert "<table>" in trace.result._repr_html_()


def test_they_show_briefly_and_a_name_stays_text():
    trace = d2dsim.record(d2dsim.load_scenario("listed", {"link.1.name": "<b>one</b>"}))
    assert max(len(repr(trace)), len(repr(trace.result))) < 120
    assert "&lt;b&gt;one" in trace.result._repr_html_() and "<table>" in trace._repr_html_()


@pytest.mark.parametrize("event", ["power", "transfer", "note", "deliver", "stage"])
def test_a_filtered_trace_is_damaged_for_every_reader(traced, tmp_path, event):
    _, path = traced("listed")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(line for line in lines if f'"event":"{event}"' not in line))
    assert d2dsim.analyze(path).damage and not d2dsim.replay(path).ok
    with pytest.warns(d2dsim.InputWarning, match="damaged"):
        d2dsim.export(path, tmp_path / "run.csv", format="csv")
    with pytest.warns(d2dsim.InputWarning, match="damaged"):
        d2dsim.read_trace(path).to_pandas()


def test_a_fault_after_the_end_gets_a_warning():
    late = {"fault": [{"link": 1, "start_ms": 5000}]}
    with pytest.warns(d2dsim.InputWarning, match="fault 1 has no effect.*5000 ms"):
        d2dsim.simulate(d2dsim.load_scenario("listed", late))
    with pytest.warns(d2dsim.InputWarning, match="fault 1 has no effect"):
        d2dsim.load_scenario("listed", late | {"timeline.duration_ms": 100})
