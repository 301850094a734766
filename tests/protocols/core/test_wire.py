import msgspec
import pytest

from d2dsim.trace.records import Send
from protocols.core import wire
from protocols.core.messages import Message, Order
from tests.support import of_type, recorded


def test_the_bytes_of_an_order_and_of_a_multicast():
    (layout,) = wire.WireFormat().layouts_of([Order])
    payload, tail = {"power_w": 0.5, "transfer": -2.0}, "3fe0000000000000c000000000000000"
    unicast = wire.encode(layout, wire.Address(3, 0, (258,), "unicast", 7), payload)
    assert unicast == bytes.fromhex("01 03 0000 0102 00000007" + tail)
    multicast = wire.encode(layout, wire.Address(1, 0, (1, 8, 10), "multicast", 7), payload)
    assert multicast == bytes.fromhex("01 01 0000 fffe 00000007 0002 8140" + tail)


@pytest.mark.parametrize("protocol", ["esem", "groves", "centralized", "ladder"])
def test_every_counted_size_is_the_length_of_the_encoding(protocol):
    result, header, records = recorded("faults", {"protocol.name": protocol})
    layouts, total = {layout.name: layout for layout in header.messages}, 0
    for send in of_type(records, Send):
        address = wire.Address(send.block, send.node, send.to, send.cast, send.seq)
        frame = wire.encode(layouts[send.type], address, msgspec.structs.asdict(send.payload))
        assert len(frame) == send.bytes
        total += len(frame)
    assert total == result.messages.bytes > 0


def test_a_field_that_the_wire_cannot_carry_is_named():
    class PreferenceSettings(Message, frozen=True):
        table: dict

    with pytest.raises(TypeError, match=r"PreferenceSettings\.table"):
        wire.WireFormat().layouts_of([PreferenceSettings])
