"""The report shows every fault, and its controls agree with its data."""

from collections import Counter

import pytest

import d2dsim
from d2dsim.trace.records import Drop, Power, Send
from tests.analysis import edits
from tests.support import of_type
from tests.views import runs

pytestmark = pytest.mark.usefixtures("no_figures")

CRASH = {"population.count": 20, "fault.2.link": 15, "fault.2.start_ms": 60}


def lanes(page):
    return page.eval_on_selector_all("#chart > text", "all => all.map(k => k.firstChild.data)")


def fault_rows(page):
    return [row.split("\t") for row in page.locator(".faults tbody tr").all_inner_texts()]


def test_each_fault_has_its_link_its_times_and_its_effect(opened):
    page, _ = opened(runs.recording("faults"))
    assert fault_rows(page) == [
        ["1", "outage", "link 2", "5 to 20 ms", "3 copies were lost to it."],
        [
            "2",
            "crash",
            "link 5",
            "from 110 ms on",
            "None: the run ended before it, at 105.573747 ms.",
        ],
    ]
    page.click(".slowest button")
    assert "lost 6 times (random loss: 3, outage: 3)" in page.inner_text("#details")
    assert page.locator(".fault text").all_text_contents() == ["outage, 5 to 20 ms"]

    trace = runs.recording("faults", {"fault.2.start_ms": 90})
    before_w = [k.power_w for k in of_type(trace, Power) if k.node == 5 and k.t_ns < 90e6][-1]
    page, _ = opened(trace)
    assert f"fell from {1e3 * before_w:.4g} mW to 0" in fault_rows(page)[1][-1]


def test_a_crashed_link_keeps_a_lane_and_its_losses_even_in_an_old_trace(opened, traced):
    _, path = traced("faults", CRASH)
    lines = edits.load(path)
    lines[0]["version"] = 3
    to_faults = [k for k in lines if k.get("reason") in ("outage", "crash")]
    for line in to_faults:
        line["reason"] = "outage"
    to_crash = sum(line["t_ns"] >= 60e6 for line in to_faults)
    page, _ = opened(edits.store(path, lines))
    drops = d2dsim.analyze(path).drops
    assert (drops["crash"], drops["outage"]) == (to_crash, len(to_faults) - to_crash)
    assert fault_rows(page)[1][-1].startswith(
        f"{to_crash} copies were lost to it. The microBS gave"
    )
    assert "link 15" in lanes(page)
    page.fill("#to", "400")
    page.fill("#from", "300")
    page.press("#from", "Enter")
    assert "link 15" in lanes(page)
    assert page.locator(".fault text").all_text_contents() == ["crash, from 60 ms on"]


def test_two_traces_have_every_verdict_and_agree_with_their_controls_after_back(opened, traced):
    _, plain = traced("faults", name="plain.jsonl")
    _, assigned = traced("assignment", name="assigned.jsonl")
    page, _ = opened([plain, assigned])
    for name in "room", "floor":
        verdicts = page.locator(f"[data-name={name}] .verdict").all_inner_texts()
        assert [text[2:] for text in verdicts] == ["not in its scenario", "held"]

    def state():
        controls = "all => all.map(each => [each.value, each.checked])"
        return page.eval_on_selector_all("input, select", controls), page.inner_html("#chart")

    first = state()
    page.select_option("#trace", index=1)
    page.fill("#links", "3")
    page.fill("#from", "1")
    page.press("#from", "Enter")
    second = state()
    page.goto("about:blank")
    page.go_back()
    assert state() in (first, second)


def test_the_assignment_has_its_waits(opened):
    page, _ = opened(runs.recording("assignment"))
    page.click(".slowest button")
    assert page.locator(".wait.chosen text").text_content() == "15 links: transmission"
    assert "assignment waits" in lanes(page)
    assert page.locator("#block option:checked").inner_text() == "all"


def test_refused_links_are_hollow_on_the_map_and_the_slider_agrees_after_back(opened):
    trace = runs.recording("assignment", {"timeline.duration_ms": 200})
    refused = {link.id for link in trace.result.links if link.refusal}
    page, _ = opened(trace)
    page.locator("#map-time").fill("19")
    assert page.inner_text("#map-status").startswith(f"190 ms: 15 links, {len(refused)} with no")
    ids = "all => all.map(each => +each.dataset.id)"
    assert set(page.eval_on_selector_all("#map .silent.blockless", ids)) == refused != set()
    page.goto("about:blank")
    page.go_back()
    assert page.inner_text("#map-status").startswith(
        f"{10 * int(page.input_value('#map-time'))} ms"
    )


def test_a_click_on_a_cross_shows_that_copy_first(opened):
    trace = runs.recording("faults", CRASH)
    page, _ = opened(trace)
    page.fill("#links", "1-12")
    page.fill("#to", "40")
    page.press("#to", "Enter")
    page.locator(".explorer").scroll_into_view_if_needed()
    sends = {send.id: send for send in of_type(trace, Send)}
    shown = [k for k in of_type(trace, Drop) if max(k.node, sends[k.id].node) <= 12]
    wanted = Counter((drop.id, drop.t_ns) for drop in shown if drop.t_ns < 40e6)
    middles = """all => all.map(each => each.getBoundingClientRect())
        .map(box => [box.x + box.width / 2, box.y + box.height / 2])"""
    right = page.locator("#chart").bounding_box()
    seen = Counter()
    for place in range(page.locator(".lost").count()):
        x, y = page.eval_on_selector_all(".lost", middles)[place]
        if x < right["x"] + right["width"] - 24:
            page.mouse.click(x, y)
            _, _, fate, title, *_ = page.inner_text("#details").split("\n")
            assert "lost" in fate
            seen[int(title.split()[-1]), round(float(fate.split()[-2]) * 1e6)] += 1
    assert seen == wanted
    assert seen.total() > 8


def test_the_keyboard_and_a_narrow_window(opened):
    trace = runs.recording("faults")
    page, _ = opened(trace)
    page.set_viewport_size({"width": 700, "height": 600})
    assert page.locator("#canvas [tabindex='0']").count() == 0
    page.locator("#types input").last.focus()
    page.keyboard.press("Tab")
    sends = of_type(trace, Send)
    for key, send in ("ArrowRight", 0), ("ArrowRight", 1), ("End", -1), ("ArrowLeft", -2):
        page.keyboard.press(key)
        assert page.inner_text("#details h3 >> nth=0").endswith(f"send {sends[send].id}")
        assert page.get_attribute(".chosen", "data-id") == str(sends[send].id)
    page.keyboard.press("ArrowUp")
    page.keyboard.press("Home")
    assert page.inner_text("#details h3") == "link 2: loss"
    box = page.locator("#details").bounding_box()
    assert 0 <= box["y"] <= box["y"] + box["height"] <= 601
    assert page.evaluate("document.documentElement.scrollWidth") <= 700


def test_a_filter_works_or_says_why_not(opened):
    page, _ = opened(runs.recording("faults", CRASH), nodes=[1, 2, 3, 15])
    for typed, links, problem in [
        ("link 15", [15], ""),
        ("Links 3 to 1", [1, 2, 3], ""),
        ("fifteen", [1, 2, 3], '"fifteen" is not the number or the name of a link'),
        ("2, 7", [2], "does not hold link 7. Write it again with --node 7."),
        ("21", [], "its links are 1 to 20"),
    ]:
        page.fill("#links", typed)
        assert [k for k in lanes(page) if k.startswith("link")] == [f"link {k}" for k in links]
        said = page.inner_text("#links-problem")
        assert problem in said
        assert bool(said) == bool(problem)
