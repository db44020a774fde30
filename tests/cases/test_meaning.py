"""What rows and columns mean, kind by kind. All the data here are made up."""

import datetime
import re
import tomllib

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.cases.select import overlaps
from pyepi.core.errors import NeedsOption
from pyepi.core.options import Spelling, spelled_as
from tests.helpers import scenario

DAYS = [datetime.date(2021, 3, 1) + datetime.timedelta(day) for day in range(40)]
_RANDOM = np.random.default_rng(7)
_WAVE = 0.3 + np.exp(-(((np.arange(40) - 18) / 9) ** 2))
TOWNS = {
    name: _RANDOM.poisson(size * _WAVE * _RANDOM.gamma(20, 1 / 20, 40))
    for name, size in zip(
        ["Ab", "Cd", "Ef", "Gh", "Ij", "Kl"], [200, 150, 90, 70, 40, 9], strict=True
    )
}
A, B, C, D, E, F = TOWNS.values()
REGIONS = {"North": A + C + E, "South": B + D + F}
REGION_OF = {town: ["North", "South"][number % 2] for number, town in enumerate(TOWNS)}
WHOLE = A + B + C + D + E + F
UNASSIGNED = _RANDOM.poisson(0.04 * WHOLE)
MEN = _RANDOM.binomial(WHOLE, 0.5)


def wide(columns):
    return pl.DataFrame({"date": DAYS[: len(next(iter(columns.values())))], **columns})


def long(names, series, count="cases"):
    """`series` has the counts under the labels that `names` lists."""
    rows = [
        (day, *(key if isinstance(key, tuple) else [key]), int(value))
        for key, values in series.items()
        for day, value in zip(DAYS, values, strict=False)
        if value is not None
    ]
    schema = ["date", *names.split(","), count]
    return pl.DataFrame(rows, schema=schema, orient="row", infer_schema_length=None)


def counts(table, **options):
    return pyepi.read_cases(table, **options)["cases"].to_list()


def groups(table, **options):
    read = pyepi.read_cases(table, **options)
    return dict(read.group_by("group").agg(pl.col("cases").sum()).rows())


def sums(series):
    return {name: values.sum() for name, values in series.items()}


def question(table, **options):
    """As the command would put it. Each flag that it names must be among its choices."""
    with spelled_as(Spelling.FLAGS), pytest.raises(NeedsOption) as asked:
        pyepi.read_cases(table, **options)
    offered = {one.flag for one in asked.value.choices}
    assert {
        flag.replace("not-", "") for flag in re.findall(r"--[a-z-]+", str(asked.value))
    } <= offered
    return str(asked.value)


def text(tmp_path, content):
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    return tmp_path / "a.csv"


BY_LEVEL = (
    {("Ruritania", "nation"): WHOLE}
    | {(name, "region"): values for name, values in REGIONS.items()}
    | {(name, "town"): values for name, values in TOWNS.items()}
)
IN_REGIONS = {(REGION_OF[town], town): values for town, values in TOWNS.items()}
WITH_TOTALS = {
    "a column": wide(TOWNS | {"Ruritania": WHOLE}),
    "rows": long("town", TOWNS | {"XX": WHOLE}),
    "a total that is renamed": long(
        "town", TOWNS | {"XX": WHOLE[:25], "Ruritania": [None] * 25 + list(WHOLE[25:])}
    ),
    "a blank": long("town", TOWNS | {None: WHOLE}),
    "regions among towns": long("town", TOWNS | REGIONS),
    "three levels in one column": long("town", {"Ruritania": WHOLE} | REGIONS | TOWNS),
    "two nations": long("town", TOWNS | {"Mainland": WHOLE - F, "Ruritania": WHOLE}),
    "a column of levels": long("town,area type", BY_LEVEL),
    "levels by any name": long("town,x", BY_LEVEL),
    "levels by blanks": long(
        "region,town",
        IN_REGIONS | {(r, None): v for r, v in REGIONS.items()} | {(None, None): WHOLE},
    ),
    "a total in each region": long(
        "region,town", IN_REGIONS | {(r, f"{r}land"): v for r, v in REGIONS.items()}
    ),
    "a total in one region": long("region,town", IN_REGIONS | {("North", "All"): A + C + E}),
    "named subtotals": long("town", TOWNS | {f"{r} (total)": v for r, v in REGIONS.items()}),
}


@pytest.mark.parametrize("kind", WITH_TOTALS)
def test_each_case_counts_once_and_no_total_is_a_group(kind):
    assert counts(WITH_TOTALS[kind]) == list(WHOLE)
    assert groups(WITH_TOTALS[kind], by="town") == sums(TOWNS)


def test_a_total_with_unassigned_cases_is_used_unless_the_parts_are_asked_for(caplog):
    table = long("town", TOWNS | {"XX": WHOLE + UNASSIGNED})
    assert counts(table) == list(WHOLE + UNASSIGNED)
    assert (
        f"'XX' in 'town' ({(WHOLE + UNASSIGNED).sum():,}, and its parts {WHOLE.sum():,})"
        in caplog.text
    )
    assert counts(table, totals="drop") == list(WHOLE)
    assert counts(table, totals="none") == list(2 * WHOLE + UNASSIGNED)
    assert counts(table, where="town=XX") == list(WHOLE + UNASSIGNED)
    assert counts(table, where="town!=Ab") == list(WHOLE - A)


def test_running_totals_with_gaps_still_show_their_total():
    ragged = {
        town: [
            None if (day + number) % 5 == 2 and 0 < day < 39 and number > 3 else total
            for day, total in enumerate(values.cumsum())
        ]
        for number, (town, values) in enumerate(TOWNS.items())
    }
    assert counts(long("town", ragged | {"XX": WHOLE.cumsum()}), cumulative=True) == list(WHOLE)


@pytest.mark.parametrize(
    "series",
    [
        {"0-19": A, "20-59": B, "60+": C, "all ages": A + B + C},
        {"0-19": A, "20-59": B, "60+": C, "00+": A + B + C, "20+": B + C},
        {"19": A, "59": B, "90": C, "0": A + B + C},
    ],
)
def test_all_ages_are_not_added_to_their_bands(series):
    assert counts(long("age", series)) == list(A + B + C)
    assert groups(long("age", series), ages=[0, 20, 60]) == sums({"0-19": A, "20-59": B, "60+": C})


def test_one_count_broken_down_twice_is_counted_once():
    sexes, ages = {"M": MEN, "F": WHOLE - MEN}, {"0-39": A + B, "40+": WHOLE - A - B}
    stacked = {(s, "All"): v for s, v in sexes.items()} | {("All", a): v for a, v in ages.items()}
    assert counts(long("sex,age", stacked)) == list(WHOLE)
    assert groups(long("sex,age", stacked), by="sex") == sums(sexes)
    assert "--count" in question(wide({"male": MEN, "female": WHOLE - MEN} | ages))
    assert "--where" in question(long("category", sexes | ages))


def test_parts_that_only_resemble_a_total_are_added():
    capital = np.random.default_rng(1).poisson(WHOLE.mean() * _WAVE / _WAVE.mean())
    assert counts(wide(TOWNS | {"Capital": capital})) == list(WHOLE + capital)
    assert counts(long("sex", {"M": MEN, "F": WHOLE - MEN, "U": F})) == list(WHOLE + F)
    assert counts(long("town", {"Ab": A, "Twin": A})) == list(2 * A)


def test_a_series_that_may_be_a_total_gets_a_question():
    table = long(
        "town", {"Ab": A, "Kl": F, "XX": A + F + np.random.default_rng(2).poisson(0.06 * A)}
    )
    assert "--totals use" in question(table)
    assert counts(table, totals="drop") == list(A + F)


@pytest.mark.parametrize(
    "names",
    [
        "New York,Test Valley,Upper Austria,Long Beach,Fall River,Capital Region",
        "DC,ID,SE,AS,SD,NO",
        "district_a,region_north,zone1,Fall,N,Stand",
        "Est,Tempe,LO PRADO,Todos los Santos,Distrito Nacional,Nuevo León",
    ],
)
def test_places_may_have_names_that_mean_something_else(names):
    places = dict(zip(names.split(","), TOWNS.values(), strict=True))
    assert groups(wide(places), by="group") == sums(places)
    assert counts(wide(places)) == list(WHOLE)


@pytest.mark.parametrize(
    "columns",
    [
        {"infected_x": A, "cases_y": B},
        {"Gestorben": F, "Tests": A, "Erkrankt": B},
        {"mean": B, "lower": C, "upper": A},
        {"x": A, "y": A / 7.3},
        {"x": A, "y": A.cumsum()},
        {"x": [3, 5, 2, 6], "y": [3, 8, 10, 16]},
        {"North": [3, 5, 2], "South": [4, 1, 6], "Total": [7, 13, 21]},
        {"n_seen": A, "referred": C},
        {"male": A, "female": B, "per 100,000": C},
    ],
)
def test_unlike_columns_get_a_question_that_lists_them(columns):
    asked = question(wide(columns))
    assert "--count" in asked and all(name in asked for name in columns)


def test_the_plainest_column_of_cases_needs_no_question():
    others = {"total_cases": A.cumsum(), "new_cases_smoothed": B, "cases_per_100k": C, "deaths": F}
    assert counts(wide(others | {"new_cases": A})) == list(A)
    assert counts(wide(others | {"new_cases": A}), cumulative=True) == list(A)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("x", ["Confirmed", "Deceased"]),
        ("x", ["new cases", "cumulative cases"]),
        ("x", ["median", "upper"]),
        ("disease", ["measles", "mumps"]),
    ],
)
def test_unlike_values_of_an_indicator_get_a_question(name, values):
    table = long(name, dict(zip(values, [A, B], strict=True)), count="value")
    assert "--where" in question(table) and values[1] in question(table)
    assert counts(table, where={name: values[0]}) == list(A)
    assert counts(table, where={name: values}) == list(A + B)


def test_cases_by_outcome_or_certainty_are_parts_of_one_count():
    assert counts(long("outcome", {"Died": F, "Recovered": A})) == list(A + F)
    assert counts(long("status", {"confirmed": A, "probable": F}, "n")) == list(A + F)


def test_a_moving_sum_is_not_taken_for_daily_cases():
    sums = np.convolve(A, np.ones(7, int))[:40]
    assert "several times" in question(wide({"seven_day_sum": sums}))
    assert counts(wide({"seven_day_sum": sums}), count="seven_day_sum") == list(sums)
    assert counts(wide({"seven_day_sum": sums})[6::7]) == list(sums[6::7])


def test_mostly_negative_numbers_are_not_mended_into_zeros():
    changes = [4, -30, -52, -41, -60]
    assert "--falls keep" in question(wide({"value": changes}))
    assert counts(wide({"value": changes}), falls="keep") == changes


def test_rates_of_several_places_are_not_added():
    assert "rates do not add up" in question(long("town", TOWNS, "rate"))
    assert counts(long("town", TOWNS, "rate"), where="town=Ab") == list(A)


def test_running_totals_are_recognised_despite_dips_gaps_and_groups(caplog):
    totals = {town: list(values.cumsum()) for town, values in TOWNS.items()}
    totals["Ab"][20], totals["Cd"][9], totals["Ef"][30] = totals["Ab"][19] - 5, None, 0
    assert sum(filter(None, counts(long("town", totals)))) == WHOLE.sum()
    assert "read as running totals" in caplog.text and "0 on 1 date" in caplog.text


@pytest.mark.parametrize(
    "totals",
    [[3, 9, 14, 30, 37], [1, 1, 2, 2, 2, 4, 5, 5, 9], [5, 40, None, 90, 88, 120, 170, 260]],
)
def test_short_running_totals_get_a_question(totals):
    assert "--cumulative" in question(wide({"cases": totals}))


def test_a_name_settles_whether_counts_are_running_totals():
    assert counts(wide({"casos_acumulados": [3, 9, 14]})) == [3, 6, 5]
    assert counts(wide({"new_cases": [3, 9, 14, 30, 37]})) == [3, 9, 14, 30, 37]
    assert "named like running totals" in question(wide({"cumulative": A}))


def test_a_growing_outbreak_is_never_taken_for_running_totals(caplog):
    curve = 20_000 * np.exp(0.04 * np.arange(40))
    assert "--not-cumulative" in question(wide({"cases": np.random.default_rng(3).poisson(curve)}))
    assert counts(wide({"cases": curve.round()})) == list(curve.round())
    assert "give cumulative=True" in caplog.text


def test_the_past_of_running_totals_is_put_on_no_day(caplog):
    assert counts(wide({"cases": 9000 + A.cumsum()}), cumulative=True) == [None, *A[1:]]
    assert f"the {9000 + A[0]:,} cases up to then" in caplog.text
    joins = {"Ab": A.cumsum(), "Kl": [None] * 10 + list(9000 + F[10:].cumsum())}
    assert sum(counts(long("town", joins), cumulative=True)) == A.sum() + F[11:].sum()


def test_totals_for_the_year_so_far_start_again():
    weekly = np.tile(A, 3)[:104]
    so_far = [*weekly[:52].cumsum(), *weekly[52:].cumsum()]
    weeks = {"year": [2018] * 52 + [2019] * 52, "week": [*range(1, 53)] * 2}
    assert counts(pl.DataFrame(weeks | {"cases_ytd": so_far})) == list(weekly)


def without(values, *days):
    return [None if day in days else value for day, value in enumerate(values)]


def test_a_total_stands_without_a_small_group_and_gives_its_share(caplog):
    read = counts(long("town", TOWNS | {"Kl": without(F, 0, 1, 20, 38, 39)}))
    assert read == list(WHOLE - np.isin(np.arange(40), [0, 1, 20, 38, 39]) * F)
    assert "3 dates" in caplog.text and "% of the total, which stands" in caplog.text


def test_a_total_is_missing_without_a_large_group_and_gives_its_share(caplog):
    table = long("town", TOWNS | {"Ab": without(A, 20)})
    assert counts(table) == without(WHOLE, 20)
    share, others = A[7:20].sum() / WHOLE[7:20].sum(), WHOLE[20] - A[20]
    assert f"{share:.0%} of the total" in caplog.text and f"the {others} cases" in caplog.text
    assert counts(table, gaps="zero")[20] == others


@pytest.mark.parametrize("running", [False, True])
def test_a_group_that_is_renamed_or_misspelt_goes_on(caplog, running):
    series = {town: values.cumsum() if running else values for town, values in TOWNS.items()}
    large, other = list(series["Ab"]), list(series["Cd"])
    series |= {"Ab": large[:25], "Ab City": [None] * 25 + large[25:]}
    series |= {"Cd": without(other, 9), "Cdd": [None] * 9 + other[9:10]}
    assert counts(long("town", series), cumulative=running) == list(WHOLE)
    assert "takes over from another on 2 dates" in caplog.text


def test_running_totals_lose_no_case_to_a_groups_gap():
    totals = {town: values.cumsum() for town, values in TOWNS.items()}
    read = counts(long("town", totals | {"Ab": without(totals["Ab"], 20)}), cumulative=True)
    assert read[19:23] == [WHOLE[19], None, WHOLE[20] + WHOLE[21], WHOLE[22]]


@pytest.mark.parametrize(
    ("cases", "options", "note"),
    [
        ([4, None, 8, 2], {"gaps": "spread"}, "raises the total by 6"),
        ([4, -3, 8, 2], {"falls": "zero"}, "raises the total by 3"),
        ([4, -9, 1, 2], {}, "raises the total by 2"),
    ],
)
def test_a_repair_that_changes_the_total_says_by_how_much(caplog, cases, options, note):
    counts(wide({"cases": cases}), **options)
    assert note in caplog.text


def test_a_label_that_changes_over_time_makes_no_groups():
    alert = ["green", "amber", "red", "amber"] * 10
    table = wide({"cases": without(A.cumsum(), 9), "alert": alert, "district": ["Ab"] * 40})
    assert counts(table.drop_nulls(), cumulative=True)[8:11] == [A[8], None, A[9] + A[10]]


@pytest.mark.parametrize(
    ("other", "outcome"),
    [
        ({}, [3, 5, 1]),
        ({"deaths": [0, 0, 1, 0]}, [3, 5, 1]),
        ({"id": [1, 2, 3, 4]}, [3, 9, 1]),
        ({"ward": ["a", "a", "b", "a"]}, [3, 9, 1]),
        ({"note": [None, None, "checked", None]}, "differ in 'note'"),
        ({"status": ["final", "provisional", "final", "final"]}, "--where"),
    ],
)
def test_rows_of_one_date_are_duplicates_only_if_nothing_tells_them_apart(caplog, other, outcome):
    dates = [DAYS[0], DAYS[1], DAYS[1], DAYS[2]]
    table = pl.DataFrame({"date": dates, "cases": [3, 4, 5, 1]} | other)
    if isinstance(outcome, str):
        assert outcome in question(table)
        return
    assert counts(table, gaps="zero") == outcome
    assert ("with counts that add up to 4" in caplog.text) == (outcome[1] == 5)


def test_a_long_counted_list_is_judged_by_its_first_rows_but_for_its_totals(monkeypatch):
    monkeypatch.setattr(overlaps, "MOST_ROWS_SEARCHED", 1_000)
    random = np.random.default_rng(4)
    days, towns, delays = (
        np.sort(random.integers(40, size=3000)),
        *random.integers(60, size=(2, 3000)),
    )
    rows = pl.DataFrame({"day": days, "town": towns, "delay": delays, "cases": 1 + delays % 3})
    parts = rows.unique(["day", "town", "delay"], maintain_order=True).select(
        date=pl.lit(DAYS[0]) + pl.duration(days="day"),
        town=pl.format("T{}", "town"),
        reported=pl.lit(DAYS[0]) + pl.duration(days=pl.col("day") + pl.col("delay")),
        cases="cases",
    )
    table = pl.concat([parts, parts.with_columns(town=pl.lit("XX"))])
    expected = parts.group_by("date").agg(pl.col("cases").sum()).sort("date")
    assert counts(table) == expected["cases"].to_list()
    known = parts.filter(pl.col("reported") <= DAYS[30])["cases"].sum()
    assert sum(counts(table, as_of=DAYS[30])) == known


def test_a_sparse_list_of_places_has_zeros_on_the_dates_that_it_lacks():
    rows = zip([0, 0, 1, 4, 4, 7], "ABACAB", [4, 7, 5, 9, 6, 2], strict=True)
    table = pl.DataFrame([{"date": DAYS[day], "place": place, "n": n} for day, place, n in rows])
    assert counts(table) == [11, 5, 0, 0, 15, 0, 0, 2]


def test_a_column_called_case_may_number_the_cases():
    dates = [DAYS[0], DAYS[1], DAYS[1]]
    assert counts(pl.DataFrame({"case": [1041, 77, 3007], "date": dates})) == [1, 2]


def test_counts_by_age_under_an_unknown_name_are_no_line_list():
    table = long("age", {"0-19": A, "20+": B}, count="P")
    assert counts(table) == list(A + B)
    assert "--one-per-row" in question(table.with_columns(T=pl.col("P") * 9))


def test_a_date_that_heads_a_block_of_rows_serves_them_all():
    table = long("town", TOWNS).sort("date", maintain_order=True)
    table = table.with_columns(date=pl.when(pl.col("date").is_first_distinct()).then("date"))
    assert groups(table, by="town") == sums(TOWNS)


def test_a_line_list_of_everyone_tested_says_so(caplog):
    table = pl.DataFrame({"date": DAYS[:1] * 3, "result": ["Positive", "Negative", "Positive"]})
    assert counts(table) == [3] and "'Negative' in 'result' are counted" in caplog.text


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ("Title\ndate,cases\n2020-03-01,7\n\n2020-03-02,<5\n2020-03-03,<5\n", "'<5' on line 5"),
        ("date,cases\n2020-03-01,7\n2 Mac 2020,1\n2 Mac 2020,4\n", "'2 Mac 2020' on line 3"),
        ("date,sex,cases\n2020-03-01,F,2 people\n2020-03-02,M,3 people\n", "'2 people' on line 2"),
    ],
)
def test_a_column_that_is_mostly_unreadable_is_quoted_with_its_line(tmp_path, content, phrase):
    asked = question(text(tmp_path, content))
    assert "most of" in asked and phrase in asked


@pytest.mark.parametrize(
    ("name", "ages", "bands"),
    [
        ("age", ["0-11 months", "1 a 4", "A05-A14", "15 y más"], [2, 1, 1]),
        ("age", ["<1", "6m", "12 ans", "80 and over"], [2, 1, 1]),
        ("Altersgruppe", ["unter 5", "00_04", "5 bis 14", "40s"], [2, 1, 1]),
        ("age_months", ["18", "59", "60", "400"], [2, 1, 1]),
    ],
)
def test_ages_are_read_in_their_units(name, ages, bands):
    table = pl.DataFrame({"date": DAYS[:1] * 4, name: ages})
    assert counts(table, ages=[0, 5, 15], one_per_row=True) == bands


def test_an_age_that_cannot_be_read_is_quoted(tmp_path, caplog):
    path = text(tmp_path, "date,age\n2020-03-01,4\n2020-03-01,adult\n2020-03-01,unknown\n")
    assert groups(path, ages=[0, 5]) == {"0-4": 1, "5+": 0, "unknown": 2}
    assert "1 of 3 cases" in caplog.text and "'adult' on line 3" in caplog.text


def test_a_scenarios_series_is_taken_as_it_stands(tmp_path):
    """Arrivals may rise for weeks, or come on the first of each month."""
    rising, monthly = tmp_path / "rising.csv", tmp_path / "monthly.csv"
    wide({"arrivals": A.cumsum()}).write_csv(rising)
    monthly.write_text("date,arrivals\n2021-03-01,5\n2021-04-01,7\n")
    for path, counts in ((rising, list(A.cumsum())), (monthly, [5, *[0] * 30, 7])):
        travellers = {"travellers": {"file": str(path), "state": "I"}}
        loaded = scenario(start=DAYS[0], days=20, interventions=[travellers])
        assert tomllib.loads(loaded.to_toml())["interventions"][0]["travellers"]["counts"] == counts


def test_a_group_with_no_row_in_the_period_is_no_group_of_it():
    late = long("town", {"Ab": A, "Kl": [None] * 30 + list(F[30:])})
    assert groups(late, by="town", last=DAYS[20]) == {"Ab": A[:21].sum()}
    people = pl.DataFrame({"date": DAYS[:3], "town": ["Ab", "Cd", "Ef"]})
    assert groups(people, by="town", first=DAYS[1], last=DAYS[1]) == {"Cd": 1}
