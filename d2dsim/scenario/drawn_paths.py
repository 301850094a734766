"""Where a user gives part of the channel: what the model makes up, and which results rest on it."""

from collections.abc import Iterator
from typing import NamedTuple

from d2dsim.scenario.defaults import is_radio
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stacks import has_fading

_SENDERS = {
    "to_bs": "the links",
    "cellular_to_bs": "the cellular user",
    "neighbors_to_bs": "other cells",
}


class _Drawn(NamedTuple):
    """Some parts of the channel by their names in a result, and a sentence on them."""

    names: tuple[str, ...]
    note: str


def drawn_paths(scenario: Scenario) -> tuple[str, ...]:
    """The parts of the channel that the user left to the model. Empty if the user gave none."""
    return tuple(name for each in _drawn(scenario) for name in each.names)


def drawn_notes(scenario: Scenario) -> list[str]:
    """The same in words, with the results that rest on each."""
    return [each.note for each in _drawn(scenario)]


def has_made_up_places(scenario: Scenario) -> bool:
    """Whether the links' gains are given and their places are not, so that a map would mislead."""
    listed = bool(scenario.link) and scenario.placed
    return scenario.gains is not None and not listed and not scenario.tracks


def has_made_up_cellular_users(scenario: Scenario) -> bool:
    """Likewise for the cellular users, whom only a file of movements can place."""
    return scenario.gains is not None and not (scenario.tracks and scenario.mobility.cellular_nodes)


def _drawn(scenario: Scenario) -> Iterator[_Drawn]:
    if scenario.gains is None and all(link.gain_db is None for link in scenario.link):
        return
    radio = scenario.radio
    timeline = scenario.timeline
    arrivals = timeline and timeline.arrivals_per_s
    if scenario.gains is None and (arrivals or any(k.gain_db is None for k in scenario.link)):
        yield _Drawn(("links",), "every figure rests on drawn paths of links that have no gain_db")
    if timeline is None and radio.speed_kmh:
        yield _Drawn(("fading",), "the ageing rests on drawn fading of the given gains")
    elif (radio.speed_kmh or scenario.tracks) and has_fading(scenario):
        yield _Drawn(("fading",), "every figure rests on drawn fading of the given gains")
    if scenario.cell.reuse_area_m is not None and has_made_up_places(scenario):
        yield _Drawn(("places",), "the links' blocks, and so every figure, rest on drawn places")
    if names := _to_the_microbs(scenario):
        how = "drawn" if scenario.placed else "assumed"
        senders = _listed([_SENDERS[name] for name in names])
        note = f"{_resting(scenario, names)} on {how} paths to the microBS from {senders}"
        if scenario.gains:
            note += f"; see {_listed([f'gains.{n}' for n in names if n != 'neighbors_to_bs'])}"
        yield _Drawn(names, note)


def _to_the_microbs(scenario: Scenario) -> tuple[str, ...]:
    gains = scenario.gains
    names = []
    by_distance = scenario.link and all(link.bs_distance_m is not None for link in scenario.link)
    if not by_distance and (gains is None or gains.to_bs is None):
        names.append("to_bs")
    if gains is None or gains.cellular_to_bs is None:
        names.append("cellular_to_bs")
        if scenario.placed and scenario.radio.interference == "geometry":
            names.append("neighbors_to_bs")
    return tuple(names)


def _resting(scenario: Scenario, names: tuple[str, ...]) -> str:
    """What rests on these paths to the microBS, with its verb."""
    center = scenario.center
    assignment = scenario.assignment
    protects = center.keep_cellular_rate is not None or center.valuation == "cellular_rate"
    if assignment and (assignment.min_cellular_sinr_db is not None or assignment.cellular_weight):
        protects = True
    if protects:
        return "the powers, and so every figure, rest"
    if is_radio(scenario) and "to_bs" in names:
        return "the cellular rate and the control channel rest"
    return "the cellular rate rests"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
