"""Containers become tables. A file's format is told by its content: extensions are often wrong."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._formats import limits
from coat_sklearn.io._formats.delimited import read_delimited
from coat_sklearn.io._formats.excel import main_part, xls_sheets, xlsx_sheets
from coat_sklearn.io._formats.frame import read_frame, read_parquet, read_spss_or_sas, read_stata
from coat_sklearn.io._formats.ods import ods_sheets
from coat_sklearn.io._formats.r_data import read_r
from coat_sklearn.io._formats.sheets import read_sheets
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Notes, Table

_HEAD = 4096  # bytes that tell the format
_PACKED: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(?:1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ARCHIVE = rb"(?s)\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar(?:\0|  \0)"
_REFUSED = {
    rb"%PDF": "a PDF",
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html|table)[\s>]": "a web page",
    rb"(?:\xef\xbb\xbf)?<\?xml": "XML",
    rb'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:': "JSON",
    rb"ARROW1|FEA1": "a Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"SQLite format 3": "an SQLite database",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle",
    rb"(?s).{0,200}SPSS PORT FILE": "an SPSS portable file",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
}
_SAS = rb"\0{12}\xc2\xea\x81\x60"
_R = rb"RD[ABX][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n"
_NO_MEMORY = re.compile(r"out of memory|allocate memory", re.IGNORECASE)


def read_table(source: object, request: Request) -> Table:
    """Read a file or a frame."""
    notes = Notes()
    if isinstance(source, pd.DataFrame):
        return read_frame(source, request, notes)
    if not isinstance(source, str | PathLike):
        kind = f"{type(source).__module__.partition('.')[0]}.{type(source).__name__}"
        raise UsageError(f"The source must be a path or a DataFrame; got {kind}")
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            raise UsageError(f"{path} is a folder; name the file in it")
        limits.check_bytes(path.stat().st_size, str(path))
        with path.open("rb") as file:
            # A pipe has no size until it is read, and can be read only once.
            content = file if path.is_file() else _in_memory(file, str(path))
            return _read_file(_unpacked(content, path), path, request, notes)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}") from None


def _in_memory(file: BinaryIO, what: str) -> BinaryIO:
    content = io.BytesIO()
    while block := file.read(2**20):
        content.write(block)
        limits.check_bytes(content.tell(), what)
    return content


def _head(file: BinaryIO) -> bytes:
    file.seek(0)
    head = file.read(_HEAD)
    file.seek(0)
    return head


def _unpacked(file: BinaryIO, path: Path) -> BinaryIO:
    for signature, unpack in _PACKED.items():
        if re.match(signature, _head(file)):
            try:
                with unpack(file) as stream:
                    return _in_memory(stream, f"Unpacked, {path}")
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise UsageError(
                    f"{path} is compressed, but is damaged or cut off; copy or save it again"
                ) from error
    return file


def _read_file(file: BinaryIO, path: Path, request: Request, notes: Notes) -> Table:
    head = _head(file)
    readers: list[tuple[bytes, str, Callable[[BinaryIO, Request, Notes], Table]]] = [
        (rb"PK\x03\x04", "a workbook", _read_archive),
        (rb"\xd0\xcf\x11\xe0", "an old .xls workbook", _read_xls),
        (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0", "a Stata file", read_stata),
        (rb"\$FL[23]@", "an SPSS file", partial(read_spss_or_sas, "sav", path)),
        (_SAS, "a SAS file", partial(read_spss_or_sas, "sas7bdat", path)),
        (rb"HEADER RECORD\*{7}LIB", "a SAS file", partial(read_spss_or_sas, "xport", path)),
        (rb"PAR1[\x00-\x08\x0e-\x1f]", "a Parquet file", read_parquet),
        (_R, "an R data file", read_r),
    ]
    for signature, kind, read in readers:
        if re.match(signature, head):
            return _through_library(partial(read, file, request, notes), f"{path} is {kind}")
    if any(re.match(signature, head) for signature in (*_PACKED, _ARCHIVE)):
        raise UsageError(f"{path} is an archive, or is compressed in another way; unpack it")
    for signature, kind in _REFUSED.items():
        if re.match(signature, head):
            raise UsageError(f"{path} is {kind}; save the table as CSV or xlsx")
    return read_delimited(file.read(), request, notes)


def _through_library(read: Callable[[], Table], what: str) -> Table:
    try:
        with warnings.catch_warnings():
            # Of the libraries' own guesses, such as the kind of an R file without its name.
            warnings.simplefilter("ignore")
            return read()
    except (UsageError, MemoryError):
        raise
    except ModuleNotFoundError as error:
        raise UsageError(
            f"{what}, which needs {error.name}; in coat-sklearn's folder, run pip install "
            f"'.[formats]'"
        ) from error
    except Exception as error:  # A damaged file raises errors of a dozen types.
        if _NO_MEMORY.search(str(error)):
            raise MemoryError from error
        raise UsageError(
            f"{what}, but is damaged or cannot be read; open it and save it as xlsx or CSV"
        ) from error


def _read_xls(file: BinaryIO, request: Request, notes: Notes) -> Table:
    return read_sheets(xls_sheets(file.read()), request, notes)


def _read_archive(file: BinaryIO, request: Request, notes: Notes) -> Table:
    with zipfile.ZipFile(file) as archive:
        size = sum(part.file_size for part in archive.infolist())
        # An ods spends over 100 bytes on a number, and none of them stays in memory.
        is_open_document = "mimetype" in archive.namelist()
        limits.check_bytes(size, "The unpacked workbook", times=2 if is_open_document else 1)
        if is_open_document and b".spreadsheet" in archive.read("mimetype"):
            return read_sheets(ods_sheets(archive), request, notes)
        part = main_part(archive)
        if part is None:
            raise UsageError("The file is a zip archive and no workbook; unpack the table")
        if part.endswith(".bin") or part.startswith(("word/", "ppt/")):
            kind = "a binary xlsb workbook" if part.endswith(".bin") else "a document or slides"
            raise UsageError(f"The file is {kind}; save the table as xlsx or CSV")
        return read_sheets(xlsx_sheets(archive, part), request, notes)
