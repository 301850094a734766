"""The frames of the report's map of a timeline: who is where, and at what power."""

from typing import Any

import numpy as np

from d2dsim.errors import printable
from d2dsim.scenario.drawn_paths import has_made_up_cellular_users, has_made_up_places
from d2dsim.trace.records import Header, Power, Record
from d2dsim.views.figures.shared import LeftOut, Notes
from d2dsim.world.cell import Block
from d2dsim.world.geometry import corners
from d2dsim.world.world import World

MOST_FRAMES = 400
MOST_IN_A_FRAME = 200
_MOST_IN_ALL = 20_000


class MovingMap:
    """Keeps the powers at evenly spaced instants. The places come from the header's world."""

    def __init__(self, header: Header, blocks: list[Block]) -> None:
        assert header.scenario.timeline
        self._header = header
        self._blocks = blocks
        timeline = header.scenario.timeline
        chosen = {block.id for block in blocks}
        self._links = [link for link in header.cell.links if link.block in chosen]
        end_ms = timeline.duration_ms
        stays_ms = (min(k.leave_ms or end_ms, end_ms) - k.join_ms for k in self._links)
        crowd = np.clip(sum(stays_ms) / end_ms, 1, MOST_IN_A_FRAME)
        samples = np.ceil(end_ms / timeline.sample_ms)
        stride = np.ceil(samples / min(MOST_FRAMES, _MOST_IN_ALL // crowd))
        self._t_ms = np.arange(0, samples, stride) * timeline.sample_ms
        self._power_w: dict[int, float] = {}
        self._frames: list[dict[int, float]] = []
        self._crowded = False

    def observe(self, record: Record) -> None:
        """Take the next record. A frame is closed once its instant is over."""
        while len(self._frames) < len(self._t_ms):
            t_ms = self._t_ms[len(self._frames)]
            if record.t_ns <= round(t_ms * 1e6):
                break
            present = [link.id for link in self._links if link.is_present(t_ms)]
            self._crowded |= len(present) > MOST_IN_A_FRAME
            self._frames.append({k: self._power_w.get(k, 0.0) for k in present[:MOST_IN_A_FRAME]})
        if type(record) is Power:
            self._power_w[record.node] = record.power_w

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
        blocks = () if has_made_up_cellular_users(scenario) else self._blocks
        users = [world.cellular_user(block.id, t_ms) for block in blocks]
        frames: list[dict[str, Any]] = [
            {"t_ms": round(t, 6), "links": [], "users": [_xy(each[at]) for each in users]}
            for at, t in enumerate(t_ms.tolist())
        ]
        frames_of: dict[int, list[int]] = {}
        for at, frame in enumerate(self._frames):
            for link in frame:
                frames_of.setdefault(link, []).append(at)
        for link, ats in frames_of.items():
            places = world.places([link], t_ms[ats])
            for at, tx, rx in zip(ats, places.tx[:, 0], places.rx[:, 0], strict=True):
                power_mw = float(f"{1e3 * self._frames[at][link]:.4g}")
                frames[at]["links"].append([link, *_xy(tx), *_xy(rx), power_mw])
        data = {
            "edge": [_xy(corner) for corner in corners(scenario.cell.radius_m)],
            "limit_mw": 1e3 * scenario.radio.max_power_w,
            "names": {link: printable(cell.links[link - 1].name[:60]) for link in frames_of},
            "frames": frames,
        }
        return data, [f"shows at most {MOST_IN_A_FRAME} links at a time"] if self._crowded else []


def _xy(point: complex) -> tuple[float, float]:
    return round(float(point.real), 1), round(float(point.imag), 1)
