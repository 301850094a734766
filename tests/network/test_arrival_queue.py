import random

from d2dsim.network.clock import Alarm, ArrivalQueue, Clock, Phase


def test_calls_keep_time_and_order_whoever_asks_for_them():
    env, dice, made, seen = Clock(), random.Random(1), [], []
    queue = ArrivalQueue(env)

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


def test_the_calls_of_an_instant_go_together_between_faults_and_deadlines():
    env, seen = Clock(), []
    queue = ArrivalQueue(env)

    def arrive(name, _):
        seen.append(name)
        Alarm(env, 0, Phase.NODE, lambda _: seen.append("woken"))

    Alarm(env, 200, Phase.DEADLINE, lambda _: seen.append("deadline"))
    queue.at(200, arrive, "first", None)
    queue.at(200, arrive, "second", None)
    Alarm(env, 200, Phase.FAULT, lambda _: seen.append("fault"))
    env.run()
    assert seen == ["fault", "first", "second", "woken", "woken", "deadline"]
