"""A posted price: each link sets its own power, and the budget holds on average.

The microBS broadcasts a price. Each link measures its channel on a timer of its own, and takes its
best response without telling anyone. Now and then it reports its mean power, which it pays for, and
its demand curve. The microBS posts the price at which those curves use the budget, less what the
links have overspent so far.
"""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from protocols.center.market import Market
from protocols.center.water_filling import Curves
from protocols.core.actions import Charge, Choose, Collect, Receive, Role, SetPower, Transmit
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message
from protocols.dual_pricing import Price, note_price
from protocols.link.role import LinkRole
from protocols.link.water_filling import DemandCurve, curve_through, opening_price

Interval = Annotated[float, Meta(ge=1, le=1e9)]

REPORT_MS = 5_000.0
_MISSED_REPORTS = 1.5
"""After so many silent intervals, the microBS polls a link. So it finds one that is gone."""
_MOST_CORRECTION = 0.3
"""The share of the budget by which the microBS may aim off it, to make up for the past."""
_PHASES = 1_000


class UsageReport(DemandCurve, frozen=True):
    """A link's demand curve, and its mean power since its last report."""

    code = 50
    mean_power_w: float


class ReportNow(Message, frozen=True):
    """A request for a report that is overdue."""

    code = 51


class PriceFollower(LinkRole):
    """A link's side. It is off the air until it has heard a price."""

    def __init__(self) -> None:
        self._price: float | None = None
        self._energy = self._metered_ms = self._meter_read_ms = 0.0

    def run(self, *, measure_ms: Interval = 100.0, report_ms: Interval = REPORT_MS) -> Role[None]:
        """Measure every `measure_ms`, and report every `report_ms`, from a random phase."""
        self._meter_read_ms = self.now_ms
        yield Transmit(self._report(), to=0)
        report_at_ms = self.now_ms + report_ms * (1 + (yield Choose(_PHASES))) / _PHASES
        while True:
            heard = yield Receive(measure_ms - self.now_ms % measure_ms + 1e-6)
            is_first = heard is not None and self._price is None
            self._read_meter()
            if heard:
                self._price = heard.message.price
            if self._price is not None and (is_first or not heard):
                yield SetPower(self.measure().worth.best_response(self._price))
            if self.now_ms >= report_at_ms:
                yield Transmit(self._report(), to=0)
                report_at_ms += report_ms

    def answer(self, request: ReportNow) -> UsageReport:
        return self._report()

    def _read_meter(self) -> None:
        elapsed_ms, self._meter_read_ms = self.now_ms - self._meter_read_ms, self.now_ms
        self._energy += self.power_w * elapsed_ms
        self._metered_ms += elapsed_ms

    def _report(self) -> UsageReport:
        self._read_meter()
        mean_w = self._energy / self._metered_ms if self._metered_ms else 0.0
        self._energy = self._metered_ms = 0.0
        worth = self.measure().worth if self._price is not None else self.worth
        curve = curve_through(worth, opening_price(worth) if self._price is None else self._price)
        return UsageReport(curve.level, curve.cost, curve.floor_w, mean_w)


@dataclass
class _Account:
    """A link's last report, and the energy that its curve has promised since, in W x ms."""

    report: UsageReport
    reported_ms: float
    expected: float = 0.0
    is_billed: bool = False
    is_first: bool = True


class _Books:
    """The links' accounts, and the energy that they have used beyond the budget, in W x ms."""

    def __init__(self, market: Market) -> None:
        self.accounts: dict[int, _Account] = {}
        self.overspent = 0.0
        self._market = market

    def enter(self, link: int, report: UsageReport) -> None:
        """Put what a link says that it used in the place of what was expected of it."""
        now_ms, last = self._market.now_ms, self.accounts.get(link)
        if last:
            self.overspent += report.mean_power_w * (now_ms - last.reported_ms) - last.expected
        self.accounts[link] = _Account(report, now_ms, is_first=last is None)

    def curves(self) -> Curves:
        """Those of the links that are still there."""
        self.accounts = {k: self.accounts[k] for k in self._market.links if k in self.accounts}
        reports = (account.report for account in self.accounts.values())
        return Curves(reports, self._market.conventions.max_power_w)

    def take_reports(self, until_ms: float, *, until_all_known: bool = False) -> Role[None]:
        """Enter the reports that come before a time."""
        market = self._market
        while heard := (yield Receive(max(until_ms - market.now_ms, 0.0))):
            self.enter(heard.sender, heard.message)
            if market.now_ms > until_ms or (
                until_all_known and self.accounts.keys() >= {*market.links}
            ):
                return

    def unheard_since(self, t_ms: float) -> list[int]:
        """The links that have sent no report since then."""
        heard = {link for link, account in self.accounts.items() if account.reported_ms >= t_ms}
        return [link for link in self._market.links if link not in heard]

    def aim_w(self, budget_w: float, price: float, within_ms: float) -> float:
        """The total power that makes up for the past within so long. Free power earns no credit."""
        most = _MOST_CORRECTION * budget_w * within_ms
        self.overspent = min(max(self.overspent, -most if price else 0.0), most)
        return budget_w - self.overspent / within_ms

    def expect(self, demand_w: list[float], budget_w: float, duration_ms: float) -> None:
        """Count on the links' using these powers for so long."""
        for account, power_w in zip(self.accounts.values(), demand_w, strict=True):
            account.expected += power_w * duration_ms
        self.overspent += (sum(demand_w) - budget_w) * duration_ms

    def bill(self, price: float, demand_w: list[float]) -> Role[None]:
        """Charge for the power in each new report, or in a link's first for its demand."""
        for (link, account), wanted_w in zip(self.accounts.items(), demand_w, strict=True):
            if not account.is_billed:
                account.is_billed = True
                power_w = wanted_w if account.is_first else account.report.mean_power_w
                yield Charge(link, 0.0 - price * power_w)


def run(market: Market, *, report_ms: Interval = REPORT_MS) -> Role[Outcome]:
    """The microBS's side. Its broadcasts come often enough to renew the leases."""
    books, price, post_ms = _Books(market), 0.0, min(0.95 * market.renewal_ms, report_ms / 4)
    yield from books.take_reports(post_ms, until_all_known=True)
    while True:
        curves, next_post_ms = books.curves(), market.now_ms + post_ms
        budget_w = market.budget_w * len(books.accounts) / max(len(market.links), 1)
        if budget_w:
            price = curves.clearing_price(books.aim_w(budget_w, price, report_ms / 2), price)
            demand_w = curves.demand_w(price).tolist()
            yield Transmit(Price(price))
            yield note_price(market, price, sum(demand_w))
            yield from books.bill(price, demand_w)
            books.expect(demand_w, budget_w, post_ms)
        overdue = books.unheard_since(market.now_ms - _MISSED_REPORTS * report_ms)
        for link, report in (yield Collect(ReportNow(), overdue)).items():
            books.enter(link, report)
        yield from books.take_reports(next_post_ms)


MECHANISM = Mechanism(
    run, PriceFollower, (Price, UsageReport, ReportNow), continuous=True, reads=()
)
