"""The rules that the tracks of moving nodes keep, and the doubts that they can raise."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from d2dsim.errors import shown, suggestion
from d2dsim.propagation.model import Floats
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import MAX_TRACK_POINTS, Mobility, Scenario
from d2dsim.scenario.visits import stay_of

FILE_KEYS = ("file", "bs_x_m", "bs_y_m", "start_s")
"""The keys of `[mobility]` that loading uses up."""


def check_tracks(scenario: Scenario) -> None:
    """Raise BadKey for the first rule that `[mobility]` breaks."""
    mobility = scenario.mobility
    for key in FILE_KEYS:
        if (value := getattr(mobility, key)) is not None:
            problem = "is read only by load_scenario, and only with a mobility.file."
            raise BadKey(f"mobility.{key}", value, problem)
    if mobility.model != "file" or scenario.timeline is None:
        return
    if not mobility.tracks:
        raise BadKey("mobility.model", "file", "needs mobility.file.")
    _check_points(mobility)
    _check_nodes(mobility)
    _check_absences(mobility)
    if len(mobility.cellular_nodes) not in (0, scenario.cell.blocks):
        problem = f"must name a node for each of the {scenario.cell.blocks} blocks, or none."
        raise BadKey("mobility.cellular_nodes", list(mobility.cellular_nodes), problem)
    if (count := len(mobility.links)) != scenario.link_count:
        other = "are listed" if scenario.link else "are in population.count"
        problem = f"has {count} links, but {scenario.link_count} {other}. Name the nodes of each."
        raise BadKey("mobility.links", None, problem)
    if scenario.link and scenario.link[0].tx_x_m is not None:
        problem = "is given by the file of movements; leave the positions out."
        raise BadKey("link.1.tx_x_m", scenario.link[0].tx_x_m, problem)


def _check_points(mobility: Mobility) -> None:
    if (count := sum(map(len, mobility.tracks.values()))) > MAX_TRACK_POINTS:
        problem = f"has {count:,} points; the limit is {MAX_TRACK_POINTS:,}. Use fewer nodes."
        raise BadKey("mobility.tracks", None, problem)
    for node, track in mobility.tracks.items():
        key = f"mobility.tracks.{node}"
        if set(map(len, track)) != {3} or not np.isfinite(points := _array(track)).all():
            raise BadKey(key, None, "must be points of three finite numbers: t_ms, x_m and y_m.")
        if (np.diff(points[:, 0]) <= 0).any():
            raise BadKey(key, None, "must have times that rise. Sort its points.")
        if np.abs(points[:, 1:]).max() > 1e5:
            problem = "is over 100 km from the microBS. Place that with mobility.bs_x_m and bs_y_m."
            raise BadKey(key, None, problem)


def _array(track: Sequence[Sequence[float]]) -> Floats:
    """A row for each point. This is several times as quick as `np.array`."""
    return np.fromiter(chain.from_iterable(track), float).reshape(-1, 3)


def _check_nodes(mobility: Mobility) -> None:
    for number, nodes in enumerate(mobility.links, 1):
        if len(nodes) not in (1, 2) or len(set(nodes)) < len(nodes):
            problem = "must be a transmitter's node, and maybe another for its receiver."
            raise BadKey(f"mobility.links.{number}", list(nodes), problem)
    for key, nodes in [
        ("links", tuple(chain(*mobility.links))),
        ("cellular_nodes", mobility.cellular_nodes),
        ("away", tuple(mobility.away)),
    ]:
        if unknown := [node for node in nodes if node not in mobility.tracks]:
            hint = suggestion(unknown[0], mobility.tracks)
            problem = f"has no track.{hint} To take other nodes, give mobility.file again."
            raise BadKey(f"mobility.{key}", unknown[0], problem)


def _check_absences(mobility: Mobility) -> None:
    for node, spans in mobility.away.items():
        key = f"mobility.away.{node}"
        until_ms = -math.inf
        for span in spans:
            if len(span) != 2 or not -math.inf < span[0] < span[1] < math.inf:
                problem = "must be two finite times: from_ms, and a later until_ms."
                raise BadKey(key, list(span), problem)
            if span[0] < until_ms:
                problem = f"begins before the span ahead of it ends, at {until_ms:g} ms. Sort them."
                raise BadKey(key, list(span), problem)
            until_ms = span[1]


def track_warnings(scenario: Scenario) -> Iterator[str]:
    """Warn of tracks that miss the timeline or the cell, or that no node could follow."""
    mobility = scenario.mobility
    timeline = scenario.timeline
    if timeline is None or mobility.model != "file":
        return
    tracks = {node: _array(track) for node, track in mobility.tracks.items()}
    end_ms = max((track[-1, 0] for track in tracks.values() if len(track) > 1), default=math.inf)
    if end_ms < timeline.duration_ms:
        duration = f"timeline.duration_ms = {timeline.duration_ms:g}"
        yield f"the movements end at {end_ms:g} ms, before {duration}; their links leave by then"
    for number in range(1, len(mobility.links) + 1):
        visits_ms = stay_of(scenario, number).visits_ms
        if not visits_ms or visits_ms[0][0] >= timeline.duration_ms:
            yield f"link {number} is never present in the timeline. Check mobility.start_s"
            break
    if away := [node for node in mobility.cellular_nodes if mobility.away.get(node)]:
        yield (
            f"node {shown(away[0])} is away for a time, but a cellular user never leaves: it goes "
            "on transmitting, on a straight line to where it returns"
        )
    legs = {node: _Legs.of(track, mobility.away.get(node, ())) for node, track in tracks.items()}
    yield from _suspect_units(legs.values())
    yield from islice(_suspect_jumps(legs), 1)
    nearest_m = {node: _nearest_m(track) for node, track in tracks.items()}
    if far := [node for node, each in nearest_m.items() if each > 1.5 * scenario.cell.radius_m]:
        yield (
            f"{len(far)} of {len(nearest_m)} nodes stay far outside the cell: {shown(far[0])} is "
            f"{nearest_m[far[0]]:.0f} m from the microBS. Place it with mobility.bs_x_m and bs_y_m"
        )


def _nearest_m(track: Floats) -> float:
    """How near a track comes to the microBS, at its points or between them."""
    places = track[:, 1] + 1j * track[:, 2]
    legs = np.diff(places, append=places[-1])
    shares = -(places * legs.conj()).real / np.maximum(np.abs(legs) ** 2, 1e-12)
    return float(np.abs(places + shares.clip(0, 1) * legs).min())


class _Legs(NamedTuple):
    """The straight moves of a track, without those on which its node stands or is away."""

    from_ms: Floats
    length_s: Floats
    length_m: Floats

    @classmethod
    def of(cls, track: Floats, away: Sequence[Sequence[float]]) -> "_Legs":
        t_ms, x_m, y_m = track.T
        length_m = np.hypot(np.diff(x_m), np.diff(y_m))
        is_there = np.searchsorted(np.ravel(away), t_ms[:-1], side="right") % 2 == 0
        moves = is_there & (length_m > 0)
        return cls(t_ms[:-1][moves], np.diff(t_ms)[moves] / 1e3, length_m[moves])


def _suspect_units(tracks: Iterable[_Legs]) -> Iterator[str]:
    """Degrees, kilometres or the wrong unit of time put every speed out by a factor of 1,000."""
    speeds = [legs.length_m.sum() / legs.length_s.sum() for legs in tracks if legs.length_m.size]
    if speeds and (max(speeds) < 0.05 or min(speeds) > 600):
        yield (
            f"the fastest node moves at {max(speeds):.2g} m/s. Places are in metres, not degrees "
            "or kilometres, and times are in seconds unless their heading is time_ms"
        )


def _suspect_jumps(tracks: Mapping[str, _Legs]) -> Iterator[str]:
    """A wrong place shows as a long leg that is far faster than a train, and than most legs."""
    speeds = {node: legs.length_m / legs.length_s for node, legs in tracks.items()}
    every_speed = np.concatenate([[], *speeds.values()])
    usual = np.quantile(every_speed, 0.25, method="lower") if every_speed.size else 0.0
    for node, legs in tracks.items():
        for leg in np.flatnonzero((speeds[node] > max(150, 10 * usual)) & (legs.length_m > 50)):
            yield (
                f"node {shown(node)} jumps {legs.length_m[leg]:.0f} m in {legs.length_s[leg]:g} s, "
                f"at {legs.from_ms[leg]:g} ms of the timeline. Check its places there"
            )
