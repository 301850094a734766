"""Links learn by trial how much to shade their valuations, under dual pricing and under clinching.

    python scripts/studies/learn_to_shade.py --out out/learning.png

In each trial of two steps, every link throws a die. On a one or a six it reports a little below and
a little above its factor, and then moves toward the one that paid more. It knows nothing but its
own rewards, so another link's trial at the same time can mislead it. The figure sets the factors
against those that `d2dsim.equilibrium` finds.
"""

import argparse
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import d2dsim

Floats = NDArray[np.float64]

PROTOCOLS = ("dual_pricing", "clinching")
PERIOD_MS, FIRST_FACTOR = 200, 0.4
DIE = -1, 0, 0, 0, 0, 1
SPREAD, PACE = 0.05, 0.2
"""How far a link tries from its factor, and how far it moves at first, in natural logarithms."""

# A still cell, in which each link's interference is constant.
CELL = {
    "radio": {"power_budget_w": 0.12},
    "link": [
        {"name": "camera", "epsilon": 0.10, "gain_db": -95.0, "interference_dbm": -104.0},
        {"name": "headset", "epsilon": 0.20, "gain_db": -88.0, "interference_dbm": -104.0},
        {"name": "sensor", "epsilon": 0.30, "gain_db": -85.0, "interference_dbm": -104.0},
    ],
}


def cell(protocol: str) -> d2dsim.Scenario:
    return d2dsim.load_scenario(CELL, {"protocol.name": protocol})


def learn(protocol: str, trials: int, seed: int) -> Floats:
    """The factors, with a row for the start and for each trial, and a column for each link."""
    timeline = {"duration_ms": 2 * trials * PERIOD_MS, "period_ms": PERIOD_MS}
    env = d2dsim.parallel_env(
        d2dsim.load_scenario(cell(protocol), {"timeline": timeline}), "report"
    )
    env.reset()
    agents, dice = env.agents, np.random.default_rng(seed)

    def rewards(log_factors: Floats) -> Floats:
        _, found, *_ = env.step(dict(zip(agents, np.exp(log_factors), strict=True)))
        return np.array([found[agent] for agent in agents])

    path = [np.full(len(agents), np.log(FIRST_FACTOR))]
    for trial in range(trials):
        side = dice.choice(DIE, len(agents))
        gain = side * (rewards(path[-1] + SPREAD * side) - rewards(path[-1] - SPREAD * side))
        path.append(path[-1] + PACE / (1 + trial / 15) * np.sign(gain))
    return np.exp(path)


def equilibrium_factors(protocol: str) -> dict[str, float]:
    """By the links' names. A link that does best with the truth has a factor of 1."""
    found = d2dsim.equilibrium(cell(protocol), starts=1, workers=1)
    return {link.name: link.choice or 1.0 for link in found.links}


def learn_and_draw(trials: int, seed: int) -> Figure:
    """A panel for each protocol. It prints where each link ends."""
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for panel, protocol in zip(figure.subplots(1, 2, sharey=True), PROTOCOLS, strict=True):
        paths = learn(protocol, trials, seed).T
        for path, (name, factor) in zip(paths, equilibrium_factors(protocol).items(), strict=True):
            print(f"{protocol:<14}{name:<9}learnt {path[-1]:.3f}, equilibrium {factor:.3f}")
            (line,) = panel.plot(path, label=name)
            panel.axhline(factor, color=line.get_color(), linestyle="--", linewidth=1)
        panel.set(title=protocol.replace("_", " ").capitalize(), xlabel="Trial")
    figure.axes[0].set_ylabel("Factor on the valuation")
    figure.axes[1].plot([], "k--", linewidth=1, label="equilibrium")
    figure.axes[1].legend(loc="lower right")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1, help="of the links' dice")
    parser.add_argument("--out", type=Path, default=Path("out/learning.png"))
    given = parser.parse_args()
    if given.trials < 1 or given.seed < 0:
        parser.error("--trials must be 1 or more, and --seed 0 or more")
    given.out.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.style.context("d2dsim.styles.screen"):
        figure = learn_and_draw(given.trials, given.seed)
        figure.savefig(given.out, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
