"""Why a poll took as long as it did: a cause in one word, and a sentence that explains it.

Both are about the link whose reply or silence ended the poll. A repeat is the cause if there was
one on the path, since that is what sets a slow poll apart. Otherwise it is the path's largest part.
"""

from collections import Counter
from typing import NamedTuple

from d2dsim.analysis.analysis_result import Cause

_HINDRANCES = {"crash": "had crashed", "departure": "had left", "computing": "was still computing"}


class Loss(NamedTuple):
    """A request or a reply that did not arrive."""

    type: str
    reason: str


def of_timeouts(
    link: int, timeouts_ns: int, losses: list[Loss], hindrance: Cause | None
) -> tuple[Cause, str]:
    """The microBS waited for deadlines. `hindrance` is why the link could not answer at all."""
    cause: Cause
    if hindrance:
        cause = hindrance
        why = f"link {link} {_HINDRANCES[hindrance]}"
    elif 2 * sum(loss.reason == "outage" for loss in losses) > len(losses):
        cause = "outage"
        why = f"an outage cut link {link} off from the microBS"
    elif losses:
        counts = Counter(loss.type for loss in losses)
        cause = "loss"
        why = f"link {link}'s {_how_often('lost', counts)}"
        if reasons := sorted({loss.reason for loss in losses} - {"loss"}):
            why += f" ({', '.join(reasons)})"
    else:
        cause = "deadline"
        why = f"link {link}'s reply did not come in time"
    return cause, f"Waiting took {_ms(timeouts_ns)}: {why}."


def of_harq(link: int, harq_ns: int, transmissions: dict[str, int]) -> tuple[Cause, str]:
    """The radio had to repeat the request or the reply. `transmissions` is by their type."""
    why = f"link {link}'s {_how_often('sent', transmissions)}"
    return "harq", f"HARQ repeats took {_ms(harq_ns)}: {why}."


def of_path(parts_ns: dict[str, int]) -> tuple[Cause, str]:
    """Nothing on the path was sent again."""
    parts: tuple[Cause, ...] = ("transmission", "queueing", "processing", "computing", "access")
    cause = max(parts, key=parts_ns.__getitem__)
    name = "Uplink access" if cause == "access" else cause.capitalize()
    return cause, f"{name} took {_ms(parts_ns[cause])}, and no repeat held it up."


def _how_often(verb: str, counts: dict[str, int]) -> str:
    """For example `price was lost twice, and its demand once`."""
    (first, times), *others = (
        (name, {1: "once", 2: "twice"}.get(count, f"{count} times"))
        for name, count in counts.items()
    )
    rest = "".join(f", and its {name} {times}" for name, times in others)
    return f"{first} was {verb} {times}{rest}"


def _ms(t_ns: int) -> str:
    return f"{t_ns / 1e6:.6g} ms"
