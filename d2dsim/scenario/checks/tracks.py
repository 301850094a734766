"""The rules that the tracks of moving nodes keep, and the doubts that they can raise."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from d2dsim.errors import shown, suggestion
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import MAX_TRACK_POINTS, Mobility, Scenario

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
        if set(map(len, track)) != {3} or not np.isfinite(points := np.array(track)).all():
            raise BadKey(key, None, "must be points of three finite numbers: t_ms, x_m and y_m.")
        if (np.diff(points[:, 0]) <= 0).any():
            raise BadKey(key, None, "must have times that rise. Sort its points.")
        if np.abs(points[:, 1:]).max() > 1e5:
            problem = "is over 100 km from the microBS. Place that with mobility.bs_x_m and bs_y_m."
            raise BadKey(key, None, problem)


def _check_nodes(mobility: Mobility) -> None:
    for number, nodes in enumerate(mobility.links, 1):
        if len(nodes) not in (1, 2) or len(set(nodes)) < len(nodes):
            problem = "must be a transmitter's node, and maybe another for its receiver."
            raise BadKey(f"mobility.links.{number}", list(nodes), problem)
    for key, nodes in [
        ("links", tuple(chain(*mobility.links))),
        ("cellular_nodes", mobility.cellular_nodes),
    ]:
        if unknown := [node for node in nodes if node not in mobility.tracks]:
            hint = suggestion(unknown[0], mobility.tracks)
            problem = f"has no track.{hint} To take other nodes, give mobility.file again."
            raise BadKey(f"mobility.{key}", unknown[0], problem)


def track_warnings(scenario: Scenario) -> Iterator[str]:
    """Warn of tracks that miss the timeline or the cell."""
    mobility, timeline = scenario.mobility, scenario.timeline
    if timeline is None or mobility.model != "file":
        return
    moving = {node: track for node, track in mobility.tracks.items() if len(track) > 1}
    end_ms = max((track[-1][0] for track in moving.values()), default=math.inf)
    if end_ms < timeline.duration_ms:
        duration = f"timeline.duration_ms = {timeline.duration_ms:g}"
        yield f"the movements end at {end_ms:g} ms, before {duration}; their links leave by then"
    for number, nodes in enumerate(mobility.links, 1):
        tracks = [moving[node] for node in nodes if node in moving]
        first_ms = max([0, *(track[0][0] for track in tracks)])
        if first_ms >= min([timeline.duration_ms, *(track[-1][0] for track in tracks)]):
            yield f"link {number} is never present in the timeline. Check mobility.start_s"
            break
    yield from _suspect_speeds(moving.values())
    nearest_m = {
        node: min(math.hypot(x, y) for _, x, y in track) for node, track in mobility.tracks.items()
    }
    if far := [node for node, each in nearest_m.items() if each > 1.5 * scenario.cell.radius_m]:
        yield (
            f"{len(far)} of {len(nearest_m)} nodes stay far outside the cell: {shown(far[0])} is "
            f"{nearest_m[far[0]]:.0f} m from the microBS. Place it with mobility.bs_x_m and bs_y_m"
        )


def _suspect_speeds(tracks: Iterable[Sequence[Sequence[float]]]) -> Iterator[str]:
    """Degrees, kilometres or the wrong unit of time put every speed out by a factor of 1,000."""
    steps = [np.diff(track, axis=0) for track in tracks]
    speeds = [1e3 * np.hypot(*step[:, 1:].T).sum() / step[:, 0].sum() for step in steps]
    if (speeds := [each for each in speeds if each]) and (max(speeds) < 0.05 or min(speeds) > 600):
        yield (
            f"the fastest node moves at {max(speeds):.2g} m/s. Places are in metres, not degrees "
            "or kilometres, and times are in seconds unless their heading is time_ms"
        )
