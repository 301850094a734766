import matplotlib
import pytest

from d2dsim import InputError
from d2dsim.views import style


def saved(path, text="a"):
    with style.figure(2, 1.5) as figure:
        axes = figure.subplots()
        axes.plot([1, 2], label=style.label(text), **style.series(0))
        axes.legend()
        return style.save(figure, path).read_bytes()


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")]
)
def test_a_figure_gives_the_same_bytes_whatever_the_date_or_the_settings(
    tmp_path, monkeypatch, suffix, magic
):
    first = saved(tmp_path / f"a.{suffix}")
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        assert saved(tmp_path / f"b.{suffix}") == first
        assert matplotlib.rcParams["font.size"] == 30
    assert first.startswith(magic)


@pytest.mark.filterwarnings("error")
def test_text_stays_text(tmp_path):
    assert (
        "_$\\frac$ 日本 &lt;b&gt;\\x1b"
        in saved(tmp_path / "a.svg", "_$\\frac$ 日本 <b>\x1b").decode()
    )


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="png, svg, pdf"):
        saved(tmp_path / "a.bmp")
    assert not list(tmp_path.iterdir())
