import json
import subprocess

import pandas as pd
import pytest

import d2dsim
from d2dsim.trace.records import Deliver, Send, Sense
from tests.support import of_type
from tests.views.runs import broadcasts, timeline


def events(trace, folder):
    d2dsim.export(trace, folder / "run.json", format="perfetto")
    return json.loads((folder / "run.json").read_text())["traceEvents"]


@pytest.mark.parametrize("run", [broadcasts, timeline])
def test_no_column_of_the_table_mixes_numbers_and_lists(run, tmp_path):
    d2dsim.export(run(), tmp_path / "run.csv", format="csv")
    table = pd.read_csv(tmp_path / "run.csv")
    assert len(table) == len(list(run()))
    assert table.gain.dropna().tolist() == pytest.approx([k.gain for k in of_type(run(), Sense)])
    assert table.interference_w.dtype == float
    assert not table.select_dtypes(exclude="number").isna().any(axis=None)
    to = [tuple(json.loads(each)) for each in table.to[table.event == "send"]]
    assert to == [send.to for send in of_type(run(), Send)]


def test_perfetto_has_an_arrow_for_each_copy_between_links(tmp_path):
    trace = broadcasts()
    flows = [event for event in events(trace, tmp_path) if event["ph"] in "sf"]
    nodes = [event["tid"] - event["pid"] - 1 for event in flows]
    senders = {send.id: send.node for send in of_type(trace, Send)}
    copies = [(senders[copy.id], copy.node) for copy in of_type(trace, Deliver)]
    assert list(zip(nodes[::2], nodes[1::2], strict=True)) == copies
    assert any(all(ends) for ends in copies)


def test_perfetto_has_the_negotiations_and_the_welfare(tmp_path):
    found, means = events(timeline(), tmp_path), timeline().result.timeline
    spans = [k for k in found if k.get("cat") == "negotiation" and k["name"] != "negotiation"]
    assert len(spans) == means.negotiations
    assert sum(span["dur"] for span in spans) / 2e6 == pytest.approx(means.negotiating_share)
    for stage in (event for event in found if event.get("cat") == "stage"):
        assert any(0 <= stage["ts"] - k["ts"] <= k["dur"] - stage["dur"] for k in spans)
    scores = {k["ts"]: k["args"]["welfare"] for k in found if k["name"] == "cell"}
    assert list(scores) == [10_000 * k for k in range(200)]
    assert sum(scores.values()) / 200 == pytest.approx(means.welfare)


@pytest.mark.parametrize("run", [broadcasts, timeline])
def test_wireshark_reads_every_frame_with_its_ends(run, tmp_path, tool):
    capture, script = d2dsim.export(run(), tmp_path / "run.pcapng", format="pcapng").files
    command = [tool("tshark"), "-X", f"lua_script:{script}", "-r", capture, "-T", "fields"]
    command += [f"-e{name}" for name in ("d2d.src", "d2d.dst", "frame.len", "_ws.lua.error")]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    groups = {"broadcast": 65535, "multicast": 65534}
    assert [line.split() for line in lines] == [
        [str(k.node), str(groups.get(k.cast, k.to[0])), str(k.bytes)] for k in of_type(run(), Send)
    ]
