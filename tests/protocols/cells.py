"""Random cells for the property tests."""

from hypothesis import strategies as st

import d2dsim

SMALL = st.integers(1, 12)


@st.composite
def cells(draw, counts=SMALL):
    """Scenarios with both objectives, saturated or not, and budgets from scarce to ample."""
    count = draw(counts)
    return {
        "seed": draw(st.integers(0, 2**32)),
        "population": {"count": count, "energy_efficiency": draw(st.integers(0, count))},
        "radio": {
            "power_budget_w": count * draw(st.sampled_from([0.05, 0.0005, 0.01, 0.09, 0.15])),
            "efficiency_scale": draw(st.sampled_from([1.0, 0.1, 0.01, 0.001])),
            "interference": draw(st.sampled_from(["geometry", "drawn"])),
        },
        "channel": {"model": "ideal"},
    }


def lies():
    """Strategies that the protocols must withstand."""
    return st.one_of(
        st.builds(dict, kind=st.just("scale"), factor=st.floats(0.01, 100)),
        st.builds(dict, kind=st.just("epsilon"), epsilon=st.floats(0.01, 2)),
        st.builds(dict, kind=st.just("shift"), per_w=st.floats(-20, 20)),
        st.just({"kind": "sit_out"}),
    )


PREFERENCES = st.sampled_from(["gaussian", "exponential", "l1", "cellular_rate"])


def on_matrix(gain, protocol, budget_w=None, **tables):
    """Links that value their rate, with noise 1 and limit 1. By default there is no sum budget."""
    return d2dsim.load_scenario(
        {
            "gains": {"matrix": gain, "unit": "linear", "rows": "receivers"},
            "radio": {"noise_w": 1, "max_power_w": 1, "power_budget_w": budget_w or len(gain)},
            "population": {"valuation": "linear", "energy_efficiency": 0},
            "protocol": {"name": protocol} | tables.pop("rules", {}),
            **tables,
        }
    )
