import json

import pytest

import d2dsim
from d2dsim.cli import app
from tests.support import CASES, cli, run


@pytest.fixture
def printed(capsys):
    """What a command prints, when run in this process."""

    def command(*arguments):
        app(list(map(str, arguments)), standalone_mode=False)
        return capsys.readouterr().out

    return command


def test_json_is_one_document_with_the_python_result():
    done = cli(
        "run",
        "--json",
        "--set",
        "seed=3",
        "--set",
        "channel.model=ideal",
        "--set",
        "channel.loss=0.1",
    )
    assert json.loads(done.stdout) == run(None, {"seed": 3}).to_dict()
    assert (done.returncode, done.stderr.startswith("warning: channel.loss")) == (0, True)


@pytest.mark.filterwarnings("ignore:radio.efficiency_scale has no effect")
def test_the_summary_says_who_got_and_paid_what_why_it_stopped_and_what_it_cost(printed):
    summary = printed("run", CASES / "sem-trade.toml")
    assert summary.startswith("sem: settled in 6 ms, among 2 links.\nThe bid and the subsidy cover")
    seller = next(line.split() for line in summary.splitlines() if line.startswith("1 "))
    assert {"26.58", "-0.1098"} <= {*seller}
    for fact in ("model's optimum is", "6 ms, 1 round", "8 sent in 144 bytes"):
        assert fact in summary


def test_remarks_on_the_paper_wait_for_the_flag(printed):
    plain, everything = printed("run"), printed("run", "--all")
    for remark in "Theorem 2", "random matching":
        assert (remark in plain, remark in everything) == (False, True)


def test_a_long_table_is_shortened_unless_all_is_asked_for(printed):
    arguments = "run", "--set", "population.count=30", "--set", "protocol.name=equal_power"
    assert "and 18 more links; --all" in printed(*arguments)
    assert "\n30 " in printed(*arguments, "--all-links")


@pytest.mark.filterwarnings("ignore:radio.efficiency_scale has no effect")
def test_a_failed_negotiation_is_a_result_that_names_the_debt(printed):
    summary = printed("run", CASES / "sem-trade.toml", "--set", "fault=[{link=2,start_ms=4.5}]")
    assert (
        "the microBS owes link 2 0.08653 units for an order to 73.424 mW that it never got"
        in summary
    )


def test_a_name_is_printed_as_text(printed):
    assert "[red]\\x1b[2J" in printed("run", "listed", "--set", 'link.1.name="[red]\\u001b[2J"')


def test_a_printed_example_is_the_bundled_scenario(printed, tmp_path):
    assert [line.split()[0] for line in printed("example").splitlines()] == list(d2dsim.examples())
    (tmp_path / "mine.toml").write_text(printed("example", "faults"), "utf-8")
    assert d2dsim.load_scenario(tmp_path / "mine.toml") == d2dsim.load_scenario("faults")


def test_the_version(printed):
    assert printed("--version") == f"d2dsim {d2dsim.__version__}\n"


@pytest.mark.parametrize(
    "command", [[], *([each.name] for each in app.registered_commands)], ids=str
)
def test_every_help_has_an_example(printed, command):
    assert " ".join(["d2dsim", *command]) in printed(*command, "--help").partition("Example:")[2]


def test_a_trace_never_replaces_the_link_table(printed, tmp_path):
    table = tmp_path / "links.csv"
    table.write_text("gain_db\n-80\n-90\n")
    with pytest.raises(d2dsim.InputError, match="this is the input"):
        printed("run", "--set", f"population.file={table}", "--trace", table)
    assert table.read_text() == "gain_db\n-80\n-90\n"
