"""The `radio` channel: an LTE or NR control plane with slots, queues, fading and HARQ.

Each attempt at a frame goes through three steps, one in each file:

- `link_adaptation` sizes it: how many blocks and slots it needs.
- An `Access` places it: when and where it goes on the air. `access` has the interface, and
  `access_schemes` the four built-in kinds. The downlink only queues, in `resources`.
- `decoding` says whether each receiver gets it, `processing_slots` after its last slot.

Every access works on the same `air_interface`. `channel` adds HARQ, the accounting and the default
timeout. A frame between links is treated as one that goes up. docs/guide/channels.md works through
one round, slot by slot.
"""

from d2dsim.network.channels.radio.channel import RadioChannel

__all__ = ["RadioChannel"]
