"""Link adaptation: each path's mean SINR, and the blocks and slots that a frame needs on it."""

import math
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from d2dsim.network.channels.medium import Medium
from d2dsim.trace.records import Send
from d2dsim.world.block_errors import outage_rate
from d2dsim.world.units import noise_w

_BLOCK_KHZ = 180
_NR_SHORT_BITS = 3824


class LinkAdaptation:
    """The rates of the control channel. They follow the links' gains as those are sounded.

    A SINR is that of one block, with a link's whole power on it. A link may spread that power over
    `most_blocks`.
    """

    def __init__(self, medium: Medium, most_blocks: int) -> None:
        settings = medium.scenario.channel
        radio = medium.scenario.radio
        self.symbols = settings.symbols_per_block or 0
        self.bs_block_w = settings.bs_power_w / settings.downlink_blocks
        self._medium = medium
        self._settings = settings
        self._most_blocks = most_blocks
        floor_db = radio.noise_figure_db + settings.interference_margin_db
        block_khz = _BLOCK_KHZ << (settings.numerology or 0)
        self._floor_w = noise_w(radio.noise_dbm_hz, floor_db, block_khz)
        self._device_gains = lru_cache(len(medium.cell.blocks))(medium.world.device_gains)

        nodes = range(len(medium.cell.links) + 1)
        self.up_sinr = [0.0 for _ in nodes]
        self.down_bits = [0.0 for _ in nodes]
        """What a block-slot carries to each link."""
        self._down_sinr = [0.0 for _ in nodes]
        self._up_bits = [0.0 for _ in nodes]
        self._lowest_bits = self._bits_per_block(0.0)
        self._follow(nodes)
        medium.on_sounding.append(self._follow)

    def bits(self, frame_bytes: int) -> int:
        """The bits of a frame on the air, with the lower layers' headers and the CRC."""
        settings = self._settings
        bits = 8 * (frame_bytes + (settings.header_bytes or 0))
        return bits + (16 if settings.preset == "nr" and bits <= _NR_SHORT_BITS else 24)

    def downlink_block_slots(self, links: Sequence[int], bits: int) -> int:
        """The size of a frame from the microBS, at the rate of its weakest receiver."""
        return math.ceil(bits / min(map(self.down_bits.__getitem__, links)))

    def shape(self, frame: Send, bits: int) -> tuple[int, int]:
        """The slots of a link's frame, and its blocks in each."""
        if frame.cast == "broadcast":
            return self.broadcast_shape(bits)
        if frame.to[0]:
            sinr = self.mean_sinrs(frame)[0]
            return self._spread(bits, sinr, self._bits_per_block(sinr))
        return self.uplink_shape(frame.node, bits)

    def uplink_shape(self, link: int, bits: int) -> tuple[int, int]:
        """The same of a frame for the microBS alone."""
        return self._spread(bits, self.up_sinr[link], self._up_bits[link])

    def broadcast_shape(self, bits: int) -> tuple[int, int]:
        """The same of a link's broadcast, which goes at the lowest rate."""
        return math.ceil(bits / self._lowest_bits), 1

    def mean_sinrs(self, frame: Send) -> list[float]:
        """A frame's mean SINR at each receiver. Any microBS among them is the first."""
        if not frame.node:
            return [self._down_sinr[link] for link in frame.to]
        if frame.to[0]:
            return self.sinrs_between_links(frame, frame.to)
        return [self.up_sinr[frame.node], *self.sinrs_between_links(frame, frame.to[1:])]

    def sinrs_between_links(self, frame: Send, receivers: Collection[int]) -> list[float]:
        """The mean SINR of a link's frame at other links of its block."""
        if not receivers:
            return []
        links = tuple(sorted({frame.node, *receivers, *self._medium.present[frame.block]}))
        gains = self._device_gains(frame.block, links, self._sounded_ms)
        to_others = gains[np.searchsorted(links, list(receivers)), links.index(frame.node)]
        return [self._settings.link_power_w * gain / self._floor_w for gain in to_others.tolist()]

    def _follow(self, links: Sequence[int]) -> None:
        """Adapt to these links' gains to the microBS, which have just been sounded."""
        self._sounded_ms = self._medium.env.now / 1e6
        for link in links:
            per_w = self._medium.gain_to_bs[link] / self._floor_w
            self._down_sinr[link] = self.bs_block_w * per_w
            self.up_sinr[link] = self._settings.link_power_w * per_w
            self.down_bits[link] = self._bits_per_block(self._down_sinr[link])
            self._up_bits[link] = self._bits_per_block(self.up_sinr[link])

    def _bits_per_block(self, mean_sinr: float) -> float:
        """The bits of a block-slot at the rate whose outage is the target, within the limits."""
        settings = self._settings
        rate = outage_rate(mean_sinr, settings.block_error_target)
        rate = min(max(rate, settings.min_bits_per_symbol), settings.max_bits_per_symbol)
        return rate * self.symbols

    def _spread(self, bits: int, sinr: float, bits_on_one: float) -> tuple[int, int]:
        """The fewest slots that keep the error target, and the fewest blocks that give them."""
        best = (math.ceil(bits / bits_on_one), 1)
        for blocks in range(2, self._most_blocks + 1):
            bits_on_each = self._bits_per_block(sinr / blocks)
            if best[0] == 1 or bits_on_each <= self._lowest_bits:
                break
            best = min(best, (math.ceil(bits / (blocks * bits_on_each)), blocks))
        return best
