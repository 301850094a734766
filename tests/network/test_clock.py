import random

from d2dsim.network.clock import Agenda, Alarm, Clock, Phase, Shelves, to_ns


def test_tenths_of_a_millisecond_add_up():
    assert 10 * to_ns(0.1) == to_ns(1) == 1_000_000


def test_phases_order_an_instant():
    env, seen = Clock(), []
    for phase in reversed(Phase):
        Alarm(env, 5, phase, lambda _, phase=phase: seen.append(phase))
    env.run()
    assert seen == [Phase.FAULT, Phase.NODE, Phase.ARRIVAL, Phase.DEADLINE]


def test_shelved_calls_keep_time_and_order():
    env, dice, made, seen = Clock(), random.Random(1), [], []
    agenda = Shelves(env, Agenda(env))

    def make():
        made.append((env.now + 64 * dice.choice([0, dice.randrange(3000)]), len(made)))
        agenda.at(made[-1][0], call, *made[-1])

    def call(t_ns, number):
        seen.append((env.now, number))
        if len(made) < 20_000:
            make()

    for _ in range(5000):
        make()
    env.run()
    assert seen == sorted(made)
