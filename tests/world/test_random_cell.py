import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import d2dsim
from d2dsim.world.blocks import plan_blocks
from d2dsim.world.geometry import neighbor_centers
from d2dsim.world.paths.catalog import path_source
from d2dsim.world.placement import place_links
from d2dsim.world.random_cell import draw_cell

APOTHEM_M = 500 * math.sqrt(3) / 2


def cell_of(**overrides):
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return draw_cell(d2dsim.load_scenario({"protocol": {"name": "dual_pricing"}}, settings))


def hexagonal_distance(points):
    """How far out points are, as a share of the way to the cell's edge."""
    normals = np.exp(1j * np.pi * (np.arange(6) + 0.5) / 3)
    return (np.asarray(points)[:, None] * normals.conj()).real.max(axis=1) / APOTHEM_M


@pytest.fixture(scope="module")
def crowd():
    return cell_of(population__count=8000, radio__interference="drawn")


def fits(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 1e-3


def test_links_are_uniform_over_the_hexagon_and_5_to_25_metres_long(crowd):
    tx, rx = (
        np.array([complex(*getattr(k, end)) for k in crowd.links]) for end in ("tx_m", "rx_m")
    )
    assert hexagonal_distance(tx).max() <= 1
    assert fits(hexagonal_distance(tx) ** 2, stats.uniform())
    sectors = Counter((np.angle(tx) // (np.pi / 6)).tolist())
    assert len(sectors) == 12
    assert stats.chisquare(list(sectors.values())).pvalue > 1e-3
    assert fits(np.abs(rx - tx), stats.uniform(5, 20))
    assert fits(np.angle(rx - tx), stats.uniform(-np.pi, 2 * np.pi))


def test_gains_are_path_loss_with_shadowing_and_fading(crowd):
    length_m = np.array([math.dist(link.tx_m, link.rx_m) for link in crowd.links])
    gain_db, fading_db = np.array([(link.gain_db, link.fading_db) for link in crowd.links]).T
    assert fits(gain_db - fading_db + 38.468 + 31 * np.log10(length_m), stats.norm(0, 8.1))
    assert fits(10 ** (fading_db / 10), stats.expon())


def test_drawn_interference_and_valuations(crowd):
    noise_dbm = 10 * math.log10(crowd.noise_w) + 30
    assert fits([link.interference_dbm - noise_dbm for link in crowd.links], stats.uniform(5, 15))
    assert fits([link.epsilon for link in crowd.links], stats.uniform(0.1, 0.2))
    assert Counter(link.objective for link in crowd.links)["energy_efficiency"] == 2000


def test_interference_is_the_sum_of_the_four_sources():
    radio = {"shadowing_db": 0, "inter_cell_shadowing_db": 0, "fading": "none"}
    scenario = d2dsim.load_scenario({"population": {"count": 3}, "radio": radio})
    places = place_links(scenario)
    around = path_source(scenario, plan_blocks(scenario), places).interferers(1)
    users, neighbors = around._cellular_users, around._neighbor_links
    assert hexagonal_distance(users - np.append(0, neighbor_centers(500))).max() <= 1
    assert np.abs(neighbor_centers(500)) == pytest.approx(2 * APOTHEM_M)
    assert len(neighbors) == 6 * 3
    assert hexagonal_distance(neighbors).min() > 1

    for index, link in enumerate(draw_cell(scenario).links):
        sources = [
            (np.delete(places.tx, index), 0.05, 3.1),
            (users[:1], 0.5, 3.1),
            (users[1:], 0.5, 3.0),
            (neighbors, 0.05, 3.0),
        ]
        total_w = sum(
            power_w * 10**-3.8468 * abs(sender - places.rx[index]) ** -exponent
            for senders, power_w, exponent in sources
            for sender in senders
        )
        assert link.interference_dbm == pytest.approx(10 * math.log10(total_w) + 30, abs=1e-3)


def test_a_listed_gain_has_nothing_added():
    (link,) = cell_of(link=[{"gain_db": -85.0}]).links
    assert (link.gain_db, link.interference_dbm) == (-85, None)
    assert link.bs_gain_db == pytest.approx(-38.468 - 31 * math.log10(250), abs=1e-3)


def test_a_block_serves_one_link_in_a_reuse_area():
    cell = cell_of(population__count=300, cell__blocks=4, cell__reuse_area_m=100)
    areas = {
        k.id: {(round(x / 100), round(y / 100)) for x, y in (k.tx_m, k.rx_m)} for k in cell.links
    }
    uses = Counter((area, k.block) for k in cell.links if k.block for area in areas[k.id])
    assert set(uses.values()) == {1}
    assert any(len(areas[link.id]) == 2 for link in cell.links if link.block)
    unserved = [link for link in cell.links if link.block is None]
    assert unserved
    for link in unserved:
        assert all(any((area, block) in uses for area in areas[link.id]) for block in range(1, 5))
