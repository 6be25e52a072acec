"""Containers become tables. A file's format is told by its content: extensions are often wrong."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io._formats import layout
from coat_sklearn.io._formats.delimited import read_delimited
from coat_sklearn.io._formats.frame import read_frame
from coat_sklearn.io._formats.labelled import read_spss_or_sas, read_stata
from coat_sklearn.io._formats.ods import ods_sheets
from coat_sklearn.io._formats.parquet import read_parquet
from coat_sklearn.io._formats.sheets import read_sheets
from coat_sklearn.io._formats.xls import xls_sheets
from coat_sklearn.io._formats.xlsx import main_part, xlsx_sheets
from coat_sklearn.io._request import Request
from coat_sklearn.io._table import Notes, Table

_R_DATA = "an R data file"
_REFUSED = {
    rb"RD[ABX][23]\n|[ABX]\n\0\0\0[\x02\x03]|A\n[23]\n\d+\n": _R_DATA,
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed",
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


def read_table(source: object, request: Request) -> Table:
    """Read a file or a frame."""
    notes = Notes()
    if isinstance(source, pd.DataFrame):
        return read_frame(source, request, notes)
    if not isinstance(source, str | PathLike):
        kind = f"{type(source).__module__.partition('.')[0]}.{type(source).__name__}"
        raise UsageError(f"The source must be a path or a pandas DataFrame; got {kind}")
    path = Path(source).expanduser()
    data = _read_bytes(path)
    readers: list[tuple[bytes, str, Callable[[Request, Notes], Table]]] = [
        (rb"PK\x03\x04", "a workbook", partial(_read_archive, data)),
        (rb"\xd0\xcf\x11\xe0", "an old .xls workbook", partial(_read_xls, data)),
        (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0", "a Stata file", partial(read_stata, data)),
        (rb"\$FL[23]@", "an SPSS file", partial(read_spss_or_sas, "sav", path)),
        (_SAS, "a SAS file", partial(read_spss_or_sas, "sas7bdat", path)),
        (rb"HEADER RECORD\*{7}LIB", "a SAS file", partial(read_spss_or_sas, "xport", path)),
        (rb"PAR1[\x00-\x08\x0e-\x1f]", "a Parquet file", partial(read_parquet, data)),
    ]
    for signature, kind, read in readers:
        if re.match(signature, data):
            return _through_library(partial(read, request, notes), f"{path} is {kind}")
    _refuse_other_formats(path, data)
    return read_delimited(data, request, notes)


def _through_library(read: Callable[[], Table], what: str) -> Table:
    try:
        with warnings.catch_warnings():
            # Of styles and extensions that would be lost on saving.
            warnings.simplefilter("ignore")
            return read()
    except (UsageError, MemoryError):
        raise
    except ImportError as error:
        raise UsageError(
            f"{what}, which needs {error.name}; in coat-sklearn's folder, run pip install "
            f"'.[formats]'"
        ) from error
    except Exception as error:  # A damaged file raises errors of a dozen types.
        raise UsageError(
            f"{what}, but is damaged or cannot be read; open it and save it as xlsx or CSV"
        ) from error


def _read_xls(data: bytes, request: Request, notes: Notes) -> Table:
    return read_sheets(xls_sheets(data), request, notes)


def _read_archive(data: bytes, request: Request, notes: Notes) -> Table:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        layout.check_bytes(size, "The unpacked workbook")
        if "mimetype" in archive.namelist() and b".spreadsheet" in archive.read("mimetype"):
            return read_sheets(ods_sheets(archive), request, notes)
        part = main_part(archive)
        if part is None:
            raise UsageError("The file is a zip archive and no workbook; unpack the table")
        if part.endswith(".bin") or part.startswith(("word/", "ppt/")):
            kind = "a binary xlsb workbook" if part.endswith(".bin") else "a document or slides"
            raise UsageError(f"The file is {kind}; save the table as xlsx or CSV")
        return read_sheets(xlsx_sheets(archive, part), request, notes)


def _refuse_other_formats(path: Path, data: bytes) -> None:
    for signature, kind in _REFUSED.items():
        if re.match(signature, data):
            # R compresses its files, so that only their names tell.
            if kind == _R_DATA or path.suffix.lower() in (".rds", ".rda", ".rdata"):
                raise UsageError(f"{path} is {_R_DATA}; in R, save the table with write.csv()")
            remedy = "unpack it" if kind == "compressed" else "save the table as CSV or xlsx"
            raise UsageError(f"{path} is {kind}; {remedy}")


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise UsageError(f"{path} is a folder; name the file in it")
        layout.check_bytes(path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = file.read(layout.MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}") from None
    # A pipe has no size until it is read.
    layout.check_bytes(len(data), str(path))
    return data
