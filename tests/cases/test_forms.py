"""One table, saved in many ways, reads the same. All the data here are made up."""

import csv
import datetime
import gzip
import io
import zipfile

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import pyepi
from pyepi.core import limits
from pyepi.tables import containers
from tests.helpers import start_command

SPANISH = "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre"
DATE_FORMS = [
    *(lambda d, f=f: d.strftime(f) for f in ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y")),
    *(lambda d, f=f: d.strftime(f) for f in ("%m/%d/%Y", "%d.%m.%y", "%m/%d/%y 1:30 PM")),
    *(lambda d, f=f: d.strftime(f) for f in ("%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y")),
    lambda d: f"{d}T23:59:00-03:00",
    lambda d: d.strftime("%d%b%Y:00:00:00.000000").upper(),
    lambda d: f"{d.day} de {SPANISH.split()[d.month - 1]} de {d.year}",
    lambda d: str((d - datetime.date(1899, 12, 30)).days),
]
NUMBER_FORMS = [
    str,
    "{:,}".format,
    lambda n: f"{n:,}".replace(",", "."),
    lambda n: f"{n:,}".replace(",", "\u00a0"),
    lambda n: f"{n},0",
    "{:.2f}".format,
]
PLACES = ["Lanús", "02001", "San Martín, Norte"]


def as_workbook(rows):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet("Notes").write(0, 0, "Made up")
        sheet = book.add_worksheet("Cases")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return buffer.getvalue()


def zipped(content, *names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names or ("data/cases.csv", "__MACOSX/._cases.csv", "README.txt"):
            archive.writestr(name, content)
    return buffer.getvalue()


@settings(max_examples=300)
@given(st.data())
def test_a_table_reads_the_same_in_any_shape_and_form(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    first = data.draw(st.dates(datetime.date(2019, 1, 1), datetime.date(2024, 1, 1)))
    # Three weeks always hold a day over 12, which settles the order of day and month.
    dates = [first + datetime.timedelta(day) for day in range(21)]
    shape, scale = pick("long", "wide", "dates across", "line list"), pick(1, 1, 777)
    scale = 1 if shape == "line list" else scale
    counts = {(d, p): (1 + (d.day + i) % 3) * scale for d in dates for i, p in enumerate(PLACES)}
    day, number = pick(*DATE_FORMS), pick(*NUMBER_FORMS)
    date, place, cases = pick(("date", "place", "cases"), (" FECHA ", "Place ", "Casos"))
    if shape == "long":
        rows = [[date, place, cases], *([day(d), p, number(n)] for (d, p), n in counts.items())]
    elif shape == "wide":
        rows = [
            [date, *PLACES],
            *([day(d), *(number(counts[d, p]) for p in PLACES)] for d in dates),
        ]
    elif shape == "dates across":
        rows = [
            [place, *map(day, dates)],
            *([p, *(number(counts[d, p]) for d in dates)] for p in PLACES),
        ]
    else:
        rows = [
            ["age", date, place],
            *([40, day(d), p] for (d, p), n in counts.items() for _ in range(n)),
        ]
    if shape != "line list" and pick(False, True):
        rows.append(["Total", *[""] * (len(rows[0]) - 2), number(5)])
    rows = [
        *pick([], [["Made-up cases"], []], [["Source:", ""], [""]]),
        *rows[:3],
        *pick([], [[]]),
        *rows[3:],
    ]

    if pick(False, False, False, True):
        content = as_workbook(rows)
    else:
        text = io.StringIO()
        style = {"delimiter": pick(*",;\t"), "lineterminator": pick("\n", "\r\n", "\r")}
        csv.writer(text, quoting=pick(csv.QUOTE_ALL, csv.QUOTE_MINIMAL), **style).writerows(rows)
        content = text.getvalue().encode(
            pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
        )
    path = tmp_path_factory.mktemp("forms") / "cases [1]"
    path.write_bytes(pick(bytes, gzip.compress, zipped)(content))

    table = pyepi.read_cases(path, by="place")
    assert {(d, p): n for d, p, n in table.rows()} == counts


SERIES = pl.DataFrame({"date": [datetime.date(2020, 3, d) for d in (1, 2, 3)], "cases": [5, 0, 7]})


def test_typed_files_and_standard_input_read_the_same(tmp_path):
    SERIES.cast({"date": pl.Datetime, "cases": pl.Float32}).write_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.xlsx").write_bytes(as_workbook([["Title"], SERIES.columns, *SERIES.rows()]))
    for name in ("a.parquet", "a.xlsx"):
        assert pyepi.read_cases(tmp_path / name).equals(SERIES)
    process = start_command("cases", "-", "--format", "csv", stdin=-1)
    assert process.communicate(SERIES.write_csv(separator=";"))[0] == SERIES.write_csv()


@pytest.mark.parametrize(
    "text",
    [
        "2020-03-01,5\n2020-03-02,0\n2020-03-03,7",
        "sep=;\ndate;cases\n2020-03-01;5\n2020-03-02;0\n2020-03-03;7\nSource: made up",
        "Source,Ministry\nPeople,300\ndate,cases\n2020-03-01,5\n2020-03-02,0\n2020-03-03,7\n",
        ',date,infected\n0,2020-03-03,7,\n1, 2020-03-02 , 0\n2,"2020-03-01",5\n',
        "date,cases\nYYYY-MM-DD,people\n2020-03-01,5\n2020-03-02,0\n2020-03-03,7\n",
    ],
)
def test_untidy_layouts_are_found_out(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert pyepi.read_cases(tmp_path / "a.csv").equals(SERIES)


def test_a_file_too_large_to_check_line_by_line_reads_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "SMALL_BYTES", 100_000)
    rows = "".join(f'"{n}";2020-03-0{1 + n % 2} 10:{n % 60:02};"a;b"\r\n' for n in range(9001))
    (tmp_path / "a.csv").write_bytes(f"\ufeffMade up\r\n\r\nid;date;note\r\n{rows}".encode())
    assert pyepi.read_cases(tmp_path / "a.csv")["cases"].to_list() == [4501, 4500]
    (tmp_path / "a.csv").write_bytes(f"id;date;note\n{rows}9001;2020-03".encode())
    with pytest.raises(pyepi.InputError, match="truncated"):
        pyepi.read_cases(tmp_path / "a.csv")


def test_a_file_of_two_encodings_keeps_its_counts_and_gets_a_warning(tmp_path, caplog):
    content = "date,place,cases\n2020-03-01,Lanús,1\n".encode() + "2020-03-01,Morón,2".encode(
        "cp1252"
    )
    (tmp_path / "a.csv").write_bytes(content)
    assert pyepi.read_cases(tmp_path / "a.csv", by="place")["cases"].to_list() == [1, 2]
    assert "read as Windows-1252" in caplog.text


CLEAN = SERIES.write_csv().encode()


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (b"date,cases\n", "header but no rows"),
        (bytes(range(256)) * 9, "binary"),
        (gzip.compress(CLEAN)[:-12], "truncated"),
        (zipped(CLEAN)[:-30], "truncated"),
        (as_workbook(SERIES.rows())[:2000], "truncated"),
        (b"PAR1" + CLEAN, "truncated"),
        (CLEAN + b"2020-03-0", "truncated"),
        (CLEAN + b'2020-03-04,"1\n2020-03-05,2\n', "quote opened on line 5"),
        (CLEAN + b"2020-03-04,1,234\n", "line 5 has 3 cells"),
        (zipped(CLEAN, "a.csv", "b.csv"), "--sheet: a.csv, b.csv"),
        (b"date,cases\n01/02/2020,1\n02/02/2020,1\n", "--date-order dmy or --date-order mdy"),
        (b"date,cases\n13/02/2020,1\n14/02/2020,1\n02/15/2020,1\n", "'02/15/2020' is not"),
        (b"date;cases\n2020-03-01;1.234\n2020-03-02;2.345\n", "--decimal"),
        (b"name,cases\nx,1\n", "no column of dates"),
        (b"onset,death\n2020-03-01,2020-03-02\n", "--date: onset, death"),
        (b"date,tests,deaths\n2020-03-01,5,1\n", "--count with one of: tests, deaths"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(cli, tmp_path, content, phrase):
    (tmp_path / "a.csv").write_bytes(content)
    cli("cases", "a.csv").assert_refused("a.csv", phrase)


def test_flags_settle_what_the_file_leaves_open(cli, tmp_path):
    (tmp_path / "a.csv").write_text("date;cases\n01/02/2020;1.234\n02/02/2020;2.345\n")
    table = cli("cases", "a.csv", "--date-order", "dmy", "--decimal", ",", "--format", "csv").table
    assert table.rows() == [(datetime.date(2020, 2, 1), 1234), (datetime.date(2020, 2, 2), 2345)]


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_the_size_limit_holds_for_the_unpacked_file(cli, tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10_000)
    (tmp_path / "a").write_bytes(pack(CLEAN * 1000))
    cli("cases", "a").assert_refused("limit", "unpacked")


def test_names_stay_text_in_csv_and_in_the_terminal(cli, tmp_path):
    names = ["=HYPERLINK(1)", "+1", "-x", "@a", "[red]\x1b]0;x\x07"]
    rows = "".join(f"2020-03-01,{name},1\n" for name in names)
    (tmp_path / "a.csv").write_text(f"date,place,cases\n{rows}")
    done = cli("cases", "a.csv", "--by", "place", "--format", "csv")
    assert not any(name[0] in "=+-@" for name in done.table["group"])
    (tmp_path / "b.csv").write_text(done.out)
    assert set(pyepi.read_cases("b.csv", by="group")["group"]) == set(names)
    shown = cli("cases", "a.csv", "--by", "place").out
    assert "[red]" in shown and "\x1b" not in shown


@pytest.mark.parametrize(
    ("cell", "date"),
    [
        ("01/fev/2020", "2020-02-01"),
        ("segunda-feira, 2 de março de 2020", "2020-03-02"),
        ("5-out-20", "2020-10-05"),
        ("1er août 2020", "2020-08-01"),
        ("mardi 14 juil. 2020", "2020-07-14"),
        ("14 juin 2020", "2020-06-14"),
        ("Mo., 2. Mrz 2020", "2020-03-02"),
        ("Donnerstag, 24. Dezember 2020", "2020-12-24"),
        ("1° maggio 2020", "2020-05-01"),
        ("mar 2 giu 2020", "2020-06-02"),
        ("Mar 2, 2020", "2020-03-02"),
    ],
)
def test_months_are_known_in_six_languages(cell, date):
    table = pyepi.read_cases(pl.DataFrame({"date": [cell], "cases": [3]}))
    assert table.rows() == [(datetime.date.fromisoformat(date), 3)]
