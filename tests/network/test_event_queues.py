import random
from functools import partial

import pytest

from d2dsim.network.clock import Alarm, Clock, Phase
from d2dsim.network.event_queues import CalendarQueue, SharedTimeQueue

QUEUES = [
    SharedTimeQueue,
    *(partial(CalendarQueue, page_ns=page_ns) for page_ns in (1, 100, 8192, 10**9)),
]


@pytest.mark.parametrize("kind", QUEUES)
def test_calls_keep_time_and_order_whoever_asks_for_them(kind):
    env, dice, made, seen = Clock(), random.Random(1), [], []
    queue = kind(env)

    def make(_alarm=None):
        made.append((env.now + 64 * dice.choice([0, dice.randrange(3000)]), len(made)))
        queue.at(made[-1][0], call, *made[-1])

    def call(t_ns, number):
        seen.append((env.now, number))
        if len(made) < 20_000:
            make()

    for _ in range(5000):
        make()
        Alarm(env, 64 * dice.randrange(9000), dice.choice(list(Phase)), make)
    env.run()
    assert len(seen) >= 20_000
    assert seen == sorted(made)


@pytest.mark.parametrize("kind", QUEUES)
def test_the_calls_of_an_instant_go_together_between_faults_and_deadlines(kind):
    env, seen = Clock(), []
    queue = kind(env)

    def arrive(name, _):
        seen.append(name)
        Alarm(env, 0, Phase.NODE, lambda _: seen.append("woken"))

    Alarm(env, 200, Phase.DEADLINE, lambda _: seen.append("deadline"))
    queue.at(200, arrive, "first", None)
    queue.at(200, arrive, "second", None)
    Alarm(env, 200, Phase.FAULT, lambda _: seen.append("fault"))
    env.run()
    assert seen == ["fault", "first", "second", "woken", "woken", "deadline"]


@pytest.mark.parametrize("kind", [SharedTimeQueue, partial(CalendarQueue, page_ns=1000)])
def test_a_long_queue_leaves_simpys_heap_short(kind):
    env, depths = Clock(), []
    queue = kind(env)
    for t_ns in range(5000):
        queue.at(t_ns, lambda *_: depths.append(len(env._queue)), None, None)
    env.run()
    assert len(depths) == 5000
    assert max(depths) <= 5
