"""Whether the models of path loss hold for a scenario's carrier and distances."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import NamedTuple

from d2dsim.propagation.model import Propagation
from d2dsim.registries import find
from d2dsim.scenario.checks.key_types import BadKey
from d2dsim.scenario.schema import Scenario

_STRETCHED = "its formula is used all the same"


class _Length(NamedTuple):
    """How long some path is or can be, and what makes it so."""

    metres: float
    cause: str


def check_propagation(scenario: Scenario) -> None:
    """Raise BadKey if a model is put to a use for which it does not hold."""
    carrier_ghz = scenario.radio.carrier_ghz
    for key, name, model in _models(scenario):
        if key == "radio.propagation" and not model.between_devices:
            problem = "is for paths to a base station; give it as radio.bs_propagation."
            raise BadKey(key, name, problem)
        if not (isinstance(model.shadowing_db, Real) and 0 <= model.shadowing_db < math.inf):
            raise BadKey(key, name, "has a shadowing_db that is not a number from 0 up.")
        low, high = model.carriers_ghz
        if not low <= carrier_ghz <= high:
            carrier = f"radio.carrier_ghz is {carrier_ghz:g}"
            raise BadKey(key, name, f"holds from {low:g} to {high:g} GHz, and {carrier}.")
        if (most_m := model.distances_m[1]) < math.inf:
            longest = max(_lengths(scenario, key), default=None)
            if longest and longest.metres > most_m:
                problem = f"holds up to {most_m:g} m, and {longest.cause} is {longest.metres:g} m."
                raise BadKey(key, name, problem)


def propagation_warnings(scenario: Scenario) -> Iterator[str]:
    """Warn of a formula that is stretched to another carrier, or to too short or long paths."""
    yield from _carrier_warnings(scenario)
    for key, name, model in _models(scenario):
        least_m, most_m = model.distances_m
        named = f'{key} = "{name}"'
        shortest = min(_shortest_lengths(scenario, key), default=None) if least_m else None
        if shortest and shortest.metres < least_m:
            short = f"{shortest.cause} is {shortest.metres:g} m"
            yield f"{named} holds from {least_m:g} m, and {short}; {_STRETCHED}"
        if key == "radio.propagation" and most_m < math.inf and scenario.placed:
            across_m = 2 * max(_to_bs(scenario)).metres
            if across_m > most_m and not scenario.gains:
                far = f"interfering paths can be {across_m:g} m long"
                yield f"{named} holds up to {most_m:g} m, and {far}; {_STRETCHED}"


def _carrier_warnings(scenario: Scenario) -> Iterator[str]:
    """One for each model that supplies some path at a carrier that it was not made for."""
    carrier_ghz = scenario.radio.carrier_ghz
    gains = scenario.gains
    modelled = (link.gain_db is None for link in scenario.link)
    all_given = {
        "radio.propagation": gains or (scenario.link and not any(modelled)),
        "radio.bs_propagation": gains and None not in (gains.to_bs, gains.cellular_to_bs),
    }
    warned = set()
    for key, name, model in _models(scenario):
        low, high = model.fitted_ghz
        if not (low <= carrier_ghz <= high or all_given[key] or name in warned):
            warned.add(name)
            made = f'{key} = "{name}" was made for {low:g} to {high:g} GHz'
            yield f"{made}, and radio.carrier_ghz is {carrier_ghz:g}; {_STRETCHED}"


def _models(scenario: Scenario) -> Iterator[tuple[str, str, type[Propagation]]]:
    for key in ("propagation", "bs_propagation"):
        name = getattr(scenario.radio, key)
        yield f"radio.{key}", name, find("propagation", name)


def _lengths(scenario: Scenario, key: str) -> Iterator[_Length]:
    return _of_links(scenario) if key == "radio.propagation" else _to_bs(scenario)


def _shortest_lengths(scenario: Scenario, key: str) -> Iterator[_Length]:
    """`_lengths`, and how near the nodes on tracks come to the microBS."""
    yield from _lengths(scenario, key)
    for node, track in scenario.tracks.items() if key == "radio.bs_propagation" else ():
        places = [complex(x_m, y_m) for _, x_m, y_m in track]
        nearest_m = min(map(_nearest_m, places, [*places[1:], places[-1]]))
        yield _Length(nearest_m, f"the nearest that {node} comes to the microBS")


def _nearest_m(start: complex, end: complex) -> float:
    """The distance from the microBS to a straight stretch of track."""
    share = (start / (start - end)).real if start != end else 0.0
    return abs(start + min(max(share, 0.0), 1.0) * (end - start))


def _of_links(scenario: Scenario) -> Iterator[_Length]:
    if scenario.gains:
        return
    if not scenario.link or (scenario.timeline and scenario.timeline.arrivals_per_s):
        yield _Length(scenario.population.min_distance_m, "population.min_distance_m")
        yield _Length(scenario.population.max_distance_m, "population.max_distance_m")
    for number, link in enumerate(scenario.link, 1):
        if link.tx_x_m is not None and link.gain_db is None:
            tx = (link.tx_x_m, link.tx_y_m or 0)
            rx = (link.rx_x_m or 0, link.rx_y_m or 0)
            yield _Length(math.dist(tx, rx), f"link {number}'s length")


def _to_bs(scenario: Scenario) -> Iterator[_Length]:
    yield _Length(scenario.cell.radius_m, "cell.radius_m")
    for number, link in enumerate(scenario.link, 1):
        cause = f"link {number}'s distance from the microBS"
        if link.bs_distance_m is not None:
            yield _Length(link.bs_distance_m, cause)
        elif link.tx_x_m is not None:
            yield _Length(math.hypot(link.tx_x_m, link.tx_y_m or 0), cause)
    for node, track in scenario.tracks.items():
        farthest_m = max(math.hypot(x_m, y_m) for _, x_m, y_m in track)
        yield _Length(farthest_m, f"the farthest that {node} is from the microBS")
