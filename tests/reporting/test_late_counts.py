"""Counts that are incomplete by long delays, in triangles, and for want of an onset date."""

import numpy as np
import polars as pl
import pytest

import pyepi
from tests.helpers import fault_file
from tests.outbreaks import rows_of
from tests.reporting.answers import day, holds_r, medians, outlook_of, warns


def test_the_last_date_that_every_case_has_is_its_arrival(cli):
    done = cli("outlook", fault_file("entry_date.csv"), "--date", "onset_date")
    assert "arrival by 'keyed_in'" in done.err
    assert medians(outlook_of("entry_date", date="onset_date"))[0] == pytest.approx(210, rel=0.1)


def test_onsets_that_are_missing_lately_are_estimated():
    found = outlook_of("onsets_missing_lately", disease="covid")
    assert warns(found, "no date of onset") and holds_r(found, 1)
    assert medians(found)[0] == pytest.approx(350, rel=0.1)


def test_delays_of_months_are_allowed_for():
    assert medians(outlook_of("long_delays"))[0] == pytest.approx(140, rel=0.1)


def test_a_triangle_has_a_column_for_each_delay():
    last = rows_of(outlook_of("triangle_by_delay"), "nowcast")["median"][-3:]
    assert last.to_list() == pytest.approx([407, 429, 407], rel=0.03)


@pytest.mark.parametrize("future", [None, 0])
@pytest.mark.parametrize("are_running", [False, True])
def test_a_daily_triangle_in_any_form(future, are_running):
    reports = np.array([40, 30, 20, 10])
    cells = reports.cumsum() if are_running else reports
    columns = {
        f"delay_{delay}": [int(cell) if date + delay < 60 else future for date in range(60)]
        for delay, cell in enumerate(cells)
    }
    found = pyepi.outlook(pl.DataFrame({"date": map(day, range(60)), **columns}))
    last = rows_of(found, "nowcast")["median"][-5:]
    assert last.to_list() == pytest.approx([100] * 5, rel=0.03)


def test_a_triangles_columns_may_be_in_any_order_and_padded(tmp_path):
    table = pl.read_csv(fault_file("triangle_by_delay.csv"))
    text = table.select(table.columns[::-1]).write_csv()
    (path := tmp_path / "reversed.csv").write_text(text.replace(",", ", "))
    assert pyepi.outlook(path).table.equals(outlook_of("triangle_by_delay").table)


def test_a_hole_in_a_triangle_is_named():
    table = pl.read_csv(fault_file("triangle_by_delay.csv"))
    table[26, 1] = None
    assert warns(pyepi.outlook(table), "lacks 1 count", table["date"][26])
