import json
import warnings

import pandas as pd
import pytest

import d2dsim
from tests.views.export.exports import BLOCKS, LOSSY, NAMED, events, foreign, lines_of, rewrite


def table_of(path):
    (out,) = d2dsim.export(path, path.with_suffix(".csv"), format="csv").files
    with warnings.catch_warnings(action="error"):
        return pd.read_csv(out)


def about(value):
    """Some versions of pandas round the last digits of a float as they read it."""
    return pytest.approx(value, rel=1e-12, abs=0) if isinstance(value, float) else value


@pytest.mark.parametrize("overrides", [LOSSY, BLOCKS, {"protocol.name": "ladder"}])
def test_every_field_of_every_record_is_in_its_row(traced, overrides):
    _, path = traced(None, {"population.count": 6, "protocol.max_rounds": 30} | overrides)
    rows, (_, records) = table_of(path).to_dict("records"), lines_of(path)
    for row, record in zip(rows[:-1], records[:-1], strict=True):
        row |= json.loads(row["details"]) | {"to": json.loads(row["to"])}
        for key, value in record.items():
            if isinstance(value, dict):
                for name, each in value.items():
                    found = row[name if isinstance(each, list) else f"{key}.{name}"]
                    assert found == about(each)
            else:
                assert row[key] == about(value)


def test_totals_equal_the_result(traced):
    result, path = traced(None, {"population.count": 6} | LOSSY)
    table = table_of(path)
    assert table["bytes"].sum() == result.messages.bytes
    assert (table["reason"] == "loss").sum() == result.messages.lost > 0
    assert list(table.groupby("node")["amount"].sum()[1:]) == pytest.approx(
        [link.transfer for link in result.links]
    )
    assert json.loads(table["details"].iloc[-1])["status"] == result.status


def test_a_long_table_has_no_column_of_mixed_types(traced):
    _, path = traced(None, {"population.count": 2, "channel.loss": 0.3})
    header, records = lines_of(path)
    records[-1]["counts"][records[0]["event"]] += 40_000
    table = table_of(rewrite(path, header, records[:1] * 40_000 + records))
    assert table["t_ns"].dtype == "int64"
    assert table["duplicate"].dtype == table["payload.price"].dtype == "float64"


def test_names_and_reasons_stay_text(traced):
    _, path = traced(NAMED, {"channel.loss": 0.3})
    header, records = lines_of(path)
    events(records, "drop")[0]["reason"] = "@cmd"
    table = table_of(rewrite(path, header, records))
    assert list(table["node_name"][:4]) == [
        '\'=HYPERLINK("x")',
        '"]] os.exit(3) --\\',
        "café 日本, %s",
        "two\\nlines\\x1b[2J\\x00",
    ]
    assert set(table["reason"]) == {"none", "loss", "'@cmd"}
    assert table["amount"].min() < 0


def test_a_protocol_that_is_not_installed_gets_its_own_columns(traced):
    _, path = traced("listed")
    foreign(path)
    row = table_of(path).iloc[0]
    assert (row["payload.größe"], row["payload.gr__e"], row["payload.firm"]) == (0.25, -7, 1)
    assert json.loads(row["details"]) == {"why": "né", "steps": [1.5, -2.0]}
