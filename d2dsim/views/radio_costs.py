"""The spectrum and the energy of signalling, in parts that add up to the result's totals."""

from typing import NamedTuple

from d2dsim.analysis.analysis_result import RadioUse


class RadioCost(NamedTuple):
    """What was spent for one purpose. None is a cost that the purpose does not have."""

    purpose: str
    block_slots: float | None
    energy_j: float | None


def radio_costs(radio: RadioUse) -> list[RadioCost]:
    """The frames, those that collided, whatever else was charged, and the receivers' energy."""
    purposes = dict.fromkeys([*radio.charged_block_slots, *radio.charged_energy_j])
    charged = [
        RadioCost(name, radio.charged_block_slots.get(name), radio.charged_energy_j.get(name))
        for name in purposes
    ]
    collided = RadioCost(
        "frames that collided", radio.collided_block_slots, radio.collided_energy_j
    )
    others = [collided, *charged] if radio.collisions else charged
    costs = others.copy()
    if radio.transmissions > radio.collisions:
        block_slots = radio.block_slots - sum(each.block_slots or 0 for each in others)
        energy_j = radio.transmit_energy_j - sum(each.energy_j or 0 for each in others)
        name = "frames that did not collide" if radio.collisions else "frames"
        costs.insert(0, RadioCost(name, block_slots, energy_j))
    if radio.receive_energy_j:
        costs.append(RadioCost("receiving", None, radio.receive_energy_j))
    return costs
