import copy
import gc
import subprocess
import sys
import weakref

import numpy as np
import pytest
import supersuit
from pettingzoo.test import parallel_api_test, parallel_seed_test

import d2dsim
from d2dsim import InputError
from protocols.negotiation import MECHANISMS
from tests.support import ROOT

ARRIVALS = {"timeline.arrivals_per_s": 10, "timeline.mean_stay_s": 0.2}
ACTIONS = ["power", "report"]


def moving(changes=None):
    keys = {
        "population.count": 3,
        "radio.speed_kmh": 3,
        "timeline.duration_ms": 400,
        "timeline.period_ms": 100,
        "timeline.sample_ms": 25,
    }
    return d2dsim.load_scenario(None, keys | (changes or {}))


def listed(*links, **timeline):
    rows = [{"gain_db": -85.0, "interference_dbm": -105.0} | link for link in links]
    timeline = {"duration_ms": 600, "period_ms": 100} | timeline
    return d2dsim.load_scenario({"link": rows, "timeline": timeline})


def play(env, policy=lambda agent: 1.0, **reset):
    """Each step's actions, and what it gave."""
    env.reset(**reset)
    steps = []
    while env.agents:
        actions = {agent: policy(agent) for agent in env.agents}
        steps.append((actions, *env.step(actions)))
    return steps


def at_random(high=1.0):
    draws = np.random.default_rng(0)
    return lambda agent: draws.uniform(0.05, high)


def entry(env, observation, name):
    return observation[env.observation_names.index(name)]


# Not every world has all the arrivals that are possible.
@pytest.mark.filterwarnings("error::UserWarning", "ignore:No agents present", "ignore:.* keeps")
@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("changes", [{}, ARRIVALS], ids=["steady", "arrivals"])
@pytest.mark.parametrize("fixed", [False, True])
def test_pettingzoos_own_tests_pass(action, changes, fixed):
    parallel_api_test(d2dsim.parallel_env(moving(changes), action, fixed_agents=fixed))
    parallel_seed_test(lambda: d2dsim.parallel_env(moving(changes), action, fixed_agents=fixed))


def test_the_actions_of_a_link_that_joins_late_are_seeded():
    parallel_seed_test(lambda: d2dsim.parallel_env(listed({}, {"join_ms": 150})))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        ARRIVALS,
        {"cell.blocks": 2, "timeline.sample_ms": 30, "timeline.duration_ms": 350},
        {"timeline.knowledge": "mean", "timeline.warmup_ms": 200},
    ],
)
def test_rewards_for_power_are_the_values_of_evaluate(changes):
    env = d2dsim.parallel_env(moving(changes))
    steps, timeline = play(env, at_random(), seed=5), env.scenario.timeline
    scenario = moving(changes | {"seed": 5})
    links = d2dsim.record(scenario).header.cell.links
    for actions, _, rewards, _, _, infos in steps:
        end_ms = infos[next(iter(actions))]["t_ms"]
        start_ms = (end_ms - 1) // 100 * 100
        values = []
        for t_ms in np.arange(0, end_ms, timeline.sample_ms):
            if t_ms >= start_ms:
                shares = [actions.get(f"link_{k.id}", 0) * k.is_present(t_ms) for k in links]
                power_w = scenario.radio.max_power_w * np.array(shares)
                values.append(d2dsim.evaluate(scenario, power_w, t_ms).value)
        expected = {f"link_{k}": value for k, value in enumerate(np.mean(values, axis=0), 1)}
        assert rewards == pytest.approx({agent: expected[agent] for agent in rewards}, rel=1e-9)
    assert env.result.messages.sent == 0


def test_a_series_of_gains_is_followed_to_its_end():
    stack = np.random.default_rng(0).uniform(1e-11, 1e-9, (3, 2, 2))
    gains = {"matrix": stack, "unit": "linear", "rows": "receivers", "step_ms": 100}
    timeline = {"duration_ms": 300, "period_ms": 100}
    scenario = d2dsim.load_scenario({"gains": gains, "timeline": timeline})
    for step, (_, _, rewards, *_) in enumerate(play(d2dsim.parallel_env(scenario))):
        times_ms, max_w = range(100 * step, 100 * step + 100, 10), scenario.radio.max_power_w
        values = [d2dsim.evaluate(scenario, max_w, t_ms).value for t_ms in times_ms]
        assert list(rewards.values()) == pytest.approx(np.mean(values, axis=0))


def test_steps_that_straddle_the_records_of_samples_lose_none():
    keys = {"timeline.sample_ms": 1, "timeline.period_ms": 70, "timeline.duration_ms": 280}
    env = d2dsim.parallel_env(moving(keys | {"timeline.warmup_ms": 70}), reward="welfare")
    rewards = [step[2]["link_1"] for step in play(env, at_random())]
    assert np.mean(rewards[1:]) == pytest.approx(env.result.timeline.welfare, rel=1e-12)


def test_a_step_with_no_sample_is_scored_in_its_middle():
    scenario = moving({"timeline.duration_ms": 120, "timeline.sample_ms": 70})
    rewards = play(d2dsim.parallel_env(scenario))[-1][2]
    expected = d2dsim.evaluate(scenario, scenario.radio.max_power_w, 110).value
    assert list(rewards.values()) == pytest.approx(expected)


@pytest.mark.parametrize("protocol", list(MECHANISMS))
def test_agents_that_report_the_truth_give_the_result_of_simulate(protocol):
    changes = {"protocol.name": protocol, "protocol.max_rounds": 8, "channel.loss": 0.1}
    changes |= {"population.count": 2, "timeline.duration_ms": 250}
    if protocol == "fixed_price":
        changes["protocol.options.price"] = 1
    scenario = moving(changes if protocol == "sem" else changes | ARRIVALS)
    env = d2dsim.parallel_env(scenario, "report")
    play(env)
    assert env.result == d2dsim.simulate(scenario)


@pytest.mark.parametrize("protocol", ["dual_pricing", "sem", "posted_price", "standing_bids"])
def test_a_steady_factor_is_the_strategy_scale(protocol):
    changes = {"protocol.name": protocol, "population.count": 2, "timeline.knowledge": "mean"}
    env = d2dsim.parallel_env(moving(changes), "report", agents=[2])
    play(env, lambda agent: 0.5)
    lie = {"strategy.2": {"kind": "scale", "factor": 0.5}}
    assert env.result == d2dsim.simulate(moving(changes | lie)) != d2dsim.simulate(moving(changes))


def test_a_continuous_protocol_follows_a_change_of_factor():
    scenario = d2dsim.load_scenario(listed({}, {}), {"protocol.name": "posted_price"})
    env, factors = d2dsim.parallel_env(scenario, "report", agents=[1]), iter([1] * 3 + [0.2] * 3)
    shares = [entry(env, step[1]["link_1"], "power") for step in play(env, lambda _: next(factors))]
    assert shares[-1] < shares[2] / 2


@pytest.mark.parametrize("action", ACTIONS)
def test_the_rewards_add_up_to_the_result(action):
    scenario = moving({"channel.model": "radio", "timeline.sample_ms": 2})
    own, shared = (d2dsim.parallel_env(scenario, action, k, [1, 3]) for k in ("utility", "welfare"))
    rewards = [step[2]["link_3"] for step in play(own, at_random())]
    assert np.mean(rewards) == pytest.approx(own.result.links[2].mean_utility, rel=1e-12)
    rewards = [step[2]["link_3"] for step in play(shared, at_random())]
    assert np.mean(rewards) == pytest.approx(shared.result.timeline.welfare, rel=1e-12)


@pytest.mark.parametrize(
    ("action", "protocol", "agents"),
    [
        ("power", "dual_pricing", None),
        ("power", "interference_pricing", [1, 4]),
        ("power", "posted_price", [2]),
        ("report", "esem", None),
        ("report", "standing_bids", [1, 2]),
    ],
)
def test_a_trace_replays_with_no_agent(action, protocol, agents, tmp_path):
    crash = [{"kind": "crash", "link": 2, "start_ms": 200}]
    changes = {"protocol.name": protocol, "channel.loss": 0.1, "fault": crash} | ARRIVALS
    env, path = d2dsim.parallel_env(moving(changes), action, agents=agents), tmp_path / "a.jsonl.gz"
    play(env, at_random(3), options={"trace": path})
    assert d2dsim.replay(path).ok
    assert list(d2dsim.read_trace(path))[-1].result == env.result.to_dict()
    all_set_their_power = action == "power" and not agents
    name = "agents" if all_set_their_power else f"agents with {protocol}"
    assert d2dsim.analyze(path).protocol == name


def test_an_abandoned_episode_leaves_the_old_file(tmp_path):
    env, path = d2dsim.parallel_env(moving()), tmp_path / "a.jsonl"
    path.write_text("old")
    env.reset(options={"trace": path})
    env.step(dict.fromkeys(env.agents, 1))
    play(env)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_an_agent_that_sets_its_power_is_outside_the_protocol(tmp_path):
    env, path = d2dsim.parallel_env(moving(), agents=[2]), tmp_path / "a.jsonl"
    steps = play(env, options={"trace": path})
    sends = [each for each in d2dsim.read_trace(path) if each.event == "send"]
    assert {node for send in sends for node in (send.node, *send.to)} == {0, 1, 3}
    assert {step[5]["link_2"]["transfer"] for step in steps} == {0}
    assert [link.state for link in env.result.links] == ["active"] * 3


def test_agents_come_and_go_with_their_links():
    env = d2dsim.parallel_env(listed({"leave_ms": 150}, {"join_ms": 400}, {"join_ms": 450}))
    steps = play(env)
    assert [[*step[0]] for step in steps] == [["link_1"]] * 2 + [["link_2"], ["link_2", "link_3"]]
    _, observations, rewards, terminated, _, infos = steps[1]
    assert terminated == {"link_1": True, "link_2": False}
    assert rewards == {"link_1": pytest.approx(steps[0][2]["link_1"] / 2), "link_2": 0}
    assert [entry(env, observations[agent], "present") for agent in rewards] == [0, 1]
    assert [infos[agent]["t_ms"] for agent in rewards] == [200, 400]
    assert steps[-1][4] == {"link_2": True, "link_3": True}


def test_an_agent_stays_while_its_link_is_away(tmp_path):
    tracks = {"a": [[0, 50, 0], [600, 60, 0]]}
    mobility = {"model": "file", "tracks": tracks, "links": [["a"]], "away": {"a": [[150, 350]]}}
    timeline = {"duration_ms": 600, "period_ms": 100}
    env = d2dsim.parallel_env(d2dsim.load_scenario({"mobility": mobility, "timeline": timeline}))
    steps = play(env, options={"trace": tmp_path / "a.jsonl"})
    assert [entry(env, step[1]["link_1"], "present") for step in steps] == [1, 0, 0, 1, 1, 1]
    assert [step[2]["link_1"] > 0 for step in steps] == [True, True, False, True, True, True]
    assert d2dsim.replay(tmp_path / "a.jsonl").ok


def test_an_observation_is_what_the_manual_says():
    scenario = listed({"weight": 2}, {"gain_db": -80.0})
    env, max_w = d2dsim.parallel_env(scenario, "report"), scenario.radio.max_power_w
    observation = play(env, lambda agent: 0.5)[2][1]["link_1"]
    link, noise_w = env.result.links[0], d2dsim.record(scenario).header.cell.noise_w
    expected = {
        "present": 1,
        "snr": (-85 + 10 * np.log10(max_w / noise_w)) / 50,
        "interference": 10 * np.log10(1 + 10**-13.5 / noise_w) / 50,
        "power": link.power_w / max_w,
        "full_value": np.arcsinh(1 - np.exp(-0.2 * np.log2(1 + 10**-8.5 * max_w / noise_w))),
        "value": np.arcsinh(link.value / 2),
        "transfer": np.arcsinh(link.transfer / 2),
        "price": np.arcsinh(env.result.price * max_w / 2),
        "action": 0.5,
        "time": 0.5,
    }
    found = dict(zip(env.observation_names, observation, strict=True))
    assert found == pytest.approx(expected, rel=1e-3)
    assert env.observation_space("link_1").contains(observation)
    manual = (ROOT / "docs/guide/learning.md").read_text()
    assert all(f"`{name}`" in manual for name in expected)


def test_a_link_that_hears_nothing_learns_nothing_of_the_others():
    def seen(other):
        outage = [{"kind": "outage", "link": 1, "start_ms": 0, "end_ms": 600}]
        scenario = d2dsim.load_scenario(listed({}, other, {}), {"fault": outage})
        return [step[1]["link_1"] for step in play(d2dsim.parallel_env(scenario, "report"))]

    assert np.array_equal(seen({}), seen({"weight": 5, "gain_db": -70.0}))


def test_a_link_that_knows_mean_gains_does_not_see_the_fade():
    def snr(changes):
        env = d2dsim.parallel_env(moving({"mobility.model": "static"} | changes))
        return {entry(env, step[1]["link_1"], "snr") for step in play(env)}

    assert len(snr({"timeline.knowledge": "mean"})) == 1 < len(snr({}))


def test_seeds_follow_from_the_last_one_given():
    def seeds(first):
        env = d2dsim.parallel_env(moving({"seed": 7}))
        return [env.reset(seed=seed) and env.scenario.seed for seed in (first, None, None)]

    assert seeds(None) == seeds(np.int64(7)) != seeds(8)
    assert len(set(seeds(None))) == 3


def test_an_episode_frees_its_fading_with_no_garbage_collection():
    env = d2dsim.parallel_env(moving())
    gc.disable()
    try:
        env.reset()
        fading = weakref.ref(env._episode._network.site.world._shared.fading)
        play(env)
        assert fading() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"action": "powers"}, "Did you mean power"),
        ({"reward": None}, '"utility" or "welfare"'),
        ({"fixed_agents": "yes"}, "must be True or False"),
        ({"agents": []}, "must list links' ids"),
        ({"agents": 2}, "must list links' ids"),
        ({"agents": [4]}, "they are 1 to 3"),
        ({"agents": ["link_1"]}, "is not a link's id"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        d2dsim.parallel_env(moving(), **arguments)


def test_a_scenario_needs_a_timeline():
    with pytest.raises(InputError, match=r"needs a scenario with a \[timeline\]"):
        d2dsim.parallel_env(d2dsim.load_scenario("listed"))


def test_a_bad_call_loses_nothing():
    env = d2dsim.parallel_env(listed({}, {}))
    with pytest.raises(InputError, match="call reset"):
        env.step({})
    env.reset()
    for action in (np.nan, [1, 1], "1", None, [[1], []]):
        with pytest.raises(InputError, match="the action of link_2 must be one number"):
            env.step({"link_1": 1, "link_2": action})
    for actions, message in [
        ({"link_1": 1}, "link_2 has no"),
        ({1: 1}, "no agent 1"),
        ([], "dict"),
    ]:
        with pytest.raises(InputError, match=message):
            env.step(actions)
    for seed in (-1, 1.5):
        with pytest.raises(InputError, match="seed"):
            env.reset(seed=seed)
    observations, *_, infos = env.step({"link_1": np.array([np.inf]), "link_2": -3})
    assert infos["link_1"]["t_ms"] == 100
    assert [entry(env, each, "power") for each in observations.values()] == [1, 0]
    play(env)
    with pytest.raises(InputError, match="the episode has ended"):
        env.step({"link_1": 1})
    assert env.step({}) == ({},) * 5
    with pytest.raises(InputError, match="the episode has ended"):
        env.step({})


def test_pettingzoo_is_optional():
    code = """
import sys
sys.modules["pettingzoo"] = sys.modules["gymnasium"] = None
import d2dsim
d2dsim.parallel_env(d2dsim.load_scenario("walking"))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert "ImportError: parallel_env needs PettingZoo" in done.stderr
    assert "pip install" in done.stderr


@pytest.mark.parametrize("method", ["matching", "auction"])
def test_agents_report_where_blocks_are_assigned(method, tmp_path):
    changes = {"cell.blocks": 2, "assignment": {"method": method, "links_per_block": 1}}
    scenario = moving(changes | ARRIVALS | {"timeline.sample_ms": 5})
    env = d2dsim.parallel_env(scenario, "report", "welfare")
    steps = play(env)
    assert env.result == d2dsim.simulate(scenario)
    assert {"link_1", "link_2", "link_3"} == {*steps[0][0]}
    rewards = [step[2][next(iter(step[0]))] for step in steps]
    assert np.mean(rewards) == pytest.approx(env.result.timeline.welfare, rel=1e-12)
    play(env, at_random(3), options={"trace": tmp_path / "a.jsonl"})
    assert d2dsim.replay(tmp_path / "a.jsonl").ok
    with pytest.raises(InputError, match=r"cannot go with an \[assignment\]"):
        d2dsim.parallel_env(scenario)


@pytest.mark.parametrize("factor", [0.01, 1, 4])
def test_a_report_counts_in_the_first_assignment(factor):
    keys = {"population.count": 4, "cell.blocks": 2, "assignment": {}, "protocol.name": "groves"}
    env = d2dsim.parallel_env(moving(keys), action="report", agents=[1, 2])
    play(env, lambda agent: factor)
    lie = {"kind": "scale", "factor": factor}
    lied = d2dsim.simulate(moving(keys | {"strategy": {"1": lie, "2": lie}}))
    assert [link.block for link in env.result.links] == [link.block for link in lied.links]
    assert [link.tax for link in env.result.links] == pytest.approx([k.tax for k in lied.links])


def test_a_run_of_power_agents_alone_names_no_protocol():
    env = d2dsim.parallel_env(moving(), action="power")
    play(env)
    assert env.result.protocol == "agents"
    assert "over the budget 100.0% of the time" in repr(env.result)


def test_an_agent_that_leaves_in_the_last_step_is_truncated_too():
    *_, terminated, truncated, _ = play(d2dsim.parallel_env(listed({}, {"leave_ms": 550})))[-1]
    assert terminated == {"link_1": False, "link_2": True}
    assert truncated == {"link_1": True, "link_2": True}


def test_an_episode_with_no_agent_is_refused(tmp_path):
    scenario = d2dsim.load_scenario("walking", {"timeline.duration_ms": 500})
    env = d2dsim.parallel_env(scenario, agents=[29])
    with pytest.raises(InputError, match="no step starts with the link of link_29 there"):
        env.reset(options={"trace": tmp_path / "a.jsonl"})
    assert not list(tmp_path.iterdir())
    assert len(play(d2dsim.parallel_env(scenario, agents=[29], fixed_agents=True))) == 2


@pytest.mark.parametrize("action", ACTIONS)
def test_fixed_agents_play_the_same_episode(action, tmp_path):
    scenario = moving(ARRIVALS | {"fault": [{"kind": "crash", "link": 2, "start_ms": 150}]})
    usual = d2dsim.parallel_env(scenario, action)
    fixed = d2dsim.parallel_env(scenario, action, fixed_agents=True)
    expected = play(usual, lambda agent: 0.5)
    steps = play(fixed, lambda agent: 0.5, options={"trace": tmp_path / "a.jsonl"})
    assert fixed.result == usual.result
    assert d2dsim.replay(tmp_path / "a.jsonl").ok
    for (actions, _, rewards, terminated, *_), step in zip(steps, expected, strict=True):
        assert list(actions) == fixed.possible_agents
        assert not any(terminated.values())
        assert {k: rewards[k] for k in step[0]} == {k: step[2][k] for k in step[0]}
        assert rewards[fixed.possible_agents[-1]] == 0
    assert all(steps[-1][4].values())


def vectorised(scenario):
    env = d2dsim.parallel_env(scenario, fixed_agents=True)
    return supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 2)


def test_supersuits_copies_take_arrivals_and_crashes_and_differ_once_seeded():
    crash = [{"kind": "crash", "link": 2, "start_ms": 100}]
    keys = {"timeline.duration_ms": 500, "timeline.arrivals_per_s": 4, "fault": crash}
    copies = vectorised(d2dsim.load_scenario("walking", keys))
    copies.reset(seed=1)
    copies.reset()  # As Stable-Baselines3 does.
    for step in range(1, 5):
        observations, _, _, truncated, _ = copies.step(np.full((copies.num_envs, 1), 0.5))
        assert not np.array_equal(*np.split(observations, 2))
        assert truncated.all() == (step % 2 == 0)


def test_copies_that_are_never_seeded_warn():
    with pytest.warns(d2dsim.InputWarning, match="plays the same worlds as every other copy"):
        observations, _ = vectorised(moving()).reset()
    assert np.array_equal(*np.split(observations, 2))


def test_black_death_comes_to_the_end_after_a_crash():
    scenario = moving({"fault": [{"kind": "crash", "link": 2, "start_ms": 150}]})
    steps = play(supersuit.black_death_v3(d2dsim.parallel_env(scenario)))
    assert all(steps[-1][3].values())


def test_a_running_environment_says_how_to_copy_it():
    env = d2dsim.parallel_env(moving())
    first, _ = env.reset(seed=5)
    with pytest.raises(InputError, match="Copy it before reset or after close"):
        copy.deepcopy(env)
    env.close()
    again, _ = copy.deepcopy(env).reset(seed=env.scenario.seed)
    assert np.array_equal(first["link_1"], again["link_1"])


def test_agents_that_are_scored_on_the_fade_that_they_saw_get_a_warning():
    keys = {"radio.speed_kmh": 120, "timeline.period_ms": 10, "protocol.name": "equal_power"}
    with pytest.warns(d2dsim.InputWarning, match="very fades .* timeline.sample_ms = 9.7"):
        d2dsim.parallel_env(moving(keys | {"timeline.sample_ms": 10}))
