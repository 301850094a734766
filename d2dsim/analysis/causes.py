"""Why a poll took as long as it did: a cause in one word, and a sentence that explains it.

Both are about the link whose reply or silence ended the poll. A repeat is the cause if there was
one on the path, since that is what sets a slow poll apart. Otherwise it is the path's largest part.
"""

from collections import Counter
from typing import NamedTuple

from d2dsim.analysis.analysis_result import Cause

_HINDRANCES = {"crash": "had crashed", "departure": "had left", "computing": "was still computing"}
_FAULTS = {"outage": "an outage", "crash": "a crash"}


class Loss(NamedTuple):
    """A request or a reply that did not arrive."""

    type: str
    reason: str


def of_timeouts(
    link: int, timeouts_ns: int, losses: list[Loss], hindrance: Cause | None
) -> tuple[Cause, str]:
    """The cause and explanation of a poll in which the microBS waited for deadlines.

    `hindrance` is why the link could not answer at all, if it could not.
    """
    cause: Cause
    reasons = Counter(loss.reason for loss in losses)
    if hindrance:
        cause = hindrance
        why = f"link {link} {_HINDRANCES[hindrance]}"
    elif 2 * (reasons["outage"] + reasons["crash"]) > len(losses):
        cause = "crash" if reasons["crash"] else "outage"
        why = f"{_FAULTS[cause]} cut link {link} off from the microBS"
    elif losses:
        cause = "collision" if 2 * reasons["collision"] > len(losses) else "loss"
        why = f"link {link}'s {_of_losses(losses)}"
    else:
        cause = "deadline"
        why = f"link {link}'s reply did not come in time"
    if losses and cause not in ("loss", "collision"):
        why += f", and its {_of_losses(losses)}"
    return cause, f"Timeouts took {_ms(timeouts_ns)}: {why}."


def of_harq(
    link: int, harq_ns: int, transmissions: dict[str, int], collisions: int
) -> tuple[Cause, str]:
    """The cause and explanation of a poll whose request or reply the radio had to repeat.

    `transmissions` has how often each was sent, by its type. `collisions` is how many of the
    attempts that failed had overlapped another frame.
    """
    why = f"link {link}'s {_how_often('sent', transmissions)}"
    if collisions:
        why += f", after colliding {_times(collisions)}"
    repeats = sum(transmissions.values()) - len(transmissions)
    cause: Cause = "collision" if 2 * collisions >= repeats else "harq"
    return cause, f"HARQ repeats took {_ms(harq_ns)}: {why}."


def of_path(parts_ns: dict[str, int]) -> tuple[Cause, str]:
    """The cause and explanation of a poll in which nothing on the path was sent again."""
    cause, took = _largest_part(parts_ns)
    return cause, f"{took}, and nothing had to be sent again."


def larger_part(parts_ns: dict[str, int], repeats_ns: int) -> str:
    """A sentence on the path's largest part if that took longer than the repeats, after a space."""
    cause, took = _largest_part(Counter(parts_ns))  # A poll with no reply has only timeouts.
    return f" {took} in all." if parts_ns.get(cause, 0) > repeats_ns else ""


def _largest_part(parts_ns: dict[str, int]) -> tuple[Cause, str]:
    parts: tuple[Cause, ...] = ("transmission", "queueing", "processing", "computing", "access")
    cause = max(parts, key=parts_ns.__getitem__)
    name = "Uplink access" if cause == "access" else cause.capitalize()
    return cause, f"{name} took {_ms(parts_ns[cause])}"


def _of_losses(losses: list[Loss]) -> str:
    """For example `price was lost 6 times (random loss: 3, outage: 3)`."""
    text = _how_often("lost", Counter(loss.type for loss in losses))
    reasons = Counter("random loss" if k.reason == "loss" else k.reason for k in losses)
    if list(reasons) == ["random loss"]:
        return text
    if len(reasons) == 1:
        return f"{text} ({next(iter(reasons))})"
    return f"{text} ({', '.join(f'{reason}: {count}' for reason, count in reasons.most_common())})"


def _how_often(verb: str, counts: dict[str, int]) -> str:
    """A phrase such as `price was lost twice, and its demand once`."""
    first, *others = counts
    rest = "".join(f", and its {name} {_times(counts[name])}" for name in others)
    return f"{first} was {verb} {_times(counts[first])}{rest}"


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def _ms(t_ns: int) -> str:
    return f"{t_ns / 1e6:.6g} ms"
