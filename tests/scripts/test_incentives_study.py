from scripts.studies import incentives_study


def test_a_table_has_intervals_and_the_figure_is_written(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(incentives_study, "_gains", lambda _scenario: 0.01)  # Audits take long.
    parts = ["repair", "gradient_regret"]
    incentives_study.main(["--out", str(tmp_path), "--cells", "2", "--only", *parts])
    assert "| the links' welfare | " in capsys.readouterr().out
    assert (tmp_path / "gradient-regret.png").stat().st_size


def test_an_interval_is_students():
    assert incentives_study.mean([1, 2, 3]) == "2 ± 2.5"
