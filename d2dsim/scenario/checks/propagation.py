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
    """Warn of paths to which a formula is stretched: very short ones, or far interferers."""
    for key, name, model in _models(scenario):
        least_m, most_m = model.distances_m
        named = f'{key} = "{name}"'
        shortest = min(_lengths(scenario, key), default=None) if least_m else None
        if shortest and shortest.metres < least_m:
            short = f"{shortest.cause} is {shortest.metres:g} m"
            yield f"{named} holds from {least_m:g} m, and {short}; {_STRETCHED}"
        if key == "radio.propagation" and most_m < math.inf and scenario.placed:
            across_m = 2 * max(_to_bs(scenario)).metres
            if across_m > most_m and not scenario.gains:
                far = f"interfering paths can be {across_m:g} m long"
                yield f"{named} holds up to {most_m:g} m, and {far}; {_STRETCHED}"


def _models(scenario: Scenario) -> Iterator[tuple[str, str, type[Propagation]]]:
    for key in ("propagation", "bs_propagation"):
        name = getattr(scenario.radio, key)
        yield f"radio.{key}", name, find("propagation", name)


def _lengths(scenario: Scenario, key: str) -> Iterator[_Length]:
    return _of_links(scenario) if key == "radio.propagation" else _to_bs(scenario)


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
