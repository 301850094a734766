"""Stores as the releases wrote them."""

import inspect
import sqlite3
import sys
from contextlib import closing
from functools import partial
from pathlib import Path
from types import ModuleType

import pytest

import d2dsim
from d2dsim import InputError, InputWarning, versions
from d2dsim.study.sweep.identity import digest
from protocols.link.valuation import Exponential, Linear
from tests.study.sweeps import alter, counts, lend, rows, sweep, tables

V1, V2, V3 = ((Path(__file__).parents[1] / f"store-v{k}.sql").read_text("utf-8") for k in (1, 2, 3))
LOSSES = {"channel.loss": [0.0, 0.2]}


def query(folder, statement):
    with closing(sqlite3.connect(folder / "sweep.sqlite")) as connection:
        return connection.execute(statement).fetchall()


def test_a_store_of_format_1_opens_whole_and_resumes(tmp_path):
    alter(tmp_path, V1)
    stored = query(tmp_path, "SELECT * FROM runs")
    assert counts(sweep(tmp_path, LOSSES, 2)) == (0, 4)
    assert query(tmp_path, "PRAGMA user_version") == [(versions.VERSION,)]
    assert [row[: len(stored[0])] for row in query(tmp_path, "SELECT * FROM runs")] == stored

    more = {"channel.loss": [0.0, 0.2, 0.1]}
    result, fresh = sweep(tmp_path, more, 3), sweep(None, more, 3).to_pandas()
    assert (counts(result), result.lacking) == ((5, 4), 2)
    runs = result.to_pandas()
    assert list(runs.coupled_welfare.isna()) == list(runs.d2dsim_version == "0.1.0")
    for metric in ("seed", "rounds", "welfare", "revenue"):
        assert list(runs[metric]) == pytest.approx(list(fresh[metric]), rel=1e-8)
    summary = [row for row in rows(result.summary_csv) if row["metric"] == "coupled_welfare"]
    assert [(row["n"], bool(row["mean"])) for row in summary] == [("0", 0), ("0", 0), ("3", 1)]
    assert summary[2]["diff_channel.loss_mean"] == ""


def test_a_refused_sweep_does_not_migrate_a_store(tmp_path):
    alter(tmp_path, V1)
    stored = query(tmp_path, "SELECT * FROM runs, pragma_user_version")
    with pytest.raises(InputError, match="different scenario"):
        sweep(tmp_path, LOSSES, overrides={"seed": 2})
    assert query(tmp_path, "SELECT * FROM runs, pragma_user_version") == stored


def test_a_part_in_a_store_of_format_1_is_known_only_by_its_source(tmp_path, monkeypatch):
    source = digest([inspect.getsource(Exponential)])
    alter(tmp_path, f"""{V1} INSERT INTO code VALUES ('the valuation "mine"', '{source}')""")
    vary = LOSSES | {"population.valuation": ["mine"]}
    for part, message in [(Linear, "an earlier form"), (partial(Exponential), "kept no record")]:
        lend(monkeypatch, "valuation", "mine", part)
        with pytest.raises(InputError, match=message):
            sweep(tmp_path, vary)
    lend(monkeypatch, "valuation", "mine", Exponential)
    with pytest.warns(d2dsim.InputWarning, match="since its source is the same"):
        sweep(tmp_path, vary)


def test_this_release_is_the_last_in_the_table_of_versions():
    assert d2dsim.__version__ == versions.VERSIONS[-1].release


def test_a_store_of_format_3_opens_whole_and_resumes(tmp_path):
    alter(tmp_path, V3)
    stored = query(tmp_path, "SELECT * FROM runs")
    assert counts(sweep(tmp_path, LOSSES, 2)) == (0, 4)
    assert [row[: len(stored[0])] for row in query(tmp_path, "SELECT * FROM runs")] == stored
    result, fresh = sweep(tmp_path, LOSSES, 3), sweep(None, LOSSES, 3).to_pandas()
    assert counts(result) == (2, 4)
    runs = result.to_pandas()
    assert list(runs.d2dsim_version) == ["0.3.0", "0.3.0", d2dsim.__version__] * 2
    assert list(runs.coupled_welfare) == pytest.approx(list(fresh.coupled_welfare), rel=1e-8)


def test_a_store_of_format_2_opens_whole_and_resumes(tmp_path):
    alter(tmp_path, V2)
    stored = query(tmp_path, "SELECT * FROM runs")
    assert counts(sweep(tmp_path, LOSSES, 2)) == (0, 4)
    assert [row[: len(stored[0])] for row in query(tmp_path, "SELECT * FROM runs")] == stored
    result, fresh = sweep(tmp_path, LOSSES, 3), sweep(None, LOSSES, 3).to_pandas()
    assert counts(result) == (2, 4)
    runs = result.to_pandas()
    assert list(runs.d2dsim_version) == ["0.2.0", "0.2.0", d2dsim.__version__] * 2
    for metric in runs.loc[:, "rounds":"revenue"]:
        assert list(runs[metric]) == pytest.approx(list(fresh[metric]), rel=1e-8, nan_ok=True)


def test_the_default_shadowing_may_be_written_out_as_ever(tmp_path):
    alter(tmp_path, V2)
    assert counts(sweep(tmp_path, LOSSES, 2, overrides={"radio.shadowing_db": 8.1})) == (0, 4)


def test_that_shadowing_still_counts_under_another_model(tmp_path):
    vary = {"radio.propagation": ["close_in", "tr37885_nlos"]}
    drawn = {"population": {"count": 2}, "protocol": {"name": "equal_power"}}
    sweep(tmp_path, vary, 1, base=drawn)
    assert counts(sweep(tmp_path, vary, 1, base=drawn | {"radio": {"shadowing_db": 8.1}})) == (1, 1)


BIDDING = """
from d2dsim import extend

SHARE = 0.5

class Ask(extend.Message, frozen=True):
    price: float

class Bid(extend.Message, frozen=True):
    power_w: float

class Bidder(extend.LinkRole):
    def answer(self, request):
        return Bid(SHARE * 0.01 / request.price)

def center(market):
    bids = yield extend.Collect(Ask(2.0))
    yield from extend.settle(market, {k: extend.Order(bid.power_w, 0.0) for k, bid in bids.items()})
    return extend.Outcome("settled", "as bid")

part = extend.Mechanism(center, Bidder, (Ask, Bid))
"""


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the store has Python 3.11's bytecode")
def test_a_users_protocol_in_a_store_of_format_2_is_still_known(tmp_path, monkeypatch):
    alter(tmp_path, V2)
    monkeypatch.setitem(sys.modules, "bidding", bidding := ModuleType("bidding"))
    exec(BIDDING, vars(bidding))
    lend(monkeypatch, "protocol", "mine", bidding.part)
    vary = LOSSES | {"protocol.name": ["dual_pricing", "mine"]}
    assert counts(sweep(tmp_path, vary)) == (0, 8)
    bidding.SHARE = 0.6
    with pytest.raises(InputError, match='an earlier form of the protocol "mine"'):
        sweep(tmp_path, vary)


@pytest.fixture(params=[V1, V2], ids=["format 1", "format 2"])
def wrong_under_loss(request, tmp_path, monkeypatch):
    """A released store whose runs with loss have a welfare of -1, since corrected."""
    alter(tmp_path, request.param)
    alter(tmp_path, "UPDATE runs SET welfare = -1 WHERE messages_lost > 0")
    correction = versions.Correction("the welfare under loss", lambda each: each.channel.loss > 0)
    *earlier, latest = versions.VERSIONS
    monkeypatch.setattr(
        versions, "VERSIONS", (*earlier, latest._replace(corrections=(correction,)))
    )


def wrong(path):
    return [row["welfare"] == "-1" for row in rows(path)]


def test_outdated_runs_can_be_read_with_a_warning(tmp_path, wrong_under_loss):
    assert counts(sweep(tmp_path, {"channel.loss": [0.0]})) == (0, 2)
    words = r"of 1 point, .*\(the welfare under loss\)\. They are shown as they were; .* folder"
    with pytest.warns(InputWarning, match=words):
        assert counts(sweep(tmp_path, LOSSES)) == (0, 4)
    assert wrong(tmp_path / "runs.csv") == [False, False, True, True]


def test_outdated_runs_are_done_again_when_a_sweep_grows_and_are_kept(tmp_path, wrong_under_loss):
    with pytest.warns(InputWarning, match=r"done again, .* kept in .*superseded-1\.csv"):
        assert counts(sweep(tmp_path, LOSSES, 3)) == (4, 2)
    assert not any(wrong(tmp_path / "runs.csv"))
    assert wrong(tmp_path / "superseded-1.csv") == [True, True]
    assert query(tmp_path, "SELECT count(*) FROM runs WHERE welfare = -1")[0][0] >= 2
    before = tables(tmp_path)
    assert counts(sweep(tmp_path, LOSSES, 3)) == (0, 6)
    assert tables(tmp_path) == before


def test_outdated_runs_are_mixed_with_corrected_ones_only_on_request(tmp_path, wrong_under_loss):
    with pytest.warns(InputWarning, match="are mixed with corrected runs"):
        assert counts(sweep(tmp_path, LOSSES, 3, allow_changed_code=True)) == (2, 4)
    assert sum(wrong(tmp_path / "runs.csv")) == 2
    with pytest.warns(InputWarning, match="done again"):
        assert counts(sweep(tmp_path, LOSSES, 3)) == (3, 3)


def test_movements_that_a_release_read_differently_are_named_as_a_cause(tmp_path):
    alter(tmp_path, V2)
    alter(tmp_path, "UPDATE scenario SET data = json_set(data, '$.mobility.tracks', '2 tracks #0')")
    with pytest.raises(InputError, match="an earlier release read differently; choose another"):
        sweep(tmp_path, LOSSES)


def test_a_store_gains_a_column_for_a_metric_that_it_lacks(tmp_path):
    sweep(tmp_path, {}, 1)
    alter(tmp_path, "ALTER TABLE runs DROP COLUMN trades")
    assert [row["trades"] for row in rows(sweep(tmp_path, {}, 2).runs_csv)] == ["", "0"]
