"""However the paths are split up or kept, the sums are those of one draw of them all."""

import numpy as np
import pytest

import d2dsim
from d2dsim.scenario.schema import Radio
from d2dsim.world.nodes import nodes
from d2dsim.world.path_batch import PathBatch, _kept_cross_rows
from d2dsim.world.path_loss import PathLoss


@pytest.mark.parametrize("count", [3, 120, 501])
@pytest.mark.parametrize("faded", [True, False])
def test_sums_are_those_of_the_whole_matrix(count, faded):
    model = PathLoss("close_in", Radio(), 7)
    paths, random = PathBatch(model, faded, 7, "test", 1), np.random.default_rng(1)
    for _ in range(2):  # Other places with the same streams must not get the gains that were kept.
        places = random.uniform(-200, 200, (2, count, 2)) @ [1, 1j]
        receivers, senders = (nodes(range(count), each) for each in places)
        mean_db, fade = paths.draw(receivers, senders)
        gain, power_w = 10 ** (mean_db / 10) * fade, random.random(count)
        total_w = paths.received_w(receivers, senders, 0.5)
        np.testing.assert_allclose(total_w, 0.5 * gain.sum(axis=1), rtol=1e-12)
        np.fill_diagonal(gain, 0.0)
        for each_w in power_w, power_w[::-1]:
            total_w = paths.between_links_w(receivers, senders, each_w)
            np.testing.assert_allclose(total_w, gain @ each_w, rtol=1e-12)


@pytest.mark.parametrize("model", ["close_in", "tr37885_nlos"])
def test_a_run_draws_the_paths_between_its_links_once(model):
    """The cell is drawn from the scenario as given, and scored with its defaults written out."""
    _kept_cross_rows.cache_clear()
    d2dsim.simulate(d2dsim.load_scenario(None, {"radio.propagation": model}))
    assert _kept_cross_rows.cache_info()[:2] == (1, 1)  # Hits and misses.
