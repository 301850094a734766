"""The door to the environment. It can be imported without PettingZoo."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from d2dsim.scenario.schema import Scenario

if TYPE_CHECKING:
    from d2dsim.learning.environment import LinksEnv


def parallel_env(
    scenario: Scenario,
    action: Literal["power", "report"] = "power",
    reward: Literal["utility", "welfare"] = "utility",
    agents: Iterable[int] | None = None,
    *,
    fixed_agents: bool = False,
) -> "LinksEnv":
    """A PettingZoo `ParallelEnv`: an episode is the scenario's timeline, and a step its period.

    An `action` is a link's share of `radio.max_power_w`, or the factor on the valuation that it
    reports from. The `reward` is its own mean utility over the step, or the cell's mean welfare.
    Only the links with the ids in `agents` learn; by default, all do. With `fixed_agents`, every
    agent takes every step, whether or not its link is there, as vector environments need. Raises
    ImportError, with the remedy, if PettingZoo is missing.

    >>> env = d2dsim.parallel_env(d2dsim.load_scenario("listed", {"timeline.duration_ms": 500}))
    >>> observations, infos = env.reset(seed=1)
    >>> observations, rewards, *_ = env.step({agent: 0.5 for agent in env.agents})
    >>> list(rewards)
    ['link_1', 'link_2', 'link_3']
    """
    try:
        from d2dsim.learning.environment import LinksEnv
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in ("gymnasium", "pettingzoo"):
            raise
        remedy = 'install the extra with `pip install ".[rl]"`, or `pip install pettingzoo`'
        raise ImportError(f"parallel_env needs PettingZoo, which is optional: {remedy}") from None
    return LinksEnv(scenario, action, reward, agents, fixed_agents)
