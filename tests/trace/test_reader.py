import gzip
import json
import os
import warnings
import zlib

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2dsim
from d2dsim import InputError
from d2dsim.trace import lines


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The bytes of a small trace with losses, and a name that is not ASCII."""
    path = tmp_path_factory.mktemp("reader") / "run.jsonl"
    overrides = {"link.1.name": "café [[{", "channel.loss": 0.2, "protocol.tolerance": 0.2}
    d2dsim.simulate(d2dsim.load_scenario("listed", overrides), path)
    return path.read_bytes()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read bytes as a trace; give its header, its records and whether it is complete."""
    path = tmp_path_factory.mktemp("reader") / "t.jsonl"

    def read(data):
        path.write_bytes(data)
        trace = d2dsim.read_trace(path)
        return trace.header, list(trace), trace.complete

    return read


def through_json(data, load=None, **dump):
    texts = (json.dumps(json.loads(line, **(load or {})), **dump) for line in data.splitlines())
    return "\n".join(texts).encode()


def with_line(data, number, text):
    rows = data.splitlines()
    return b"\n".join([*rows[: number - 1], text, *rows[number - 1 :]])


CHANGES = {
    "gzip under any name": gzip.compress,
    "two gzip members": lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
    "BOM": lambda data: b"\xef\xbb\xbf" + data,
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "empty lines": lambda data: b"\n" + data.replace(b"\n", b"\n \n"),
    "UTF-16": lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
    "sorted keys": lambda data: through_json(data, sort_keys=True),
    "pretty-printed": lambda data: through_json(data, indent=2),
    "floats only": lambda data: through_json(data, {"parse_int": float}),
    "no .0": lambda data: data.replace(b".0,", b",").replace(b".0}", b"}"),
    "unknown field": lambda data: data.replace(b'{"event"', b'{"new":[1],"event"'),
    "unknown event": lambda data: with_line(data, 3, b'{"event":"new","t_ns":0}'),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_trace_that_went_through_another_tool_reads_the_same(whole, read, change):
    assert read(change(whole)) == read(whole)
    assert read(whole)[2]


@given(share=st.floats(0, 1), packed=st.booleans())
def test_a_cut_off_trace_is_read_to_its_last_whole_record(whole, read, share, packed):
    data = gzip.compress(whole, mtime=0) if packed else whole
    data = data[: int(share * (len(data) - (12 if packed else 2)))]
    text = zlib.decompressobj(31).decompress(data) if packed else data
    count = whole[: len(text) + 1].count(b"\n")
    if count == 0:
        with pytest.raises(InputError, match="not a d2dsim trace"):
            read(data)
    else:
        header, records, _ = read(whole)
        assert read(data) == (header, records[: count - 1], False)


def test_gzip_that_fails_its_checksum_is_not_trusted(whole, read):
    stored = gzip.compress(whole, compresslevel=0)
    with pytest.raises(InputError, match="compressed data is damaged"):
        read(stored.replace(b'"power_w":0.1', b'"power_w":0.2', 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b"", "not a d2dsim trace: it is empty"),
        (lambda data: b"seed = 1\n", "not a d2dsim trace: it has no trace header"),
        (lambda data: b"\x89PNG\r\n\xff", "it has no trace header"),
        (lambda data: data.partition(b"\n")[2], "it has no trace header"),
        (lambda data: data[:200], "its header is cut off"),
        (lambda data: data.decode().encode("cp1252"), "its header is not UTF-8"),
        (lambda data: b"[" + b",".join(data.splitlines()) + b"]", "it is a JSON array"),
        (lambda data: b'{"format":"d2dsim-trace","version":5}', "version 5 is newer"),
        (lambda data: data.replace(b'"version":4', b'"version":0'), "no format version 0"),
        (lambda data: data.replace(b'"id":2', b'"id":5', 1), "its links are not the scenario's"),
        (lambda data: data.replace(b'"code":1,', b'"code":2,'), "a one-byte code of their own"),
        (lambda data: with_line(data, 4, b"oops"), "line 4: not a JSON object"),
        (lambda data: data.replace(b'"stage"', b'"Stage"'), "line 5: a damaged Stage record"),
        (lambda data: data.replace(b'r_w":0.0}', b'r_w":"NaN"}', 1), "a damaged power record"),
        (lambda data: data.replace(b'"node":1', b'"node":4', 1), "line 2: there is no node 4"),
        (lambda data: data.replace(b'"t_ns":0', b'"t_ns":7', 1), "line 3: t_ns = 0 cannot follow"),
        (lambda data: data + data.splitlines()[-1], "a record follows the end record"),
        (lambda data: with_line(data, 2, b"[" * 100_000), "line 2 is nested more than 128 deep"),
        (lambda data: b'{"a":' * 129 + b"1" + b"}" * 129, "line 1 is nested more than 128 deep"),
    ],
)
def test_what_is_wrong_with_a_file_is_named(whole, read, change, message):
    with pytest.raises(InputError, match=f"t.jsonl.*{message}"):
        read(change(whole))


def test_the_limit_on_a_line_holds_for_a_small_gzip_file(read):
    with pytest.raises(InputError, match="line 1 is longer than 64 MiB"):
        read(gzip.compress(b" " * (lines.MAX_LINE_BYTES + 1), compresslevel=1))


def test_what_is_no_file_is_refused(tmp_path):
    for path, cause in [(tmp_path / "x", "No such"), (tmp_path, ""), (os.devnull, "it is a pipe")]:
        with pytest.raises(InputError, match=f"cannot be read: {cause}"):
            d2dsim.read_trace(path)


def places_in(value):
    for key, each in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(each, dict | list):
            yield from places_in(each)


_ODD = [None, True, -1, 0, 2, 2.5, 70_000, 2**70, 1e308, "", "NaN", "multicast", [], [0], [[]], {}]


@settings(max_examples=200)
@given(data=st.data(), format=st.sampled_from(["csv", "perfetto", "pcapng"]))
def test_any_changed_value_ends_in_an_export_or_an_input_error(
    whole, tmp_path_factory, data, format
):
    rows = [json.loads(line) for line in whole.splitlines()]
    parts = [rows[0]["cell"], rows[0]["messages"], rows[0]["scenario"], *rows[1:]]
    holder, key = data.draw(st.sampled_from(list(places_in(data.draw(st.sampled_from(parts))))))
    holder[key] = data.draw(st.sampled_from(_ODD))
    path = tmp_path_factory.getbasetemp() / "changed.jsonl"
    path.write_text("\n".join(map(json.dumps, rows)))
    try:
        with warnings.catch_warnings(action="ignore", category=d2dsim.InputWarning):
            export = d2dsim.export(path, path.with_suffix(".out"), format=format)
    except InputError as error:
        assert "changed.jsonl" in str(error)
    else:
        assert export.complete == (rows[-1]["event"] == "end")


@settings(max_examples=200)
@given(share=st.floats(0, 1), cut=st.integers(0, 50), junk=st.binary(max_size=6), gz=st.booleans())
def test_any_damaged_bytes_end_in_finite_records_or_an_input_error(
    whole, read, share, cut, junk, gz
):
    data = gzip.compress(whole, mtime=0) if gz else whole
    at = int(share * len(data))
    try:
        header, records, _ = read(data[:at] + junk + data[at + cut :])
    except InputError as error:
        assert "t.jsonl" in str(error)
    else:
        assert json.dumps(msgspec.to_builtins([header, records]), allow_nan=False)


def test_a_trace_can_be_read_again_inside_a_loop_over_it(whole, tmp_path):
    (tmp_path / "run.jsonl").write_bytes(whole)
    trace = d2dsim.read_trace(tmp_path / "run.jsonl")
    records = list(trace)
    assert [record for record in trace if list(trace) == records] == records
    assert trace.complete
