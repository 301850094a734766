"""The report, driven in a browser as a user would."""

import math

import pytest

import d2dsim
from d2dsim.analysis.invariants import INVARIANTS
from d2dsim.trace.records import Power, Send
from d2dsim.views.report import reporting
from tests.analysis import edits
from tests.support import of_type
from tests.views import runs

MARKUP = '</script><img src=x onerror="console.error(1)"><!--{{ 7*7 }}'


def shown_ids(page):
    return set(page.eval_on_selector_all(".message", "all => all.map(each => +each.dataset.id)"))


def window_ms(page):
    return float(page.input_value("#from")), float(page.input_value("#to"))


def sends_of(path):
    return [line for line in edits.load(path) if line.get("event") == "send"]


def test_the_page_has_the_summary_the_verdicts_and_the_figures(opened, traced):
    result, path = traced("faults")
    page, report = opened(path)
    assert (report.complete, report.damage, report.notes) == (True, None, ())
    assert f"{result.messages.sent} sent in {result.messages.bytes}" in page.inner_text("#summary")
    assert page.locator(".verdict").all_inner_texts() == ["✓ held"] * len(INVARIANTS)
    widths = page.eval_on_selector_all("figure img", "all => all.map(each => each.naturalWidth)")
    assert len(widths) == 11
    assert all(widths)
    assert "Critical path" in page.inner_text("#costs")
    assert not page.locator(".alarm").count()


@pytest.mark.usefixtures("no_figures")
def test_zooming_filtering_and_clicking(opened, traced):
    result, path = traced("faults")
    (page, _), sends = opened(path), sends_of(path)
    page.click("#zoom-all")
    assert shown_ids(page) == {send["id"] for send in sends}
    assert page.locator(".lost").count() == result.messages.lost
    end_ms = window_ms(page)[1]
    page.click("#zoom-in")
    assert window_ms(page) == pytest.approx((end_ms / 4, 3 * end_ms / 4))
    assert 0 < len(shown_ids(page)) < len(sends)

    page.locator("#chart").scroll_into_view_if_needed()
    box = page.locator("#chart").bounding_box()
    page.mouse.move(box["x"] + 600, box["y"] + 10)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 10)
    page.mouse.up()
    start_ms, stop_ms = window_ms(page)
    assert start_ms > end_ms / 4 + 1
    assert stop_ms - start_ms == pytest.approx(end_ms / 2)

    page.click("#zoom-all")
    page.fill("#links", "1, 3-4")
    page.uncheck("input[value=price]")
    wanted = [k for k in sends if k["type"] != "price" and {k["node"], *k["to"]} & {1, 3, 4}]
    assert shown_ids(page) == {send["id"] for send in wanted}
    page.fill("#links", "one")
    assert page.locator("#links:invalid").count() == 1

    order = next(send for send in sends if send["type"] == "order" and send["to"] == [3])
    page.fill("#links", "3")
    for field, offset_ms in ("#from", -1), ("#to", 4):
        page.fill(field, str(order["t_ns"] / 1e6 + offset_ms))
        page.press(field, "Enter")
    page.click(f".message[data-id='{order['id']}'] .reach")
    details = page.inner_text("#details")
    assert f"order, send {order['id']}" in details
    assert all(repr(value) in details for value in order["payload"].values())


@pytest.mark.usefixtures("no_figures")
def test_what_a_trace_holds_stays_text(opened, traced):
    links = [{"name": MARKUP, "gain_db": -80}, {"name": "\u202eb", "gain_db": -85}]
    _, path = traced(None, {"link": links}, name="<i>.jsonl")
    lines = edits.load(path)
    edits.first(lines, "send").update(type=MARKUP, payload={MARKUP: MARKUP})
    page, _ = opened(edits.store(path, lines))
    page.locator(".message").first.press("Enter")
    assert page.inner_text("h1") == "<i>.jsonl"
    for part in "#details", "#types", "#costs":
        assert MARKUP in page.inner_text(part)
    assert "\\u202eb" in page.text_content("#chart")
    assert not page.locator("img, i").count()


@pytest.mark.usefixtures("no_figures")
def test_a_large_trace_says_what_was_left_out(opened, traced, monkeypatch):
    monkeypatch.setattr(reporting, "MOST_ARROWS", 4000)
    result, path = traced(None, {"cell.blocks": 10, "population.count": 260})
    page, report = opened(path)
    notes = page.inner_text("#messages .notes")
    assert notes.split("\n") == list(report.notes)
    assert f"of the trace's {result.messages.sent}" in notes
    assert "holds 250 of 260 links" in notes
    assert "full at" in notes
    page.fill("#links", "")
    page.click("#zoom-all")
    assert "zoom in" in page.inner_text("#status")
    page.select_option("#block", "3")
    sends = sends_of(path)
    assert {sends[number - 1].get("block") for number in shown_ids(page)} == {3}

    page, _ = opened(path, start_ms=40, end_ms=50, nodes=[260])
    wanted = [k for k in sends if 40e6 <= k["t_ns"] <= 50e6 and 260 in (k["node"], *k["to"])]
    assert shown_ids(page) == {send["id"] for send in wanted} != set()


@pytest.mark.usefixtures("no_figures")
def test_broken_unchecked_and_incomplete_are_each_named(opened, traced):
    _, path = traced()
    lines = edits.load(path)
    lines[0]["cell"]["links"][0]["valuation"] = "mine"
    edits.first(lines, "transfer")["amount"] += 1
    page, report = opened(edits.store(path, lines[:-100]))
    verdict = "[data-name={}] .verdict".format
    assert page.inner_text(verdict("books")) == "✗ broken"
    assert page.inner_text(verdict("no_loss")) == "? unchecked"
    assert page.inner_text(verdict("budget")) == "✓ held so far"
    assert "incomplete" in page.inner_text(".alarm")
    assert not report.complete

    page, _ = opened(edits.store(path, lines[:1]))
    page.click("#zoom-all")
    assert page.inner_text("#status").startswith("0 messages")


@pytest.mark.usefixtures("no_figures")
def test_the_same_trace_gives_the_same_page_and_is_never_overwritten(traced, tmp_path):
    _, path = traced("listed")
    pages = [d2dsim.report(path, tmp_path / name).path.read_text() for name in ("a.html", "b.html")]
    assert pages[0] == pages[1]
    assert str(tmp_path) not in pages[0]
    with pytest.raises(d2dsim.InputError, match="this is the input"):
        d2dsim.report(path, path)


@pytest.mark.usefixtures("no_figures")
def test_the_table_of_links_and_a_broadcast_between_them(opened):
    trace = runs.broadcasts()
    page, _ = opened(trace)
    rows = [row.split() for row in page.locator("#link-table tr").all_inner_texts()[1:]]
    assert [float(row[2]) for row in rows] == [round(k.sinr_db, 1) for k in trace.result.links]

    send = next(k for k in of_type(trace, Send) if k.node and len(k.to) > 1)
    page.click("#zoom-all")
    message = page.locator(f".message[data-id='{send.id}']")
    assert message.locator(".first").count() == 3
    message.press("Enter")
    assert "the microBS and 2 links" in page.inner_text("#details")


def test_the_slider_shows_who_is_there_where_and_at_what_power(opened, monkeypatch):
    monkeypatch.setattr(reporting, "names_for", lambda header: ["welfare"])
    trace = runs.timeline()
    page, _ = opened(trace)
    assert page.locator("#timeline img").count() == 1
    links, seen = trace.header.cell.links, set()
    for frame in 0, 77, 199:
        page.locator("#map-time").fill(str(frame))
        t_ms = 10 * frame
        power_w = {k.node: k.power_w for k in of_type(trace, Power) if k.t_ns <= t_ms * 1e6}
        present = [k for k in links if k.join_ms <= t_ms < (k.leave_ms or math.inf)]
        assert page.inner_text("#map-status").startswith(f"{t_ms} ms: {len(present)} links")
        for link in present:
            group = page.locator(f"#map [data-id='{link.id}']")
            shown_mw = float(group.locator("title").text_content().split()[-2])
            assert shown_mw == pytest.approx(1e3 * power_w.get(link.id, 0), rel=1e-3)
            x, y = (float(group.locator("circle").get_attribute(k)) for k in ("cx", "cy"))
            walked_m = (t_ms - link.join_ms) * 50 / 3600
            assert math.dist((x, -y), link.tx_m) <= walked_m + 0.1
            seen.add((link.id, x, y))
    assert len(seen) > len({each[0] for each in seen})


@pytest.mark.usefixtures("no_figures")
def test_the_map_of_a_long_timeline_has_no_more_frames(opened):
    table = {"duration_ms": 60_000, "period_ms": 20_000}
    page, _ = opened(runs.recording(None, runs.TIMELINE | {"timeline": table}))
    assert page.get_attribute("#map-time", "max") == "399"


def lanes(page):
    return page.eval_on_selector_all("#chart > text", "all => all.map(k => k.firstChild.data)")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("most_arrows", [20_000, 50])
def test_a_click_shows_a_slowest_round_even_beyond_a_full_chart(opened, monkeypatch, most_arrows):
    monkeypatch.setattr(reporting, "MOST_ARROWS", most_arrows)
    trace = runs.lossy_lte()
    slowest = d2dsim.analyze(trace).slowest_rounds[0]
    (link,), end_ms = slowest.links, slowest.start_ms + slowest.duration_ms
    assert link > 8
    page, _ = opened(trace)
    page.click(".slowest button")
    assert window_ms(page) == (slowest.start_ms, end_ms)
    assert f"link {link}" in lanes(page)
    assert page.locator(".wait text").all_text_contents() == [f"link {link}: loss"]
    assert slowest.explanation in page.inner_text("#details")
    in_round = [k for k in of_type(trace, Send) if slowest.start_ms <= k.t_ns / 1e6 < end_ms]
    assert {send.id for send in in_round if link in (send.node, *send.to)} <= shown_ids(page)

    page.click("#later")
    assert ("Not in this page" in page.text_content("#chart")) == (most_arrows == 50)


def test_traces_side_by_side(opened, traced, tmp_path):
    (tmp_path / "b").mkdir()
    first, path = traced("listed", {"channel.loss": 0.2})
    second, other = traced(None, {"protocol.name": "ladder", "population.count": 4}, "b/run.jsonl")
    edits.store(other, edits.load(other)[:-1])
    page, report = opened([path, other])
    assert [each.complete for each in (report, *report.traces)] == [False, True, False]
    assert page.locator("#summary h2").last.inner_text() == "b/run.jsonl"
    assert page.locator("#figures img").count() == 6
    rows = [row.split() for row in page.locator("#costs tr").all_inner_texts()]
    assert ["bytes", str(first.messages.bytes), str(second.messages.bytes)] in rows

    page.select_option("#trace", index=1)
    page.click("#zoom-all")
    assert shown_ids(page) == {send["id"] for send in sends_of(other)}
    with pytest.raises(d2dsim.InputError, match=r"run\.jsonl: this trace has no node 4"):
        d2dsim.report([other, path], tmp_path / "x.html", nodes=[4])
    with pytest.raises(d2dsim.InputError, match="this is the input"):
        d2dsim.report([path, other], other)
