"""How much power the cellular user's uplink leaves to a block's links."""

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.scenario.schema import Scenario
from d2dsim.world.cell import Block, Cell, background_w, conventions_of
from d2dsim.world.floors import bearable_w
from d2dsim.world.geometry import Floats
from d2dsim.world.interferers import equal_share_w
from protocols.center.preference import Outlook


def outlook_on(
    scenario: Scenario, cell: Cell, block: Block, gain_to_bs: ArrayLike, cellular_gain: ArrayLike
) -> Outlook:
    """A block's uplink under these gains. For many times, its figures are arrays."""
    return Outlook(
        a=block.a,
        sigma=block.sigma,
        conventions=conventions_of(scenario, as_reported=True),
        gain_to_bs=np.asarray(gain_to_bs),
        cellular_signal_w=scenario.radio.cellular_power_w * cellular_gain,  # type: ignore[arg-type,operator]
        background_w=background_w(cell, block),
    )


def tolerable_w(scenario: Scenario, outlook: Outlook) -> Floats:
    """The most that the links may put into the microBS: by `keep_cellular_rate`, and the floor."""
    most_w = outlook.tolerable_interference_w(scenario.center.keep_cellular_rate)
    return np.minimum(most_w, bearable_w(scenario, outlook.cellular_signal_w, outlook.background_w))


def equal_powers_w(scenario: Scenario, budget_w: float, outlook: Outlook) -> Floats:
    """Equal shares of the budget, lowered to what the cellular user can bear."""
    gain_to_bs = outlook.gain_to_bs
    equal_w = equal_share_w(scenario, budget_w, gain_to_bs.shape[-1])
    with np.errstate(divide="ignore", invalid="ignore"):  # No path leads to the microBS.
        most_w = tolerable_w(scenario, outlook) / gain_to_bs.sum(axis=-1)
    return np.broadcast_to(np.fmin(equal_w, most_w)[..., None], gain_to_bs.shape)
