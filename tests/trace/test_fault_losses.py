from collections import Counter

from msgspec.structs import replace
from safety.draws import draw_basic_scenario

import d2dsim
from d2dsim.trace.fault_losses import FaultLosses
from d2dsim.trace.records import Drop, Send
from tests.support import of_type


def test_the_faults_give_an_old_traces_drops_the_reasons_that_the_wire_gives_today():
    found = Counter()
    for number in range(120):
        table = draw_basic_scenario(number)
        if not table["fault"] or table["population"]["count"] > 8:
            continue
        trace = d2dsim.record(d2dsim.load_scenario(table))
        losses = FaultLosses(replace(trace.header, version=3))
        sends = {send.id: send for send in of_type(trace, Send)}
        for drop in of_type(trace, Drop):
            old = replace(drop, reason="outage") if drop.reason == "crash" else drop
            send = sends[drop.id]
            assert losses.reason(old, send.node, send.t_ns) == drop.reason, (number, drop)
            found[drop.reason] += 1
    assert min(found[reason] for reason in ("crash", "outage", "loss")) > 10
