"""Roles that keep their own time get the analysis, the verdicts, the figures and the exports."""

import json

import pytest
from msgspec.structs import astuple

import d2dsim
from d2dsim import extend, registries
from d2dsim.trace.records import Power
from tests.support import of_type, violations
from tests.views.runs import recording

MS = 1_000_000


class Token(extend.Message, frozen=True):
    laps: int


class Ring(extend.LinkRole):
    """Three links pass a token round twice. Each holds it for 4 ms, and then takes full power."""

    def run(self):
        for lap in range(2):
            if lap or self.id != 1:
                yield extend.Receive()
            yield extend.Sleep(4)
            yield extend.SetPower(0.1)
            yield extend.Note("lap", {"lap": lap})
            if (lap, self.id) != (1, 3):
                yield extend.Transmit(Token(lap), to=self.id % 3 + 1)


@pytest.fixture
def ring(monkeypatch):
    monkeypatch.setitem(registries.MECHANISMS, "ring", extend.Mechanism(None, Ring, (Token,)))
    trace = recording(None, {"protocol.name": "ring", "population.count": 3})
    monkeypatch.undo()
    return trace


def test_the_analysis_of_links_with_no_microbs(ring):
    analysis = d2dsim.analyze(ring)
    assert (analysis.damage, analysis.rounds, analysis.slowest_rounds) == (None, 0, ())
    assert astuple(analysis.critical_path) == (0, 0, 0, 0, 0, (6 * 4 + 5) * MS, 0, 0)
    assert {name: each.sent for name, each in analysis.by_direction.items()} == {"sidelink": 5}
    assert [link.up_sent for link in analysis.links] == [2, 2, 1]


def test_what_is_not_promised_is_not_held_but_a_limit_still_breaks(ring, tmp_path, monkeypatch):
    monkeypatch.setattr("d2dsim.views.report.reporting.names_for", lambda header: [])
    report = d2dsim.report(ring, tmp_path / "ring.html")
    assert [k.name for k in report.invariants if k.held] == ["copies", "causality"]
    assert all(k.ok and (k.held or k.inapplicable) for k in report.invariants)
    assert report.path.read_text().count("does not apply") == 5

    records = list(ring)
    of_type(records, Power)[-1].power_w = 0.2
    assert list(violations(ring.header, records)) == ["budget"]


def test_frames_between_links_are_drawn_and_exported(ring, tmp_path):
    (axes,) = d2dsim.figure(ring, "sequence").axes
    lanes = [each.get_text() for each in axes.get_yticklabels()]
    arrows = [k for each in axes.collections for k in getattr(each, "get_segments", list)()]
    assert [(t0, lanes[int(a)], t1, lanes[int(b)]) for (t0, a), (t1, b) in arrows] == [
        (5 * hop + 4, f"link {hop % 3 + 1}", 5 * hop + 5, f"link {(hop + 1) % 3 + 1}")
        for hop in range(5)
    ]
    written = {
        format: d2dsim.export(ring, tmp_path / format, format=format).files[0].read_bytes()
        for format in ("csv", "pcapng", "perfetto")
    }
    assert b"send 3, attempt 1: delivered to 1" in written["pcapng"]
    assert written["csv"].count(b",token,") == 5
    events = json.loads(written["perfetto"])["traceEvents"]
    assert {f"link {k} lap" for k in (1, 2, 3)} <= {k["name"] for k in events if k["ph"] == "C"}


@pytest.mark.parametrize(
    ("protocol", "inapplicable"),
    [("posted_price", {"budget", "once", "books", "no_loss"}), ("standing_bids", {"no_loss"})],
)
def test_a_continuous_protocol(protocol, inapplicable):
    timeline = {"duration_ms": 1500, "arrivals_per_s": 3, "mean_stay_s": 1}
    cell = {"population.count": 4, "channel.loss": 0.1, "compute": {"link_ms": 1, "center_ms": 1}}
    trace = recording(None, cell | {"protocol.name": protocol, "timeline": timeline})
    analysis, findings = d2dsim.analyze(trace), d2dsim.replay(trace)
    assert (analysis.damage, findings.ok) == (None, True)
    assert analysis.messages.bytes == trace.result.messages.bytes
    assert {k.name for k in findings.invariants if k.inapplicable} - {"fresh"} == inapplicable
