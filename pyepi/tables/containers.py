"""From a file, an archive, a workbook or standard input to Parquet or to plain UTF-8 text."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from pyepi import limits
from pyepi.errors import InputError, listing, log, unknown
from pyepi.files import opened
from pyepi.text import fold, marked_encoding

PARQUET = b"PAR1"
# Larger files are checked only at their start, as a pass over them would cost as much as reading.
SMALL_BYTES = 32_000_000

_CHUNK = 1 << 20
_MOST_LAYERS = 4
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError, RuntimeError)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, since files that were pasted together often mix the two encodings."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


_AS_WINDOWS_1252 = "pyepi-cp1252"
codecs.register_error(_AS_WINDOWS_1252, _as_windows_1252)


def head_of(path: Path, size: int = _CHUNK) -> bytes:
    with opened(path) as file:
        return file.read(size)


def _require_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"is over the limit of {limit / 1e9:g} GB, unpacked")


def _copy(source: IO[bytes], target: Path) -> Path:
    with target.open("wb") as file:
        while chunk := source.read(_CHUNK):
            _require_size(file.tell() + len(chunk), limits.TABLE_BYTES)
            file.write(chunk)
    return target


def _choose(kind: str, names: list[str], wanted: str | None) -> str:
    if wanted is not None:
        for name in names:
            if fold(wanted) in (fold(name), fold(Path(name).name)):
                return name
        raise InputError(unknown(kind, wanted, names))
    if len(names) != 1:
        raise InputError(
            f"has several {kind}s; choose one with --sheet: {listing(names)}"
            if names
            else "is empty"
        )
    return names[0]


def unpack(path: Path, scratch: Path, sheet: str | None) -> tuple[Path, bool]:
    """A regular file that is not packed, and whether it was made from a workbook."""
    if str(path) == "-":
        path = _copy(sys.stdin.buffer, scratch / "input")
    elif not path.is_file():
        with opened(path) as pipe:
            path = _copy(pipe, scratch / "input")
    try:
        for layer in range(_MOST_LAYERS):
            _require_size(path.stat().st_size, limits.TABLE_BYTES)
            head, target = head_of(path, 8), scratch / f"layer-{layer}"
            if stream := next((_STREAMS[m] for m in _STREAMS if head.startswith(m)), None):
                with stream(path) as source:
                    path = _copy(source, target)
            elif head.startswith(_OLD_EXCEL):
                return _sheet_as_text(path, target, sheet), True
            elif head.startswith(_ZIP):
                with zipfile.ZipFile(path) as archive:
                    if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
                        size = sum(member.file_size for member in archive.infolist())
                        _require_size(size, limits.WORKBOOK_BYTES)
                        return _sheet_as_text(path, target, sheet), True
                    with archive.open(_table_in(archive, sheet)) as source:
                        path, sheet = _copy(source, target), None
            else:
                return path, False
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
    name = _choose("file", names if wanted else tables or names, wanted)
    _require_size(archive.getinfo(name).file_size, limits.TABLE_BYTES)
    return name


def _sheet_as_text(path: Path, target: Path, wanted: str | None) -> Path:
    import fastexcel

    try:
        workbook = fastexcel.read_excel(path.read_bytes())
        sheets = {
            name: workbook.load_sheet(name, header_row=None, dtypes="string")
            for name in workbook.sheet_names
        }
        # A cover sheet or a note is not a rival to the table.
        tables = [
            n for n, s in sheets.items() if s.height > 1 and s.width > 1 and s.visible == "visible"
        ]
        filled = [name for name, sheet in sheets.items() if sheet.height]
        name = _choose("sheet", list(sheets) if wanted else tables or filled, wanted)
        sheets[name].to_polars().write_csv(target, include_header=False, separator="\t")
    except fastexcel.FastExcelError as error:
        raise InputError(
            f"is not a workbook that can be read ({str(error).splitlines()[0]})"
        ) from None
    if len(sheets) > 1:
        log.info(f"Reading the sheet {name!r}")
    return target


def as_utf8(path: Path, scratch: Path, encoding: str | None) -> Path:
    """The same text in UTF-8 with line feeds. A file that is so already is not copied."""
    head = head_of(path, SMALL_BYTES)
    chosen, errors = encoding or marked_encoding(head), "strict"
    if chosen in (None, "utf-8-sig"):
        try:
            whole = len(head) < SMALL_BYTES
            text = codecs.getincrementaldecoder("utf-8")().decode(head, final=whole)
        except UnicodeDecodeError:
            chosen, errors = "utf-8-sig", _AS_WINDOWS_1252
        else:
            _require_text(text)
            if not whole and "\n" in text:
                return path
            chosen = "utf-8-sig"
    target = scratch / "text"
    try:
        with io.TextIOWrapper(path.open("rb"), chosen, errors) as source, target.open("wb") as file:
            while text := source.read(_CHUNK):
                file.write(_require_text(text.replace("\x1a", "").replace("\ufeff", "")).encode())
    except LookupError:
        raise InputError(f"unknown encoding {chosen!r}") from None
    except UnicodeError:
        raise InputError(
            "is binary, cut short, or text in an encoding that --encoding must name"
        ) from None
    if errors == _AS_WINDOWS_1252:
        log.warning("What is not UTF-8 was read as Windows-1252; --encoding changes that")
    return target


def _require_text(text: str) -> str:
    if "\0" in text:
        raise InputError("is a binary file, not a table")
    return text
