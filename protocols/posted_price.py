"""A posted price: each link sets its own power, and the budget holds on average.

The microBS broadcasts a price. Each link measures its channel on a timer of its own, and takes its
best response without telling anyone. Now and then it reports its mean power, which it pays for, and
its demand curve. The microBS posts the price at which those curves use the budget, less what the
links have overspent so far.
"""

from dataclasses import dataclass

from protocols.center.market import Market
from protocols.center.water_filling import Curves
from protocols.core.actions import Charge, Choose, Collect, Receive, Role, SetPower, Transmit
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, Watts
from protocols.dual_pricing import Price, note_price
from protocols.link.price_listener import Interval, PriceListener
from protocols.link.water_filling import DemandCurve, curve_through

REPORT_MS = 6_000.0
_MISSED_REPORTS = 1.5
"""The intervals of silence after which the microBS polls a link, to find one that is gone."""
_MOST_CORRECTION = 0.3
"""The share of the budget by which the microBS may aim off it, to make up for the past."""
_PHASES = 1_000
"""The number of phases of the reporting interval from which a link draws its own."""


class UsageReport(DemandCurve, frozen=True):
    """A link's demand curve, and its mean power since its last report."""

    code = 50
    mean_power_w: Watts


class ReportNow(Message, frozen=True):
    """A request for a report that is overdue."""

    code = 51


class PriceFollower(PriceListener):
    """A link's side. It is off the air until it has heard a price."""

    def __init__(self) -> None:
        self._energy_mj = 0.0
        self._metered_ms = 0.0
        self._meter_read_ms = 0.0

    def run(self, *, measure_ms: Interval = 100.0, report_ms: Interval = REPORT_MS) -> Role[None]:
        """Measure every `measure_ms`, and report every `report_ms`, from a random phase."""
        yield Transmit(self._report(), to=0)
        report_at_ms = self.now_ms + report_ms * (1 + (yield Choose(_PHASES))) / _PHASES
        while True:
            yield from self.listen(measure_ms)
            self._read_meter()
            if self.price is not None:
                yield SetPower(self.measure().worth.best_response(self.price))
            if self.now_ms >= report_at_ms:
                yield Transmit(self._report(), to=0)
                report_at_ms += report_ms

    def answer(self, request: ReportNow) -> UsageReport:
        return self._report()

    def _read_meter(self) -> None:
        elapsed_ms = self.now_ms - self._meter_read_ms
        self._meter_read_ms = self.now_ms
        self._energy_mj += self.power_w * elapsed_ms
        self._metered_ms += elapsed_ms

    def _report(self) -> UsageReport:
        self._read_meter()
        mean_w = self._energy_mj / self._metered_ms if self._metered_ms else 0.0
        self._energy_mj = 0.0
        self._metered_ms = 0.0
        curve = curve_through(*self.worth_and_price(), self.wire)
        return UsageReport(curve.level, curve.cost, curve.floor_w, mean_w)


@dataclass
class _Account:
    """A link's last report, its predicted power, and its predicted energy since that report."""

    report: UsageReport
    reported_ms: float
    is_first: bool
    demand_w: float
    expected_mj: float = 0.0
    is_billed: bool = False


class _Books:
    """The links' accounts, and the energy that they have used beyond the budget."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._accounts: dict[int, _Account] = {}
        self._overspent_mj = 0.0
        self._budget_w = 0.0
        self._counted_ms = 0.0

    def take_reports(self, until_ms: float, *, until_all_known: bool = False) -> Role[None]:
        """Enter the reports that come before a time."""
        market = self._market
        while heard := (yield Receive(max(until_ms - market.now_ms, 0.0))):
            self.enter(heard.sender, heard.message)
            if market.now_ms > until_ms or (until_all_known and not self.unheard_since(0.0)):
                return

    def enter(self, link: int, report: UsageReport) -> None:
        """Replace a link's predicted use of energy by the use that it reports."""
        self._book_predicted_use()
        now_ms = self._market.now_ms
        last = self._accounts.get(link)
        if last is None:
            self._accounts[link] = _Account(report, now_ms, is_first=True, demand_w=0.0)
            return
        used_mj = report.mean_power_w * (now_ms - last.reported_ms)
        self._overspent_mj += used_mj - last.expected_mj
        self._accounts[link] = _Account(report, now_ms, is_first=False, demand_w=last.demand_w)

    def unheard_since(self, t_ms: float) -> list[int]:
        """The links that have sent no report since then."""
        heard = {link for link, account in self._accounts.items() if account.reported_ms >= t_ms}
        return [link for link in self._market.links if link not in heard]

    def post(self, last_price: float, within_ms: float) -> Role[float]:
        """Broadcast the price that repays any overspending `within_ms`, and bill new reports."""
        market = self._market
        self._book_predicted_use()
        self._accounts = {k: self._accounts[k] for k in market.links if k in self._accounts}
        # A link that has yet to report is left an equal share.
        self._budget_w = market.budget_w * len(self._accounts) / max(len(market.links), 1)
        if not self._budget_w:
            return last_price
        most_mj = _MOST_CORRECTION * self._budget_w * within_ms
        least_mj = -most_mj if last_price else 0.0  # Power that nobody wanted is not made up for.
        self._overspent_mj = min(max(self._overspent_mj, least_mj), most_mj)
        reports = (account.report for account in self._accounts.values())
        curves = Curves(reports, market.conventions.max_power_w)
        price = curves.clearing_price(self._budget_w - self._overspent_mj / within_ms, last_price)
        price = market.wire.price.nearest(price)
        demand_w = curves.demand_w(price).tolist()
        yield Transmit(Price(price))
        yield note_price(market, price, sum(demand_w))
        for (link, account), wanted_w in zip(self._accounts.items(), demand_w, strict=True):
            account.demand_w = wanted_w
            if not account.is_billed:
                account.is_billed = True
                power_w = wanted_w if account.is_first else account.report.mean_power_w
                yield Charge(link, 0.0 - price * power_w)
        return price

    def _book_predicted_use(self) -> None:
        """Book each link's predicted use of energy up to now."""
        elapsed_ms = self._market.now_ms - self._counted_ms
        self._counted_ms = self._market.now_ms
        for account in self._accounts.values():
            account.expected_mj += account.demand_w * elapsed_ms
            self._overspent_mj += account.demand_w * elapsed_ms
        self._overspent_mj -= self._budget_w * elapsed_ms


def run(market: Market, *, report_ms: Interval = REPORT_MS) -> Role[Outcome]:
    """The microBS's side. Its broadcasts come often enough to renew the leases."""
    books = _Books(market)
    price = 0.0
    post_ms = min(0.95 * market.renewal_ms, report_ms / 4)
    yield from books.take_reports(post_ms, until_all_known=True)
    while True:
        next_post_ms = market.now_ms + post_ms
        price = yield from books.post(price, within_ms=report_ms / 2)
        overdue = books.unheard_since(market.now_ms - _MISSED_REPORTS * report_ms)
        for link, report in (yield Collect(ReportNow(), overdue)).items():
            books.enter(link, report)
        yield from books.take_reports(next_post_ms)


MECHANISM = Mechanism(
    run, PriceFollower, (Price, UsageReport, ReportNow), continuous=True, reads=()
)
