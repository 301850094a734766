"""The invariants of an `[assignment]`: `room` and `floor`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from d2dsim.analysis.message_checks import Fail
from d2dsim.trace import records
from d2dsim.world.cell import background_w
from d2dsim.world.floors import cellular_floor


@dataclass
class _Uplink:
    """A block's gains to the microBS, as they were last sounded."""

    background_w: float
    signal_w: float = 0.0
    gains: dict[int, float] = field(default_factory=dict)
    changed_after: int = 0
    """The id of the last send before the gains changed. Orders up to it used the old gains."""
    given_up: set[int] = field(default_factory=set)


class AssignmentChecks:
    """The checks of each block's capacity, and of its cellular user's SINR floor.

    `handlers` has the check for each type of record, and `statements` the invariants that apply.
    """

    def __init__(self, header: records.Header, fail: Fail) -> None:
        scenario = header.scenario
        cell = header.cell
        assert scenario.assignment
        self._fail = fail
        self._places = scenario.assignment.links_per_block
        self._floor = cellular_floor(scenario)
        self._cellular_w = scenario.radio.cellular_power_w
        self._uplinks = {block.id: _Uplink(background_w(cell, block)) for block in cell.blocks}
        self._power_w: dict[int, dict[int, float]] = {block: {} for block in self._uplinks}
        """The links that hold a place on each block, with their powers."""
        self._block_of: dict[int, int] = {}
        self._last_send = 0
        self.statements = {"room": "A block has no more links than places, and no other is on air."}
        self.handlers: dict[type, Callable[[Any], None]] = {
            records.Admit: self._admit,
            records.Presence: self._presence,
            records.FaultChange: self._fault,
            records.Power: self._power,
        }
        if self._floor:
            self.statements["floor"] = (
                "By the gains last sounded, no power rises past a cellular user's floor, and each "
                "negotiation ends with the links that answered within it."
            )
            self.handlers |= {
                records.Send: self._send,
                records.Sounding: self._sounding,
                records.Negotiation: self._sounding,
                records.GiveUp: self._give_up,
                records.NegotiationEnd: self._negotiation_end,
            }

    def _admit(self, admit: records.Admit) -> None:
        link = admit.node
        on_block = self._power_w[admit.block]
        if self._block_of.setdefault(link, admit.block) != admit.block:
            self._fail("room", f"link {link} moves to block {admit.block}")
        on_block[link] = 0.0
        if len(on_block) > self._places:
            self._fail("room", f"block {admit.block} has {len(on_block)} links")

    def _presence(self, presence: records.Presence) -> None:
        if presence.change != "join":
            self._vacate(presence.node)

    def _fault(self, fault: records.FaultChange) -> None:
        if fault.kind == "crash":
            self._vacate(fault.node)

    def _vacate(self, link: int) -> None:
        if link in self._block_of:
            self._power_w[self._block_of[link]].pop(link, None)

    def _power(self, power: records.Power) -> None:
        link = power.node
        block = self._block_of.get(link)
        if block is None or link not in self._power_w[block]:
            if power.power_w:
                self._fail("room", f"link {link} is on air with no place on a block")
            return
        on_block = self._power_w[block]
        rises = power.power_w > on_block[link]
        on_block[link] = power.power_w
        uses_current_gains = power.id is None or power.id > self._uplinks[block].changed_after
        if self._floor and rises and uses_current_gains:
            self._check_floor(block, on_block)

    def _send(self, send: records.Send) -> None:
        self._last_send = send.id

    def _sounding(self, sounding: records.Sounding | records.Negotiation) -> None:
        uplink = self._uplinks[sounding.block]
        signal_w = self._cellular_w * sounding.cellular_gain
        gains = dict(zip(sounding.links, sounding.gain_to_bs, strict=True))
        moved = any(uplink.gains.get(link, gain) != gain for link, gain in gains.items())
        if moved or signal_w != uplink.signal_w:
            uplink.changed_after = self._last_send
        uplink.signal_w = signal_w
        uplink.gains = gains
        uplink.given_up = set()

    def _give_up(self, given_up: records.GiveUp) -> None:
        if given_up.block in self._uplinks:
            self._uplinks[given_up.block].given_up.add(given_up.link)

    def _negotiation_end(self, end: records.NegotiationEnd) -> None:
        given_up = self._uplinks[end.block].given_up
        on_block = self._power_w[end.block]
        answered = on_block.keys() - given_up
        self._check_floor(end.block, {link: on_block[link] for link in answered})

    def _check_floor(self, block: int, power_w: dict[int, float]) -> None:
        uplink = self._uplinks[block]
        interference_w = sum(
            uplink.gains[link] * each_w for link, each_w in power_w.items() if each_w
        )
        if not interference_w:
            return
        sinr = uplink.signal_w / (uplink.background_w + interference_w)
        if sinr < self._floor:
            below = f"an SINR of {sinr:.9g}, below {self._floor:.9g}"
            self._fail("floor", f"the links leave block {block}'s cellular user {below}")
