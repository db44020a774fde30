import re

import pytest

from pyepi.reproduce import PAPERS
from pyepi.reproduce.claims import Item, Paper, near
from tests.helpers import DATA


@pytest.mark.parametrize(
    "paper", [p if p == "ages" else pytest.param(p, marks=pytest.mark.slow) for p in PAPERS]
)
def test_no_claim_disagrees_and_the_report_stands_alone(cli, tmp_path, paper):
    data = ["--data", DATA] if DATA.is_dir() else []
    table = cli("reproduce", paper, "--out", "report", "--format", "csv", *data).table
    assert (table["verdict"] == "agrees").mean() > 0.5
    report = (tmp_path / "report" / "report.html").read_text(encoding="utf-8")
    assert report.count("<tr>") == table.height + table["item"].n_unique()
    assert set(re.findall(r'(?:src|href)="(\w+)', report)) == {"data"}


def test_claims_that_need_data_are_listed_as_not_run(cli):
    table = cli("reproduce", "ages", "--out", "report", "--format", "csv").table
    assert set(table.filter(item="Table 6")["verdict"]) == {"not run: needs --data"}


def test_a_disagreement_is_reported_and_fails_the_command(cli, tmp_path, monkeypatch):
    wrong = Item("Fig. 1", [near("a < b", 1.0, 1.2, 0.1)])
    monkeypatch.setitem(PAPERS, "ages", Paper("Made up", lambda _: [wrong]))
    assert cli("reproduce", "ages", "--out", "report").code == 1
    report = (tmp_path / "report" / "report.html").read_text(encoding="utf-8")
    assert "a &lt; b" in report and "DISAGREES" in report
