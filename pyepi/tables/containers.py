"""Unpacking a file, an archive, a workbook or standard input into Parquet or text."""

import bz2
import gzip
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

from pyepi.core import limits
from pyepi.core.errors import InputError, NeedsOption, listing, unknown
from pyepi.core.files import encoding_of, opened
from pyepi.core.notes import warn
from pyepi.core.options import Option
from pyepi.core.text import fold
from pyepi.tables.workbooks import WORKBOOK, write_sheet

PARQUET = b"PAR1"
# Larger files are checked only at their start, as a pass over them would cost as much as reading.
SMALL_BYTES = 32_000_000

_CHUNK = 1 << 20
_MOST_LAYERS = 4
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    # The digit is the level of compression.
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError, RuntimeError)
_OTHER_FORMATS = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": (
        "a Stata file",
        'Save it as CSV in Stata: export delimited using "cases.csv"',
    ),
    rb"\$FL[23]": ("an SPSS file", "Save it as CSV in SPSS: File, Save As, Comma delimited"),
    rb"RD[XAB][23]\n": (
        "an R workspace (RData)",
        'Save its table as CSV in R: load(FILE), then write.csv(TABLE, "cases.csv")',
    ),
    rb"X\n\x00\x00\x00[\x02\x03]": (
        "an R file (RDS)",
        'Save it as CSV in R: write.csv(readRDS(FILE), "cases.csv")',
    ),
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": (
        "a SAS file",
        "Save it as CSV in SAS: PROC EXPORT with DBMS=CSV",
    ),
    rb"ARROW1\x00|FEA1\x00": ("an Arrow or Feather file", "Save it as Parquet or CSV"),
    rb"SQLite format 3\x00": ("an SQLite database", "Export the table as CSV"),
    rb"%PDF-": ("a PDF document", "Look for the same table as CSV or as a workbook"),
    rb"\s*<(?i:!doctype html|html)": (
        "a web page",
        "If it came from a download link, fetch the raw file instead",
    ),
}


class Unpacked(NamedTuple):
    path: Path
    # What --sheet names, if no workbook or archive has used it up.
    sheet: str | None
    is_sheet: bool = False
    counts_from_1904: bool = False


def head_of(path: Path, size: int = _CHUNK) -> bytes:
    with opened(path) as file:
        return file.read(size)


def require_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"is over the limit of {limit / 1e9:g} GB, unpacked")


def _copy(source: IO[bytes], target: Path) -> Path:
    with target.open("wb") as file:
        while chunk := source.read(_CHUNK):
            require_size(file.tell() + len(chunk), limits.TABLE_BYTES)
            file.write(chunk)
    return target


def choose(kind: str, names: list[str], wanted: str | None) -> str:
    if wanted is not None:
        for name in names:
            if fold(wanted) in (fold(name), fold(Path(name).name)):
                return name
        raise InputError(unknown(kind, wanted, names))
    if not names:
        raise InputError("is empty")
    if len(names) > 1:
        problem = f"has several {kind}s; choose one with {Option('sheet')}: {listing(names)}"
        raise NeedsOption(problem, *Option.each("sheet", names))
    return names[0]


def unpack(path: Path, scratch: Path, sheet: str | None) -> Unpacked:
    """Return a regular file that is not compressed. A sheet of a workbook becomes text."""
    if str(path) == "-":
        path = _copy(sys.stdin.buffer, scratch / "input")
    elif not path.is_file():
        with opened(path) as pipe:
            path = _copy(pipe, scratch / "input")
    try:
        for layer in range(_MOST_LAYERS):
            require_size(path.stat().st_size, limits.TABLE_BYTES)
            head, target = head_of(path, 64), scratch / f"layer-{layer}"
            if stream := next((_STREAMS[m] for m in _STREAMS if head.startswith(m)), None):
                with stream(path) as source:
                    path = _copy(source, target)
            elif head.startswith(_OLD_EXCEL):
                return _sheet(path, target, sheet)
            elif head.startswith(_ZIP):
                with zipfile.ZipFile(path) as archive:
                    if {WORKBOOK, "content.xml"} & set(archive.namelist()):
                        size = sum(member.file_size for member in archive.infolist())
                        require_size(size, limits.WORKBOOK_BYTES)
                        return _sheet(path, target, sheet)
                    with archive.open(_table_in(archive, sheet)) as source:
                        path, sheet = _copy(source, target), None
            else:
                _require_known_format(head)
                return Unpacked(path, sheet)
    except _DAMAGE as error:
        raise InputError(f"is truncated or damaged ({error})") from None
    raise InputError("is packed too many times over")


def _table_in(archive: zipfile.ZipFile, wanted: str | None) -> str:
    names = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not Path(member.filename).name.startswith(".")
    ]
    tables = [n for n in names if Path(n).suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet")]
    tables = tables or [n for n in names if Path(n).suffix.lower() in (".json", ".jsonl")]
    name = choose("file", names if wanted else tables or names, wanted)
    require_size(archive.getinfo(name).file_size, limits.TABLE_BYTES)
    return name


def _sheet(path: Path, target: Path, wanted: str | None) -> Unpacked:
    def pick(sheets: list[str], tables: list[str]) -> str:
        return choose("sheet", sheets if wanted else tables, wanted)

    return Unpacked(target, None, True, write_sheet(path, target, pick))


def _require_known_format(head: bytes) -> None:
    for start, (name, way_out) in _OTHER_FORMATS.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(f"is {name}, which pyepi does not read. {way_out}")


def as_utf8(path: Path, scratch: Path, encoding: str | None) -> Path:
    """Return the same text in UTF-8 with line feeds. A large file that is so is not copied."""
    head = head_of(path, SMALL_BYTES)
    if is_large := len(head) == SMALL_BYTES:
        # Cut it where a character starts, in any of the encodings.
        head = head[: next((at for at in range(SMALL_BYTES - 4, 0, -4) if head[at] < 128), 0)]
    chosen = encoding or encoding_of(head)
    if is_large and chosen == "utf_8" and b"\n" in head:
        return path
    not_text = NeedsOption(
        "is binary, cut short, or text that is not UTF-8, UTF-16 or Windows-1252. Give its "
        f"{Option('encoding')}, such as cp932 for Japanese or cp1251 for Cyrillic",
        "encoding",
    )
    if chosen is None:
        raise not_text
    target = scratch / "text"
    try:
        with path.open(encoding=chosen) as source, target.open("wb") as file:
            while text := source.read(_CHUNK):
                if "\0" in text:
                    raise InputError("is a binary file, not a table")
                file.write(text.replace("\x1a", "").replace("\ufeff", "").encode())
    except LookupError:
        raise InputError(f"unknown encoding {chosen!r}") from None
    except UnicodeError:
        raise not_text from None
    if chosen == "cp1252" and not encoding:
        warn(f"The text was read as Windows-1252. If names look wrong, give {Option('encoding')}")
    return target
