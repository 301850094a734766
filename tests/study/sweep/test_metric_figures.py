import numpy as np
import pytest
from matplotlib.figure import Figure

from d2dsim import InputError, InputWarning
from d2dsim.study.sweep.key_labels import quantity_of, with_unit
from d2dsim.study.sweep.metric_figures import _band
from d2dsim.views import style
from tests.study.sweeps import rows, sweep


@pytest.fixture
def drawn(monkeypatch):
    """The figures that sweeps make, in place of their files."""
    figures = []
    monkeypatch.setattr(style, "save", lambda figure, path: figures.append(figure) or path)
    return figures


def line(panel, label):
    return next(each for each in panel.lines if each.get_label() == label)


def test_lines_and_bands_are_the_summarys_numbers(tmp_path, drawn):
    vary = {
        "channel.delay_ms": [1, 5],
        "channel.loss": [0.2, 0.0, 0.1],
        "protocol.name": ["dual_pricing", "centralized"],
    }
    summary = rows(sweep(tmp_path, vary, 3, plots=["duration_ms"]).summary_csv)
    (figure,) = drawn
    wanted = {"channel.delay_ms": "5", "protocol.name": "centralized", "metric": "duration_ms"}
    points = sorted(
        (row for row in summary if wanted.items() <= row.items()), key=lambda r: r["channel.loss"]
    )
    assert figure.axes[2].get_title("left") == "Channel delay: 5 ms"
    for panel, prefix in zip(figure.axes[2:], ["", "diff_protocol.name_"], strict=True):
        assert line(panel, "centralized").get_xydata().tolist() == [
            [float(row["channel.loss"]), float(row[f"{prefix}mean"])] for row in points
        ]
        assert set(map(tuple, panel.collections[-1].get_paths()[0].vertices)) == {
            (float(row["channel.loss"]), float(row[f"{prefix}ci_{end}"]))
            for row in points
            for end in ("low", "high")
        }


def test_names_get_error_bars_and_a_missing_metric_a_gap(tmp_path, drawn):
    names = ["dual_pricing", "ladder"]
    sweep(tmp_path, {"protocol.name": names}, 3, plots=["center_value"])
    means, differences = drawn[0].axes
    assert [tick.get_text() for tick in means.get_xticklabels()] == names
    assert np.isnan(means.lines[0].get_ydata()).tolist() == [True, False]
    assert [text.get_text() for text in differences.texts] == ["No pair of runs has this"]


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("radio.speed_kmh", "Speed (km/h)"),
        ("radio.noise_dbm_hz", "Noise (dBm/Hz)"),
        ("timeline.arrivals_per_s", "Arrivals (1/s)"),
        ("channel.bs_power_w", "Channel microBS power (W)"),
        ("link.2.gain_db", "Link 2 gain (dB)"),
        ("protocol.options.damping", "Damping"),
        ("population.count", "Links"),
    ],
)
def test_a_key_is_put_in_words_with_its_unit(key, label):
    assert with_unit(quantity_of(key)) == label


def test_a_figure_for_a_journal_is_one_column_wide_and_names_its_units(tmp_path, drawn):
    vary, nats = {"channel.delay_ms": [1, 5]}, {"radio.log_base": "e"}
    sweep(tmp_path, vary, overrides=nats, plots=["links_coupled_rate"], style="column")
    means, differences = drawn[0].axes
    assert drawn[0].get_figwidth() == 3.5
    assert (means.get_xlabel(), means.get_ylabel()) == ("Channel delay (ms)", "Sum rate (nat/s/Hz)")
    assert differences.get_ylabel() == "Difference (nat/s/Hz)"


def test_a_net_figure_of_a_channel_with_no_spectrum_is_warned_of(tmp_path, drawn):
    with pytest.warns(InputWarning, match='no run has payback_ms .* channel.model = "radio"'):
        sweep(tmp_path, plots=["payback_ms"])


def test_an_interval_with_no_neighbour_gets_a_bar():
    panel = Figure().subplots()
    estimates = np.array([[2.0, 1.0, 3.0], [2.5, np.nan, np.nan]])
    _band(panel, np.array([0.0, 1.0]), estimates, style.series(0))
    assert np.array(panel.collections[-1].get_segments()).tolist() == [[[0, 1], [0, 3]]]


def test_a_figure_says_what_it_leaves_out(tmp_path, drawn):
    sweep(tmp_path, {"channel.delay_ms": range(1, 9), "cell.seed": range(8)}, 1, plots=["rounds"])
    assert "Only the first 7 of 8 series are drawn" in drawn[0].get_suptitle()
    assert len(drawn[0].axes[0].lines) == 7


def test_an_earlier_figure_is_drawn_again_and_does_not_go_stale(tmp_path):
    (path,) = sweep(tmp_path, {}, 2, plots=["welfare"], format="svg").figures
    assert path == tmp_path / "sweep-welfare.svg"
    assert "of 2 replications" in path.read_text("utf-8")
    assert sweep(tmp_path, {}, 3).figures == (path,)
    assert "of 3 replications" in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plots": ["welfar"]}, "Did you mean welfare"),
        ({"style": "poster"}, "no style"),
        ({"format": "bmp"}, "not a figure format"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused_before_the_runs(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        sweep(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
