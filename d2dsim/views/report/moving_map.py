"""The frames of the report's map of a timeline: who is where, and at what power."""

from typing import Any, NamedTuple

import numpy as np

from d2dsim.errors import printable
from d2dsim.scenario.drawn_paths import has_made_up_cellular_users, has_made_up_places
from d2dsim.trace.records import Admit, Header, Power, Presence, Record
from d2dsim.views.figures.choice import Choice
from d2dsim.views.figures.shared import LeftOut, Notes, only
from d2dsim.world.geometry import corners
from d2dsim.world.world import World

MOST_FRAMES = 400
MOST_IN_A_FRAME = 200
_MOST_IN_ALL = 20_000
_MOST_USERS = 50


class _Frame(NamedTuple):
    """One instant. The counts are of all the links that are there, even those not drawn."""

    power_w: dict[int, float]
    blockless: set[int]
    present: int
    total_w: float


class MovingMap:
    """Keeps the powers at evenly spaced instants. The places come from the header's world."""

    def __init__(self, header: Header, choice: Choice) -> None:
        assert header.scenario.timeline
        self._header = header
        self._blocks = choice.blocks
        timeline = header.scenario.timeline
        chosen = {*choice.blockless, *(link for block in choice.blocks for link in block.links)}
        self._links = [link for link in header.cell.links if link.id in chosen]
        self._is_assigned = header.scenario.assignment is not None
        self._placed = {k.id for k in self._links if k.block and not self._is_assigned}
        """The links that hold a place on a block."""
        end_ms = timeline.duration_ms
        stays_ms = (min(k.leave_ms or end_ms, end_ms) - k.join_ms for k in self._links)
        crowd = np.clip(sum(stays_ms) / end_ms, 1, MOST_IN_A_FRAME)
        samples = np.ceil(end_ms / timeline.sample_ms)
        stride = np.ceil(samples / min(MOST_FRAMES, _MOST_IN_ALL // crowd))
        self._t_ms = np.arange(0, samples, stride) * timeline.sample_ms
        self._power_w: dict[int, float] = {}
        self._frames: list[_Frame] = []

    def observe(self, record: Record) -> None:
        """Take the next record. A frame is closed once its instant is over."""
        while len(self._frames) < len(self._t_ms):
            t_ms = self._t_ms[len(self._frames)]
            if record.t_ns <= round(t_ms * 1e6):
                break
            present = [link.id for link in self._links if link.is_present(t_ms)]
            power_w = {link: self._power_w.get(link, 0.0) for link in present}
            drawn = {link: power_w[link] for link in present[:MOST_IN_A_FRAME]}
            blockless = set(present) - self._placed
            self._frames.append(_Frame(drawn, blockless, len(present), sum(power_w.values())))
        if type(record) is Power:
            self._power_w[record.node] = record.power_w
        elif type(record) is Admit:
            self._placed.add(record.node)
        elif type(record) is Presence and record.change != "join" and self._is_assigned:
            self._placed.discard(record.node)

    def data(self) -> tuple[dict[str, Any], Notes]:
        """What the page's script draws, in metres and milliwatts. Raises LeftOut."""
        scenario = self._header.scenario
        cell = self._header.cell
        if not scenario.placed or has_made_up_places(scenario):
            raise LeftOut("the links have no positions")
        if not self._frames:
            raise LeftOut("no time passed")
        world = World(scenario, cell)
        t_ms = self._t_ms[: len(self._frames)]
        blocks = [] if has_made_up_cellular_users(scenario) else self._blocks
        users = [world.cellular_user(block.id, t_ms) for block in blocks[:_MOST_USERS]]
        frames: list[dict[str, Any]] = [
            {
                "t_ms": round(float(t_ms[at]), 6),
                "present": frame.present,
                "blockless": len(frame.blockless),
                "total_mw": float(f"{1e3 * frame.total_w:.3g}"),
                "links": [],
                "users": [_xy(each[at]) for each in users],
            }
            for at, frame in enumerate(self._frames)
        ]
        frames_of: dict[int, list[int]] = {}
        for at, frame in enumerate(self._frames):
            for link in frame.power_w:
                frames_of.setdefault(link, []).append(at)
        for link, ats in frames_of.items():
            places = world.places([link], t_ms[ats])
            for at, tx, rx in zip(ats, places.tx[:, 0], places.rx[:, 0], strict=True):
                power_mw = float(f"{1e3 * self._frames[at].power_w[link]:.4g}")
                has_block = link not in self._frames[at].blockless
                frames[at]["links"].append([link, *_xy(tx), *_xy(rx), power_mw, int(has_block)])
        data = {
            "edge": [_xy(corner) for corner in corners(scenario.cell.radius_m)],
            "limit_mw": 1e3 * scenario.radio.max_power_w,
            "names": {link: printable(cell.links[link - 1].name[:60]) for link in frames_of},
            "frames": frames,
        }
        notes = only(_MOST_USERS, len(blocks), "cellular users")
        if any(frame.present > MOST_IN_A_FRAME for frame in self._frames):
            notes.append(f"shows at most {MOST_IN_A_FRAME} links at a time")
        return data, notes


def _xy(point: complex) -> tuple[float, float]:
    return round(float(point.real), 1), round(float(point.imag), 1)
