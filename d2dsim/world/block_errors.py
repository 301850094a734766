"""Errors in short blocks, and the rate that a faded link can carry."""

import math

_LOG2_E = math.log2(math.e)


def block_error_rate(bits: int, symbols: int, sinr: float) -> float:
    """The normal approximation for `bits` in `symbols` complex symbols at a fixed SINR."""
    dispersion = 1 - (1 + sinr) ** -2
    if dispersion <= 0:
        return 1.0
    spare_bits = symbols * math.log2(1 + sinr) - bits + 0.5 * math.log2(2 * symbols)
    return 0.5 * math.erfc(spare_bits / (_LOG2_E * math.sqrt(2 * symbols * dispersion)))


def outage_rate(mean_sinr: float, outage: float) -> float:
    """The bits a symbol that a Rayleigh channel fails to carry with probability `outage`."""
    return math.log2(1 - mean_sinr * math.log1p(-outage))
