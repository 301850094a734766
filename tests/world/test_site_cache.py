"""A shared site must give what a new one gives, whatever was changed in between."""

import math
import pickle
import weakref

import msgspec
import numpy as np
import pytest
from msgspec import inspect as types
from msgspec.structs import replace
from safety.draws import draw_scenario
from safety.own_protocols import register_own_protocols

import d2dsim
from d2dsim.extend import Propagation, register
from d2dsim.registries import _REGISTRIES
from d2dsim.scenario.schema import Scenario
from d2dsim.scoring import block_score
from d2dsim.simulation import prepare, run
from d2dsim.world import site_cache
from d2dsim.world.site import Site
from d2dsim.world.site_cache import SiteCache
from d2dsim.world.site_inputs import site_inputs, site_key
from tests.scenario.schema_keys import all_keys

PRICING = {"protocol": {"name": "dual_pricing", "max_rounds": 12}, "population": {"count": 3}}
TIMELINE = {"duration_ms": 40, "period_ms": 20, "sample_ms": 10}
PLACED = [{"tx_x_m": 40 * k, "tx_y_m": 5, "rx_x_m": 40 * k + 9, "rx_y_m": 9} for k in (1, 2)]
MATRIX = {"matrix": [[1e-7, 1e-10], [2e-10, 3e-8]], "unit": "linear", "rows": "receivers"}
TRACKS = {"a": [[0, 10, 20], [40, 11, 20]], "b": [[0, -50, 0], [40, -50, 2]]}
BASES = {
    "drawn": PRICING | {"radio": {"speed_kmh": 30}, "cell": {"seed": 5}},
    "listed": {
        "protocol": PRICING["protocol"],
        "link": PLACED,
        "gains": MATRIX,
        "strategy": {"1": {"kind": "truthful"}},
        "fault": [{"start_ms": 1, "end_ms": 2}],
    },
    "assigned": PRICING
    | {
        "assignment": {"links_per_block": 2},
        "cell": {"blocks": 2},
    },
    "arrivals": PRICING | {"timeline": TIMELINE | {"arrivals_per_s": 50}},
    "tracks": {
        "protocol": PRICING["protocol"],
        "timeline": TIMELINE,
        "mobility": {"model": "file", "tracks": TRACKS},
    },
}


@pytest.fixture(autouse=True)
def only_built_in_parts():
    """Each test starts with no part of a user's, and leaves the registries as they were."""
    before = {kind: (dict(each), each.built_in) for kind, each in _REGISTRIES.items()}
    for registry in _REGISTRIES.values():
        for name in registry.keys() - registry.built_in:
            del registry[name]
    yield
    for kind, (parts, built_in) in before.items():
        _REGISTRIES[kind].clear()
        _REGISTRIES[kind].update(parts)
        _REGISTRIES[kind].built_in = built_in


@pytest.fixture
def draws(monkeypatch):
    """The scenarios whose cells a cache has drawn."""
    drawn, draw_cell = [], site_cache.draw_cell
    monkeypatch.setattr(site_cache, "draw_cell", lambda each: drawn.append(each) or draw_cell(each))
    return drawn


def outcome(scenario, sites=None):
    """A run's cell, its records and its result, or what it raised."""
    records = []
    try:
        header = prepare(scenario, sites)
        run(header, records.append, sites=sites)
    except Exception as error:
        return repr(error)
    return msgspec.json.encode([header.cell, records])


def another(value, kind):
    """A value of this type that differs from `value`, and not by much."""
    if isinstance(kind, types.Metadata):
        return another(value, kind.type)
    if isinstance(kind, types.UnionType):
        return another(value, next(k for k in kind.types if not isinstance(k, types.NoneType)))
    if isinstance(kind, types.LiteralType):
        return next(each for each in kind.values if each != value)
    if isinstance(kind, types.BoolType):
        return not value
    if isinstance(kind, types.IntType):
        return (value or 1) + 1
    if isinstance(kind, types.FloatType):
        return 0.8 * value if value else -70.0 if (kind.le, kind.lt).count(0) else 0.04
    if isinstance(kind, types.StrType):
        return {"rate": "energy_efficiency", "exponential": "linear"}.get(value, "other")
    if isinstance(kind, types.DictType):
        return dict(list(value.items())[1:]) if value else {"other": 1}
    if isinstance(kind, types.StructType):
        return None if value else kind.cls()
    return value[::-1] if value else (another(None, kind.item_type),) * 2


def changed(scenario, key, kind):
    """The scenario with another value for a key, unchecked. None if it lacks the key's table."""
    name, *_, field = key.split(".") * (1 if "." in key else 2)
    table = getattr(scenario, name)
    if "." not in key:
        return replace(scenario, **{name: another(table, kind)})
    if table in (None, (), {}):
        return None

    def edited(entry):
        return replace(entry, **{field: another(getattr(entry, field), kind)})

    if isinstance(table, dict):
        return replace(scenario, **{name: {k: edited(entry) for k, entry in table.items()}})
    table = (edited(table[0]), *table[1:]) if ".N." in key else edited(table)
    return replace(scenario, **{name: table})


KEYS = {key: kind for key, kind in all_keys().items() if not key.startswith("sweep.")}


def test_every_key_is_changed_in_some_base():
    bases = [d2dsim.load_scenario(base) for base in BASES.values()]
    for key, kind in KEYS.items():
        assert any(changed(base, key, kind) not in (None, base) for base in bases), key


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", BASES)
def test_changing_any_key_gives_the_same_run_from_a_warm_cache(name, draws):
    base, sites = d2dsim.load_scenario(BASES[name]), SiteCache()
    unchanged = outcome(base, sites)
    assert isinstance(unchanged, bytes)
    moved_on_a_shared_cell = []
    for key, kind in KEYS.items():
        if (scenario := changed(base, key, kind)) is None:
            continue
        sites.cell(base)
        draws.clear()
        warm = outcome(scenario, sites)
        assert warm == outcome(scenario), key
        if warm != unchanged and not draws:
            moved_on_a_shared_cell.append(key)
    assert "channel.delay_ms" in moved_on_a_shared_cell
    assert outcome(base, sites) == unchanged


@pytest.mark.filterwarnings("ignore")
def test_a_site_that_served_another_run_gives_the_same_records():
    register_own_protocols()
    for number in range(60):
        scenario, sites = d2dsim.load_scenario(draw_scenario(number)), SiteCache()
        slower = replace(scenario.channel, delay_ms=scenario.channel.delay_ms + 1.7)
        outcome(replace(scenario, channel=slower), sites)
        assert outcome(scenario, sites) == outcome(scenario), number


def test_a_key_is_part_of_a_sites_key_or_cannot_be_read():
    for base in map(d2dsim.load_scenario, BASES.values()):
        for key, kind in KEYS.items():
            scenario = changed(base, key, kind)
            if scenario in (None, base) or site_key(scenario) != site_key(base):
                continue
            table, _, field = key.replace(".N", "").partition(".")
            with pytest.raises(RuntimeError, match="a site cannot depend on"):
                getattr(getattr(site_inputs(scenario), table), field)


def test_numbers_that_json_would_confuse_give_different_keys():
    base = Scenario()
    values = [math.inf, -math.inf, 1, 1.0, True, 10**30, 10**30 + 1, "\ud800"]
    keys = {site_key(replace(base, radio=replace(base.radio, options={"x": x}))) for x in values}
    assert len(keys) == len(values)


def sweep(settings, vary, replications=2, **arguments):
    data = settings | {"sweep": {"vary": vary, "replications": replications}}
    swept = d2dsim.sweep(d2dsim.load_scenario(data), workers=1, **arguments)
    return [row.values for point in range(swept.points) for row in swept._runs.at(point)]


def test_a_sweep_draws_and_solves_each_cell_once_whatever_its_order(draws, monkeypatch):
    solved, solve = [], block_score.solve
    monkeypatch.setattr(block_score, "solve", lambda *each: solved.append(1) or solve(*each))
    sweep(PRICING, {"channel.loss": [0, 0.1], "cell.radius_m": list(range(100, 112))})
    assert len(draws) == len(solved) == 2 * 12


def test_replications_of_one_cell_share_it(draws):
    rows = sweep(BASES["drawn"], {"channel.loss": [0, 0.1]}, replications=3)
    assert len(draws) == 1
    assert len(set(rows[:3])) == 3  # Each run's own seed still ages the fades.


def test_a_comparison_shares_its_cells(draws):
    scenario = d2dsim.load_scenario({"population": {"count": 3}})
    d2dsim.compare(scenario, ["dual_pricing", "esem"], replications=2, workers=1)
    assert len(draws) == 2


def test_a_shared_cell_is_still_checked_against_each_protocol():
    sites = SiteCache()
    scenario = d2dsim.load_scenario(PRICING)
    sites.cell(scenario)
    with pytest.raises(d2dsim.InputError, match="needs exactly 2 links"):
        sites.cell(replace(scenario, protocol=replace(scenario.protocol, name="sem")))


def flat_loss(flat_db):
    class Flat(Propagation):
        level_db = flat_db

        def loss_db(self, tx_m, rx_m):
            return self.level_db + 20 * np.log10(self.distance_m(tx_m, rx_m))

    return Flat


def scaled_valuation(factor):
    class Scaled(_REGISTRIES["valuation"]["linear"]):
        scale = factor

        def value(self, achieved):
            return self.scale * achieved

        def change(self, before, after):
            return self.scale * (after - before)

        def log_slope(self, achieved):
            return math.log(self.scale)

    return Scaled


def scaled_objective(factor):
    class Scaled(_REGISTRIES["objective"]["rate"]):
        scale = factor

        def value(self, power_w):
            return self.scale * super().value(power_w)

        def slope(self, power_w):
            return self.scale * super().slope(power_w)

    return Scaled


USERS_PARTS = pytest.mark.parametrize(
    ("kind", "key", "make", "attribute"),
    [
        ("propagation", "radio.propagation", flat_loss, "level_db"),
        ("valuation", "population.valuation", scaled_valuation, "scale"),
        ("objective", "population.objective", scaled_objective, "scale"),
    ],
)


@USERS_PARTS
def test_a_part_that_is_registered_again_is_not_shared(kind, key, make, attribute):
    register(kind, "mine", make(2))
    scenario, sites = d2dsim.load_scenario(PRICING, {key: "mine"}), SiteCache()
    first = outcome(scenario, sites)
    register(kind, "mine", make(3))
    assert isinstance(first, bytes)
    assert first != outcome(scenario, sites) == outcome(scenario)


@USERS_PARTS
def test_a_part_that_is_edited_between_two_calls_counts(kind, key, make, attribute):
    register(kind, "mine", part := make(2))
    scenario = d2dsim.load_scenario(PRICING | {"cell": {"seed": 1}}, {key: "mine"})

    def results():
        return d2dsim.simulate(scenario), sweep(scenario.to_dict(), {"channel.loss": [0, 0.1]}, 1)

    before = results()
    setattr(part, attribute, 3)
    edited = results()
    register(kind, "mine", make(3))
    assert edited == results()
    assert edited[0] != before[0]
    assert edited[1] != before[1]


def test_a_valuation_that_a_users_code_changed_reaches_no_other_run():
    register("valuation", "mine", scaled_valuation(2))
    scenario, sites = d2dsim.load_scenario(PRICING), SiteCache()
    header = prepare(scenario, sites)
    sites.site(header.scenario, header.cell).truths[0].max_power_w = 0.001
    assert outcome(scenario, sites) == outcome(scenario)


def test_a_stack_whose_file_changed_is_another_cell(tmp_path):
    path, sites, outcomes = tmp_path / "gains.npy", SiteCache(), []
    gains = {"file": str(path), "unit": "linear", "rows": "receivers", "stack_axis": "first"}
    for scale in (1, 0.5):
        np.save(path, scale * np.array([MATRIX["matrix"]] * 3))
        data = {"protocol": PRICING["protocol"], "gains": gains | {"draw": 2}}
        scenario = d2dsim.load_scenario(data)
        outcomes.append(outcome(scenario, sites))
        assert outcomes[-1] == outcome(scenario)
    assert outcomes[0] != outcomes[1]


def test_a_worker_gets_an_empty_cache_for_each_study(draws):
    scenario, sites = d2dsim.load_scenario(PRICING), SiteCache()
    sites.cell(scenario)
    pickle.loads(pickle.dumps(sites)).cell(scenario)
    assert len(draws) == 2
    assert pickle.dumps(SiteCache()) != pickle.dumps(SiteCache())


@pytest.mark.parametrize(("count", "seeds", "kept"), [(3, 20, 8), (3000, 2, 1)])
def test_it_keeps_a_few_small_sites_or_one_large_one(count, seeds, kept):
    settings = {"population.count": count, "radio.interference": "drawn"}
    base, sites, made = d2dsim.load_scenario(None, settings), SiteCache(), []
    for seed in range(seeds):
        scenario = replace(base, seed=seed)
        made.append(weakref.ref(sites.site(scenario, sites.cell(scenario))))
    assert sum(site() is not None for site in made) == kept


def test_an_optimum_is_remembered_only_for_the_same_valuations_and_budget():
    header = prepare(d2dsim.load_scenario(PRICING))
    site, solve = Site(header.scenario, header.cell), block_score.solve
    first = site.optimum(solve, site.truths, 0.1)
    assert site.optimum(solve, list(site.truths), 0.1) is first
    weaker = [truth.at(truth.profile.sinr_per_w / 2) for truth in site.truths]
    for truths, budget_w in (site.truths, 0.05), (site.truths[:2], 0.1), (weaker, 0.1):
        assert site.optimum(solve, truths, budget_w) == solve(truths, budget_w) != first
