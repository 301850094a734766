import pytest

from d2dsim.network.clock import Alarm, Clock, Mailbox, Phase, to_ns


def test_tenths_of_a_millisecond_add_up():
    assert 10 * to_ns(0.1) == to_ns(1) == 1_000_000


def test_phases_order_an_instant():
    env, seen = Clock(), []
    for phase in reversed(Phase):
        Alarm(env, 5, phase, lambda _, phase=phase: seen.append(phase))
    env.run()
    assert seen == [
        Phase.PAUSE,
        Phase.FAULT,
        Phase.NODE,
        Phase.ARRIVAL,
        Phase.DEADLINE,
        Phase.SAMPLE,
    ]


def test_a_mailbox_resumes_only_the_process_addressed_and_passes_on_its_error():
    env, seen = Clock(), []
    mailbox = Mailbox(env)

    def divider(name):
        while True:
            seen.append((name, 6 / (yield mailbox)))

    first, second = env.process(divider("first")), env.process(divider("second"))
    env.run()
    mailbox.slot_of(second)(2)
    mailbox.slot_of(first)(3)
    assert seen == [("second", 3), ("first", 2)]
    with pytest.raises(ZeroDivisionError):
        mailbox.slot_of(second)(0)
