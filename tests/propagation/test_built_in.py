"""The built-in models against their published check values."""

import numpy as np
import pytest

import d2dsim
from d2dsim.propagation.built_in import PROPAGATIONS
from d2dsim.scenario.schema import Radio

UMI = PROPAGATIONS["tr38901_umi"]


def loss_db(model, carrier_ghz, distances_m):
    model = PROPAGATIONS.get(model, model).for_radio(Radio(carrier_ghz=carrier_ghz))
    return model.loss_db(np.outer(distances_m, [0.6, -0.8]), np.zeros(2))


@pytest.mark.parametrize(
    ("model", "shadowing_db", "expected_db"),
    [
        ("tr37885_urban_los", 3, [68.1913, 84.8913, 101.5913]),
        ("tr37885_highway_los", 3, [66.3794, 86.3794, 106.3794]),
        ("tr37885_nlos", 4, [80.0605, 110.0605, 140.0605]),
        (UMI.in_sight, 4, [69.8591, 88.4122, 119.3114]),
        ("tr38901_umi", 7.82, [76.7563, 107.9432, 143.1886]),
    ],
)
def test_3gpp_at_10_100_and_1000_metres(model, shadowing_db, expected_db):
    assert loss_db(model, 5, [10, 100, 1000]) == pytest.approx(expected_db, abs=1e-4)
    assert PROPAGATIONS.get(model, model).shadowing_db == shadowing_db


@pytest.mark.parametrize(
    ("model", "carrier_ghz", "expected_db"),
    [
        ("close_in", 2, [69.468, 100.468]),
        ("close_in", 3.5, [74.329, 105.329]),
        ("close_in", 28, [92.391, 123.391]),
        ("itu_1411", 2.4, [60.031, 82.879]),
    ],
)
def test_the_gain_matrix_has_the_loss_at_10_and_100_metres(model, carrier_ghz, expected_db):
    links = [{"tx_x_m": 0, "tx_y_m": 0, "rx_x_m": 0, "rx_y_m": y_m} for y_m in (10, 100)]
    radio = {"propagation": model, "carrier_ghz": carrier_ghz, "shadowing_db": 0, "fading": "none"}
    gain = d2dsim.gain_matrix(d2dsim.load_scenario({"link": links, "radio": radio}))
    assert -10 * np.log10(gain.T) == pytest.approx(np.array([expected_db] * 2), abs=1e-3)


def test_nothing_is_closer_than_one_metre():
    assert loss_db("close_in", 2, [0, 0.5, 1]) == pytest.approx(38.468, abs=5e-4)


def test_the_chance_of_sight():
    chance = UMI.for_radio(Radio()).sight_chance(np.outer([1, 18, 100], [1, 0]), np.zeros(2))
    assert chance == pytest.approx([1, 1, 0.2310], abs=5e-5)
