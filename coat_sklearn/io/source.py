"""Open a file and tell its format by its content, since extensions are often wrong."""

from collections.abc import Sequence
from pathlib import Path

from coat_sklearn._inputs.messages import UsageError
from coat_sklearn.io.decoding import decode
from coat_sklearn.io.delimited import read_delimited
from coat_sklearn.io.grid import MAX_BYTES, Grid, check_bytes
from coat_sklearn.io.options import ReadOptions
from coat_sklearn.io.workbook import read_workbook

_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"<?xml": "XML",
}


def read_grid(path: Path, options: ReadOptions, wanted: Sequence[str], notes: list[str]) -> Grid:
    """Read the cells of a file whose header should hold the wanted names."""
    data = _read_bytes(path)
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise UsageError(f"{path} is {kind}; save it as plain xlsx or CSV")
    if data.startswith(_ZIP):
        if options.encoding or options.delimiter:
            raise UsageError(f"{path} is a workbook; leave out --encoding and --delimiter")
        grid = read_workbook(data, options.sheet, wanted, notes)
    elif options.sheet is not None:
        raise UsageError(f"{path} is not an xlsx workbook; leave out --sheet")
    else:
        grid = read_delimited(decode(data, options.encoding, notes), options.delimiter, wanted)
    if not len(grid.rows):
        raise UsageError(f"{path} is empty; save or export the table again")
    return grid


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise UsageError(f"{path} is a folder; name the CSV or xlsx file in it")
        check_bytes(path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}") from None
    # A pipe has no size until it is read.
    check_bytes(len(data), str(path))
    return data
