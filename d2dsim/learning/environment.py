"""Episodes in the terms of PettingZoo's parallel API."""

import math
import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from typing import Any, Literal

from gymnasium.spaces import Box, Space
from msgspec.structs import replace
from pettingzoo import ParallelEnv

from d2dsim.errors import InputError, InputWarning, shown, suggestion
from d2dsim.files import replacing_gzipped
from d2dsim.learning import arguments
from d2dsim.learning.episode import Episode
from d2dsim.learning.observations import BOUND, ENTRIES, Observation
from d2dsim.loading import rechecked
from d2dsim.random_streams import stream
from d2dsim.result import Result
from d2dsim.scenario.checks.sample_grid import grid_warnings
from d2dsim.scenario.schema import Scenario
from d2dsim.simulation import prepare
from d2dsim.trace.records import Agents
from d2dsim.trace.writer import writing

ACTION_RANGES = {"power": (0.0, 1.0), "report": (0.01, 4.0)}
REWARDS = ("utility", "welfare")
_SAME_WORLDS = (
    "this copy of an environment is reset with no seed, so it plays the same worlds as every other "
    "copy. Give each a seed of its own, once: reset(seed=1) on SuperSuit's concatenated "
    "environment does that, or venv.reset(seed=1) on its wrapper for Stable-Baselines3"
)

Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]


class LinksEnv(ParallelEnv[str, Any, Any]):
    """A cell whose links are agents. Get one from `parallel_env`.

    `scenario` is that of the latest episode, with its seed. `result` is None until it has ended.
    """

    metadata = {"name": "d2dsim_v0", "render_modes": []}
    render_mode = None
    observation_names = ENTRIES

    def __init__(
        self,
        scenario: Scenario,
        action: Literal["power", "report"],
        reward: Literal["utility", "welfare"],
        agents: Iterable[int] | None,
        fixed_agents: bool = False,
    ) -> None:
        self.scenario = rechecked(scenario, "parallel_env")
        self.result: Result | None = None
        arguments.require_choice("action", action, ACTION_RANGES)
        arguments.require_choice("reward", reward, REWARDS)
        if action == "power" and self.scenario.assignment:
            raise InputError(
                'action = "power" cannot go with an [assignment]: such agents send no messages, '
                'so none would be given a block. Use action = "report", or leave it out'
            )
        if self.scenario.sensing.error_db:
            exact = "sensing.error_db bears on the links' reports, but agents observe true gains"
            warnings.warn(exact, InputWarning, stacklevel=3)
        if not isinstance(fixed_agents, bool):
            raise InputError(f"fixed_agents = {shown(fixed_agents)}: must be True or False")
        self._action = action
        self._reward = reward
        self._fixed_agents = fixed_agents
        links = arguments.checked_links(agents, self.scenario)
        if action == "power":
            step_ms = arguments.require_timeline(self.scenario).period_ms
            for doubt in grid_warnings(self.scenario, "timeline.period_ms", step_ms, at_once=True):
                warnings.warn(doubt, InputWarning, stacklevel=3)
        self._names = {link: f"link_{link}" for link in links}
        self._links = {name: link for link, name in self._names.items()}
        self.possible_agents = list(self._links)
        self.agents: list[str] = []
        low, high = ACTION_RANGES[action]
        self.action_spaces = {
            name: Box(low, high, (1,), seed=stream(self.scenario.seed, "action space", link))
            for name, link in self._links.items()
        }
        self.observation_spaces = {k: Box(-BOUND, BOUND, (len(ENTRIES),)) for k in self._links}
        self._episode: Episode | None = None
        self._trace = ExitStack()
        self._has_run = False
        self._has_just_ended = False
        self._is_unseeded_copy = False

    def __getstate__(self) -> dict[str, Any]:
        """What a copy or a pickle holds."""
        if self._episode:
            raise InputError(
                "an environment cannot be copied or pickled while its episode runs. Copy it before "
                "reset or after close. To reach the same state, reset the copy with "
                "seed=env.scenario.seed, and take the same actions"
            )
        return vars(self) | {"_is_unseeded_copy": True}

    def observation_space(self, agent: str) -> Space[Any]:
        """A `Box` with an entry for each of `observation_names`."""
        self._require_agent(agent)
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """A `Box` of one number."""
        self._require_agent(agent)
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode in the world of a seed. `options={"trace": path}` writes its trace.

        With no seed, the first episode has the scenario's, and each later one follows from the
        last. The file appears when the episode has ended.
        """
        if not isinstance(options, Mapping | None):
            raise InputError(f"options must be a dictionary, not {shown(options)}")
        scenario = rechecked(replace(self.scenario, seed=self._seed_for(seed)), "reset")
        header = prepare(scenario)
        links = tuple(link for link in self._names if link <= len(header.cell.links))
        header = replace(header, agents=Agents(self._action, links))
        if self._is_unseeded_copy and seed is None:
            warnings.warn(_SAME_WORLDS, InputWarning, stacklevel=2)
        self.close()
        self.scenario = scenario
        self.result = None
        self._has_run = True
        self._is_unseeded_copy = False
        try:
            sink = None
            if (path := (options or {}).get("trace")) is not None:
                file = self._trace.enter_context(replacing_gzipped(path))
                sink = self._trace.enter_context(writing(file, header))
            self._episode = episode = Episode(header, sink)
            self._wait_for_agents(episode)
            if episode.ended:
                raise InputError(self._without_agents())
            return self._go_on(episode)
        except BaseException as error:
            self._abandon(error)
            raise

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Run one period, with an action for each of `agents`. Those out of range are clipped.

        An agent is terminated when its link has left or crashed, unless agents are fixed. Every
        agent of the last step is truncated.
        """
        if (episode := self._episode) is None:
            if self._has_just_ended and isinstance(actions, Mapping) and not actions:
                self._has_just_ended = False  # Wrappers learn of the end by one empty step.
                return {}, {}, {}, {}, {}
            cause = "the episode has ended" if self.result else "no episode is running"
            raise InputError(f"{cause}; call reset before step")
        chosen = self._checked(actions)
        try:
            episode.step({link: chosen[link] for link in episode.live})
            rewards = self._rewards(episode, chosen)
            gone = chosen.keys() - self._acting(episode)
            terminated = dict.fromkeys(self.agents, False) | {self._names[k]: True for k in gone}
            ended = episode.ended
            truncated = dict.fromkeys(terminated, ended)
            last_observations, last_infos = self._seen(episode, chosen if ended else gone)
            self._wait_for_agents(episode)
            observations, infos = self._go_on(episode)
        except BaseException as error:
            self._abandon(error)
            raise
        for name in self.agents:
            if name not in rewards:
                rewards[name], terminated[name], truncated[name] = 0.0, False, False
        observations |= last_observations
        infos |= last_infos
        return observations, rewards, terminated, truncated, infos

    def close(self) -> None:
        """Abandon the episode, if one is running. It leaves no trace file."""
        self._abandon(GeneratorExit())

    def _abandon(self, cause: BaseException) -> None:
        """A run that has raised, or was interrupted, cannot go on."""
        if self._episode:
            self._episode.close()
        self._episode = None
        self.agents = []
        self._has_just_ended = False
        self._trace.__exit__(type(cause), cause, None)

    def _seed_for(self, seed: int | None) -> int:
        if seed is not None:
            return arguments.checked_seed(seed)
        if not self._has_run:
            return self.scenario.seed
        return int(stream(self.scenario.seed, "next episode").integers(2**53))

    def _require_agent(self, agent: object) -> None:
        if agent not in self._links:
            known = f"such as {shown(self.possible_agents[0])}.{suggestion(agent, self._links)}"
            raise InputError(f"there is no agent {shown(agent)}; possible_agents has them, {known}")

    def _checked(self, actions: Mapping[str, Any]) -> dict[int, float]:
        """By link. An action for an agent that is not live is ignored."""
        if not isinstance(actions, Mapping):
            raise InputError(f"step takes a dictionary of agents' actions, not {shown(actions)}")
        for name in actions.keys() - self._links.keys():
            self._require_agent(name)
        low, high = ACTION_RANGES[self._action]
        chosen = {}
        for name in self.agents:
            if name not in actions:
                raise InputError(f"{name} has no action; step needs one for each of env.agents")
            chosen[self._links[name]] = arguments.checked_action(name, actions[name], low, high)
        return chosen

    def _rewards(self, episode: Episode, links: Iterable[int]) -> dict[str, float]:
        if self._reward == "welfare":
            return dict.fromkeys(self.agents, math.fsum(episode.earnings[0].tolist()))
        earned = episode.earned(links).items()
        return {self._names[link]: value + transfer for link, (value, transfer) in earned}

    def _acting(self, episode: Episode) -> Collection[int]:
        """The links whose agents take the next step."""
        return self._names.keys() if self._fixed_agents else episode.live

    def _wait_for_agents(self, episode: Episode) -> None:
        if not self._fixed_agents:
            episode.wait_for_agents()

    def _without_agents(self) -> str:
        first, *others = self.possible_agents
        whose = f"{first} or any other agent" if others else first
        return (
            f"with seed {self.scenario.seed}, no step starts with the link of {whose} there, so "
            "the episode has no agent. Name a link that is there, lengthen timeline.duration_ms, "
            "or pass fixed_agents=True"
        )

    def _go_on(self, episode: Episode) -> tuple[Observations, Infos]:
        """What the agents of the next step see. If there is no such step, end the episode."""
        if not episode.ended:
            links = self._acting(episode)
            self.agents = [self._names[link] for link in links]
            return self._seen(episode, links)
        result = episode.finish()
        self._trace.close()
        self.close()
        self.result = result
        self._has_just_ended = True
        return {}, {}

    def _seen(self, episode: Episode, links: Collection[int]) -> tuple[Observations, Infos]:
        observations: Observations = {}
        infos: Infos = {}
        if links:
            seen = episode.observe(links)
            t_ms = episode.now_ms
            for link, (value, transfer) in episode.earned(links).items():
                observations[name := self._names[link]] = seen[link]
                infos[name] = {"t_ms": t_ms, "value": value, "transfer": transfer}
        return observations, infos
