"""Welfare net of the spectrum that signalling takes.

Where control takes c kHz beside B kHz of data, every rate keeps the share B / (B + c). That share
is known only when a run has ended. So the welfare is summed up at a few fixed shares, in constant
memory, and read off between them afterwards.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev

from d2dsim.scenario.schema import Scenario
from d2dsim.world.geometry import Floats

BLOCK_SLOT_KHZ_MS = 180.0
"""One resource block for one slot, at any numerology."""

_ROUNDING = 1e-9
_TABLE = np.linspace(1, 0, 2000) ** 2
"""Where the curve is tabulated, as parts of the lowest log share. It is densest near the whole."""


class NetWelfare:
    """Interpolates welfare against the share of the spectrum that is left for data.

    Each method takes the welfare at each of `shares`, which rise to 1.
    """

    def __init__(self, scenario: Scenario) -> None:
        channel = scenario.channel
        self._data_khz = scenario.radio.bandwidth_khz * scenario.cell.blocks
        block_khz = BLOCK_SLOT_KHZ_MS * 2 ** (channel.numerology or 0)
        capacity_khz = (channel.downlink_blocks + channel.uplink_blocks) * block_khz
        lowest = math.log(min(self._share(capacity_khz), 0.01))
        # Chebyshev's points in the log share. So many keep the error under 0.01%.
        angles = np.linspace(0, math.pi, math.ceil(5 - 3 * lowest))
        self._log_shares = lowest * (1 + np.cos(angles)) / 2
        self.shares: Floats = np.exp(self._log_shares)

    def at(self, welfare: Floats, control_khz: float) -> float:
        """The net welfare, when control takes so much spectrum."""
        if not welfare.min() > 0:
            return float(np.interp(self._share(control_khz), self.shares, welfare))
        return math.exp(self._curve(welfare)(math.log(self._share(control_khz))))

    def break_even_khz(self, welfare: Floats, baseline: float, control_khz: float) -> float | None:
        """The data bandwidth at which the net welfare is the baseline. None if it never is."""
        share = self._break_even_share(welfare, baseline)
        return None if share is None else control_khz * share / (1 - share)

    def payback_ms(self, welfare: Floats, baseline: float, block_slots: float) -> float | None:
        """The time over which so much signalling leaves the net welfare at the baseline."""
        data_for_a_khz = self.break_even_khz(welfare, baseline, 1.0)
        if data_for_a_khz is None:
            return None
        return BLOCK_SLOT_KHZ_MS * block_slots * data_for_a_khz / self._data_khz

    def _share(self, control_khz: float) -> float:
        return self._data_khz / (self._data_khz + control_khz)

    def _curve(self, welfare: Floats) -> Chebyshev:
        """The log welfare as a function of the log share."""
        return Chebyshev.fit(self._log_shares, np.log(welfare), len(welfare) - 1)

    def _break_even_share(self, welfare: Floats, baseline: float) -> float | None:
        if not (welfare.min() > 0 and welfare[-1] > baseline * (1 + _ROUNDING)):
            return None
        if baseline <= welfare[0]:  # Down here, welfare is nearly proportional to the rates.
            return float(self.shares[0] * baseline / welfare[0])
        log_shares = self._log_shares[0] * _TABLE
        log_welfare = np.maximum.accumulate(self._curve(welfare)(log_shares))
        return math.exp(min(np.interp(math.log(baseline), log_welfare, log_shares), -_ROUNDING))
