"""`diff` finds the first record in which two traces differ."""

import pytest

import d2dsim


def record(overrides=None):
    return d2dsim.record(d2dsim.load_scenario("listed", overrides))


def test_a_trace_is_the_same_as_itself_and_as_its_file(tmp_path):
    trace = record()
    trace.save(tmp_path / "run.jsonl.gz")
    for other in trace, tmp_path / "run.jsonl.gz":
        found = d2dsim.diff(trace, other)
        assert (found.same, found.first_ms, found.keys) == (True, None, {})


def test_the_earlier_of_the_two_records_gives_the_time():
    quick = record()
    slow = record({"channel.delay_ms": 4})
    found = d2dsim.diff(quick, slow)
    assert (found.same, found.first_ms, d2dsim.diff(slow, quick).first_ms) == (False, 1, 1)
    assert found.parting.events[1] == "at 4 ms, send 1 (price from microBS) reaches link 1"
    assert found.keys == {"channel.delay_ms": (1, 4)}
    assert found.figures["duration_ms"] == (quick.result.duration_ms, 4 * quick.result.duration_ms)


def test_a_payload_that_differs_is_named():
    found = d2dsim.diff(record(), record({"link.2.epsilon": 0.9}))
    assert found.parting.field == "send.payload.power_w"
    assert found.parting.events[0].startswith("at 3 ms, link 2 sends demand power_w=")
    assert list(found.keys) == ["link.2.epsilon"]


def test_a_cut_trace_is_refused(tmp_path):
    path = tmp_path / "cut.jsonl"
    record().save(path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:20]))
    with pytest.raises(d2dsim.InputError, match="is incomplete: it is cut off after line 20"):
        d2dsim.diff(record(), path)
