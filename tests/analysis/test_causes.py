from d2dsim.analysis.causes import Loss, larger_part, of_harq, of_timeouts


def explained(*reasons):
    return of_timeouts(2, 4_000_000, [Loss("price", reason) for reason in reasons], None)


def test_any_reason_that_a_channel_gives_is_counted():
    assert explained("collision", "half_duplex", "collision", "loss") == (
        "loss",
        "Timeouts took 4 ms: link 2's price was lost 4 times "
        "(collision: 2, half_duplex: 1, random loss: 1).",
    )
    assert explained("jamming")[1].endswith("was lost once (jamming).")


def test_a_fault_is_the_cause_if_it_lost_most_copies_and_the_others_are_still_counted():
    cause, why = explained("outage", "loss", "outage")
    assert cause == "outage"
    assert why.endswith("lost 3 times (outage: 2, random loss: 1).")
    assert explained("crash", "crash", "loss")[0] == "crash"


def test_collisions_are_the_cause_if_they_lost_most_copies_or_failed_half_the_attempts():
    assert explained("collision", "collision", "block_error")[0] == "collision"
    assert of_harq(2, 8_000_000, {"demand": 3}, 1) == (
        "collision",
        "HARQ repeats took 8 ms: link 2's demand was sent 3 times, after colliding once.",
    )
    assert of_harq(2, 8_000_000, {"demand": 4}, 1)[0] == "harq"


def test_a_part_that_took_longer_than_the_repeats_is_named_too():
    parts_ns = dict.fromkeys(["transmission", "queueing", "processing", "computing"], 1_000_000)
    parts_ns["access"] = 100_000_000
    assert larger_part(parts_ns, 17_000_000) == " Uplink access took 100 ms in all."
    assert larger_part(parts_ns, 100_000_000) == ""
