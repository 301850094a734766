import gzip
import json
import tracemalloc

import pytest
from typer.testing import CliRunner

import d2dsim
from d2dsim.cli import app
from tests.support import cli
from tests.views.export.exports import events, lines_of, rewrite

every_format = pytest.mark.parametrize("format", ["csv", "perfetto", "pcapng"])


def exported(trace, out, format):
    return d2dsim.export(trace, out, format=format).files[0].read_bytes()


def test_the_command_writes_a_capture_and_its_dissector(traced, tmp_path):
    traced("listed")
    done = cli("export", "run.jsonl", "--format", "pcapng", "--out", "new/x.pcapng", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == "Wrote new/x.pcapng\nWrote new/x.lua\n"
    assert 'Proto("d2d"' in (tmp_path / "new/x.lua").read_text()


def test_the_command_exports_a_cut_off_trace_with_exit_1(traced, tmp_path):
    _, path = traced("listed")
    whole, data = exported(path, tmp_path / "whole.csv", "csv"), path.read_bytes()
    path.write_bytes(data := data[: len(data) * 2 // 3])
    done = cli("export", path, "--format", "csv", "--out", tmp_path / "cut.csv")
    lines = data.count(b"\n")
    assert done.returncode == 1
    assert done.stderr == f"warning: {path} is incomplete; it was exported up to line {lines}\n"
    assert (tmp_path / "cut.csv").read_bytes().splitlines() == whole.splitlines()[:lines]


@every_format
def test_a_trace_that_lost_records_is_called_damaged(traced, tmp_path, format):
    _, path = traced("listed")
    header, records = lines_of(path)
    rewrite(path, header, [record for record in records if record["event"] != "power"])
    with pytest.warns(d2dsim.InputWarning, match="is damaged"):
        done = CliRunner().invoke(
            app, ["export", str(path), "--format", format, "--out", str(tmp_path / "out")]
        )
    assert done.exit_code == 1


@every_format
def test_a_trace_with_only_its_header_is_incomplete(traced, tmp_path, format):
    _, path = traced("listed")
    rewrite(path, lines_of(path)[0], [])
    with pytest.warns(d2dsim.InputWarning, match="up to line 1$"):
        assert not d2dsim.export(path, tmp_path / "out", format=format).complete


@every_format
def test_gzip_on_either_side_changes_nothing(traced, tmp_path, format):
    plain = exported(traced("listed")[1], tmp_path / "a", format)
    packed = d2dsim.read_trace(traced("listed", name="run.jsonl.gz")[1])
    assert gzip.decompress(exported(packed, tmp_path / "b.out.gz", format)) == plain
    assert (tmp_path / "b.lua").exists() == (format == "pcapng")


def test_a_tool_that_writes_every_number_as_a_float_changes_no_byte_of_a_capture(traced, tmp_path):
    _, path = traced(None, {"protocol.name": "ladder", "population.count": 4})
    before = exported(path, tmp_path / "a", "pcapng")
    header, *records = (json.loads(line, parse_int=float) for line in path.read_text().splitlines())
    assert exported(rewrite(path, header, records), tmp_path / "b", "pcapng") == before


@pytest.mark.parametrize(
    ("name", "out", "format", "message"),
    [
        ("run.jsonl", "run.jsonl", "csv", "this is the input"),
        ("run.lua", "run.pcapng", "pcapng", "run.lua: this is the input"),
        ("run.jsonl", "x.lua", "pcapng", "name a file such as run.pcapng"),
        ("run.jsonl", ".", "pcapng", "name a file such as run.pcapng"),
        ("run.jsonl", ".", "csv", "cannot be written"),
        ("run.jsonl", "x", "pcap", "one of csv, perfetto, pcapng. Did you mean pcapng"),
    ],
)
def test_a_refused_export_writes_nothing(traced, tmp_path, name, out, format, message):
    _, path = traced("listed", name=name)
    before = path.read_bytes()
    with pytest.raises(d2dsim.InputError, match=message):
        d2dsim.export(path, tmp_path / out, format=format)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_only_a_dissector_that_d2dsim_wrote_is_replaced(traced, tmp_path):
    _, path = traced("listed")
    (script := tmp_path / "run.lua").write_text("print('mine')")
    with pytest.raises(d2dsim.InputError, match=r"run\.lua: .*d2dsim did not write"):
        exported(path, tmp_path / "run.pcapng", "pcapng")
    assert (sorted(tmp_path.iterdir()), script.read_text()) == ([path, script], "print('mine')")
    script.write_text("-- The d2d protocol of one d2dsim trace. Load it with: ...")
    exported(path, tmp_path / "run.pcapng", "pcapng")
    assert 'Proto("d2d"' in script.read_text()


def test_a_capture_goes_to_a_stream_without_a_dissector(traced, tmp_path):
    _, path = traced("listed")
    with (tmp_path / "log").open("wb") as log, pytest.warns(d2dsim.InputWarning, match="no diss"):
        export = d2dsim.export(path, f"/dev/fd/{log.fileno()}", format="pcapng")
    assert len(export.files) == 1
    assert (tmp_path / "log").read_bytes() == exported(path, tmp_path / "x", "pcapng")


@pytest.mark.parametrize(
    ("format", "event", "change", "message"),
    [
        ("csv", "send", {"payload": {"price": "high"}}, "needs the f64 field price"),
        ("csv", "send", {"type": "other"}, 'no message of type "other"'),
        ("pcapng", "send", {"payload": None}, "needs the f64 field price"),
        ("pcapng", "send", {"bytes": 19}, "bytes = 19, but this price takes 18"),
        ("pcapng", "send", {"to": []}, "cannot go to"),
        ("pcapng", "send", {"to": [10**12], "cast": "multicast"}, "cannot go to"),
        ("pcapng", "send", {"seq": -1}, "does not fit in a frame"),
        ("pcapng", "deliver", {"id": -1}, "there is no send -1"),
        ("perfetto", "deliver", {"id": 99}, "there is no send 99"),
        ("perfetto", "send", {"id": 2**70}, "out of range"),
        ("perfetto", "open", {"block": 9}, "there is no block 9"),
    ],
)
def test_a_damaged_record_is_named_and_an_earlier_export_stays(
    traced, tmp_path, format, event, change, message
):
    _, path = traced("listed")
    before = exported(path, tmp_path / "out", format)
    header, records = lines_of(path)
    (record := events(records, event)[0]).update(change)
    with pytest.raises(d2dsim.InputError, match=f"line {records.index(record) + 2}: .*{message}"):
        exported(rewrite(path, header, records), tmp_path / "out", format)
    assert (tmp_path / "out").read_bytes() == before


@every_format
def test_memory_grows_by_a_few_bytes_a_record(traced, tmp_path, format):
    def measure(rounds):
        fixed = {"protocol.price_update": "fixed", "protocol.price_step": 1e-9}
        _, path = traced("listed", fixed | {"protocol.max_rounds": rounds})
        export = d2dsim.export
        tracemalloc.start()
        export(path, tmp_path / "out", format=format)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak, path.read_bytes().count(b"\n")

    (small, few), (large, many) = measure(150), measure(750)
    assert (large - small) / (many - few) < 20
