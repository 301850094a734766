"""A link's private side: what power is worth to it, and how much it wants at a price.

`steady_worth.py` values a power on one channel, and `worth_array.py` on many at once. From those,
`fading_average.py` takes the mean over fading. `worth_of` chooses between the first and the last.
"""

from protocols.link.fading_average import FadingAverage
from protocols.link.objective import Conventions, Profile
from protocols.link.steady_worth import ShannonWorth, Worth, steady_worth

__all__ = ["ShannonWorth", "Worth", "worth_of"]


def worth_of(profile: Profile, conventions: Conventions) -> Worth:
    """The `Worth` of a profile under these conventions."""
    if conventions.mean_over_fading and profile.sinr_per_w:
        return FadingAverage(profile, conventions)
    return steady_worth(profile, conventions)
