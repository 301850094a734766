"""The parts of a run's summary that are about a timeline, which is judged by its means."""

import math
from statistics import fmean

from d2dsim.result import Result, TimelineResult
from d2dsim.scenario.schema import Scenario
from d2dsim.tables import Cells, Column
from d2dsim.trace.run_name import AGENTS
from d2dsim.views.wording import (
    ENDINGS,
    Facts,
    against_equal_power,
    bandwidth,
    cellular_fact,
    count,
    data_bandwidth,
    digits,
    duration,
    fixed,
    fixed_mw,
    gain_over,
    paid_by_center,
    percent,
    rate_unit,
    units,
)
from d2dsim.world.floors import cellular_floor


class TimelineSummary:
    """A timeline's result in words."""

    when_below_floor = ", averaged over time"
    when_above_floor = " in every sample"

    def __init__(self, result: Result, means: TimelineResult) -> None:
        self._result = result
        self._means = means

    def headline(self) -> list[str]:
        """How long it ran, and how its negotiations ended."""
        means = self._means
        length = duration(self._result.duration_ms)
        run = f"{count(means.negotiations, 'negotiation')} in {length}"
        if not means.negotiations:
            run = f"ran for {length}"
        run += f", among {digits(means.mean_links, 3)} links on average"
        if means.settled_share is not None:
            run += f"; {percent(means.settled_share)} settled"
        return [f"{self._result.protocol}: {run}."]

    def gain_and_time(self, scenario: Scenario) -> Facts:
        """The mean gain over equal power, and what it took of time and of the control channel."""
        means = self._means
        yield "Welfare", f"{units(means.welfare)} on average, under true interference"
        yield "", against_equal_power(means.welfare, means.equal_power_welfare)
        if self._result.assignment:
            yield "", "equal power gets the same blocks at the same times"
        if (
            scenario.timeline
            and not scenario.timeline.warmup_ms
            and self._result.protocol != AGENTS
        ):
            yield "", "that includes the silence before the first powers; see timeline.warmup_ms"
        yield from self._net_gain(scenario)
        yield from self._cost()

    def closed_blocks(self, floor_db: float) -> Facts:
        """Nothing: a block that is closed at the end may have been open before."""
        yield from ()

    def outcome(self, scenario: Scenario) -> Facts:
        """The mean rates, powers and money, and the last negotiation."""
        result = self._result
        means = self._means
        unit = rate_unit(scenario)
        yield "D2D rate", f"{digits(means.sum_rate, 4)} {unit} in all, on average"
        yield cellular_fact(result, f"{means.cellular_rate:.3g} {unit} on average")
        if means.mean_power_w is not None:
            budget_w = math.fsum(block.budget_w for block in result.blocks)
            # Under a cellular floor, the budget varies.
            of = "" if cellular_floor(scenario) else f" of a {digits(budget_w, 4)} W budget"
            yield "Power", f"{digits(means.mean_power_w, 4)} W{of}, on average"
        if means.over_budget_share:
            yield "", f"a budget was exceeded {percent(means.over_budget_share, 1)} of the time"
        if means.revenue:
            rent = "on average, as rent on the powers in force"
            yield "Money", f"{paid_by_center(-means.revenue)} {rent}"
        if means.mean_rounds is not None:
            true = f"welfare {units(result.coupled_welfare)}"
            paper = f"{units(result.welfare)} in the paper's model"
            yield "The last one", f"{ENDINGS[result.status]}: {true}, or {paper}"
            rate = fmean(block.cellular_rate for block in result.blocks)
            alone = fmean(block.cellular_rate_alone for block in result.blocks)
            yield "", f"cellular rate {rate:.3g} {unit}, against {alone:.3g} {unit} with no D2D"

    def link_cells(self, scenario: Scenario) -> Cells:
        """The columns of a link's scores."""
        return {
            Column("present", "ms"): lambda k: fixed(k.present_ms, 0),
            Column("mean rate", rate_unit(scenario)): lambda k: fixed(k.mean_rate, 3),
            Column("mean utility", "units"): lambda k: fixed(k.mean_utility),
            Column("last power", "mW"): lambda k: fixed_mw(k.power_w),
            Column("last SINR", "dB"): lambda k: fixed(k.sinr_db, 1),
        }

    def link_notes(self) -> list[str]:
        """What those columns mean."""
        return [
            "Means are over a link's stay, under true interference. Utility is value less rent."
        ]

    def block_notes(self) -> list[str]:
        """What a reader of the table of blocks must know."""
        return [
            "A block's status, price and welfare are its last ones, and not means over the run."
        ]

    def _net_gain(self, scenario: Scenario) -> Facts:
        means = self._means
        if means.net_welfare is None or means.control_khz is None:
            if means.control_energy_j_per_s:
                yield "Net gain", "this trace does not hold it; run its scenario again"
            return
        data = data_bandwidth(self._result, scenario)
        spectrum = f"{bandwidth(means.control_khz)} of control for {data} of data"
        yield (
            "Net gain",
            f"{gain_over(means.net_welfare, means.equal_power_welfare)}, with {spectrum}",
        )
        if means.break_even_khz:
            yield "", f"it breaks even with {bandwidth(means.break_even_khz)} of data"
        elif means.net_welfare < means.equal_power_welfare:
            yield "", "no bandwidth would make it break even"
        if means.bits_per_j is not None and means.equal_power_bits_per_j is not None:
            ours = digits(means.bits_per_j / 1e3, 4)
            equal = digits(means.equal_power_bits_per_j / 1e3, 4)
            yield "", f"a joule carries {ours} kbit, against {equal} kbit at equal power"

    def _cost(self) -> Facts:
        means = self._means
        if means.negotiations:
            busy = f"they took {percent(means.negotiating_share)} of the time"
            if means.mean_rounds is not None:
                busy += f"; mean rounds: {digits(means.mean_rounds, 3)}"
            yield "Negotiations", busy
        if means.mean_age_ms is not None:
            age = f"{digits(means.mean_age_ms, 4)} ms old"
            yield "Age", f"the powers on air rest on measurements {age}, on average"
        load = f"{means.bytes_per_s:.0f} bytes"
        if means.control_energy_j_per_s:
            load += f" and {digits(1e3 * means.control_energy_j_per_s, 4)} mJ"
        yield "Control load", f"{load} a second"
