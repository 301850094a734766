"""A protocol that works from measurements: Foschini and Miljanic's power control.

python scripts/studies/power_control.py

Each link keeps asking for the power that would give it a target SINR under the interference that
it measures. Where the target can be met, the powers have a closed form.
"""

import numpy as np

import d2dsim
from d2dsim.extend import (
    Collect,
    LinkRole,
    Market,
    Mechanism,
    Message,
    Order,
    Outcome,
    Role,
    Watts,
    register,
    settle,
)

TARGET_SINR = 4.0
NOISE_W = 1e-3
GAINS = np.array([[1.0, 0.06, 0.02], [0.09, 0.9, 0.12], [0.03, 0.06, 0.8]])


class Goal(Message, frozen=True):
    """The SINR that every link should have."""

    sinr: float


class Need(Message, frozen=True):
    """The power that would give a link that SINR now."""

    power_w: Watts


class Follower(LinkRole):
    """Measures its channel, and says what it needs."""

    def answer(self, request: Goal) -> Need:
        return Need(request.sinr / self.measure().sinr_per_w)


def control(market: Market) -> Role[Outcome]:
    """The microBS's side: order what the links need, until that stops changing."""
    for _ in range(market.rules.max_rounds):
        replies = yield Collect(Goal(TARGET_SINR))
        need_w = {link: need.power_w for link, need in replies.items()}
        after_w = {**market.power_w, **need_w}.values()
        if sum(after_w) > market.budget_w or max(after_w) > market.conventions.max_power_w:
            return Outcome("not_converged", "the target is out of reach")
        if all(abs(to_w - market.power_w[link]) <= 1e-9 * to_w for link, to_w in need_w.items()):
            return Outcome("settled", "every link that answers has its target SINR")
        yield from settle(market, {link: Order(to_w, 0.0) for link, to_w in need_w.items()})
    return Outcome("not_converged", "the rounds ran out")


register("protocol", "power_control", Mechanism(control, Follower, (Goal, Need)))

settings = {
    "protocol.name": "power_control",
    "gains": {"matrix": GAINS, "unit": "linear", "rows": "receivers"},
    "radio.noise_w": NOISE_W,
    "channel.loss": 0.1,
}
trace = d2dsim.record(d2dsim.load_scenario({}, settings))

own = np.diag(GAINS.diagonal())
closed_form_w = np.linalg.solve(own / TARGET_SINR - (GAINS - own), np.full(3, NOISE_W))
for link, exact_w in zip(trace.result.links, closed_form_w, strict=True):
    print(f"Link {link.id}: {link.power_w * 1e3:.6f} mW, and {exact_w * 1e3:.6f} mW in closed form")
print("The trace replays:", d2dsim.replay(trace).ok)
