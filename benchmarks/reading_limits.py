"""Read large files with 2 GB of memory: ``python -m benchmarks.reading_limits [WORD ...]``.

The files are simulated: ten columns of normal numbers. Words choose the cases whose names hold
them. It needs Linux, which caps the address space, and R for R's files.
"""

import gzip
import io
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat

from benchmarks.report import environment, print_table

NAMES = ["a", "b", *(f"x{i}" for i in range(1, 9))]
READ = """
import os, resource, sys, time
os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from coat_sklearn.io import read_study
start = time.process_time()
try:
    outcome = f"{len(read_study(sys.argv[1], m1='a', m2='b', covariates=sys.argv[2:] or None).y):,}"
except ValueError as error:
    outcome = "refused" if "limit" in str(error) else str(error)
except MemoryError:
    outcome = "out of memory"
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(f"{outcome}|{time.process_time() - start:.1f} s|{int(peak) / 1000:.0f} MB")
"""
# As LibreOffice writes them.
ODS_CELL = (
    '<table:table-cell office:value-type="float" office:value="{0}" calcext:value-type="float">'
    "<text:p>{0}</text:p></table:table-cell>"
)


def table(n_rows: int, decimals: int = 2) -> pd.DataFrame:
    """Simulate readings and covariates."""
    numbers = np.random.default_rng(0).normal(100, 15, (n_rows, len(NAMES)))
    return pd.DataFrame(numbers.round(decimals), columns=NAMES)


def write_csv(n_rows: int, path: Path, decimals: int = 2, is_ragged: bool = False) -> None:
    """Write a compressed CSV, whose rows repeat. A remark below it makes it ragged."""
    block = table(50_000, decimals).to_csv(index=False, header=False).encode()
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.write(",".join(NAMES).encode() + b"\n")
        file.writelines(block for _ in range(n_rows // 50_000))
        if is_ragged:
            file.write(b"Simulated data,\n")


def write_texts(n_rows: int, path: Path) -> None:
    """Write a compressed CSV in which no text recurs."""
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.write(",".join(NAMES) + "\n")
        line = "1.5,2" + "".join(f",{name} of row {{0}}" for name in NAMES[2:]) + "\n"
        file.writelines(map(line.format, range(n_rows)))


def _write_part(archive: zipfile.ZipFile, name: str, *pieces: Iterable[str]) -> None:
    with io.TextIOWrapper(archive.open(name, "w"), "utf-8") as part:
        for piece in pieces:
            part.writelines(piece)


def write_ods(n_rows: int, path: Path, decimals: int = 2) -> None:
    """Write the XML directly, since the libraries need minutes."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calcext")
    )
    names = "".join(f"<table:table-cell><text:p>{n}</text:p></table:table-cell>" for n in NAMES)
    top = f"<office:document-content {spaces}><office:body><office:spreadsheet><table:table>"
    end = "</table:table></office:spreadsheet></office:body></office:document-content>"
    rows = (
        f"<table:table-row>{''.join(map(ODS_CELL.format, row.tolist()))}</table:table-row>"
        for row in table(n_rows, decimals).to_numpy()
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        header = f"<table:table-row>{names}</table:table-row>"
        _write_part(archive, "content.xml", [top, header], rows, [end])


def write_xlsx(n_rows: int, path: Path, decimals: int = 2) -> None:
    """Add rows of XML to a workbook that has only the header."""
    book = openpyxl.Workbook()
    book.active.append(NAMES)
    book.save(empty := io.BytesIO())
    cells = "".join(f'<c r="{c}{{0}}"><v>{{{i}}}</v></c>' for i, c in enumerate("ABCDEFGHIJ", 1))
    numbered = enumerate(table(n_rows, decimals).to_numpy(), start=2)
    rows = (f'<row r="{i}">{cells.format(i, *row.tolist())}</row>' for i, row in numbered)
    with (
        zipfile.ZipFile(empty) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name in source.namelist():
            top, tag, end = source.read(name).decode().partition("</sheetData>")
            _write_part(archive, name, [top], rows if tag else [], [tag, end])


def write_xpt(n_rows: int, path: Path) -> None:
    """Write version 5, which does not count its rows."""
    pyreadstat.write_xport(table(50_000), str(path), file_format_version=5)
    _repeat_rows(n_rows, path)


def write_sav(n_rows: int, path: Path) -> None:
    """Write an uncompressed file, and correct the count of rows in its header."""
    pyreadstat.write_sav(table(50_000), str(path))
    _repeat_rows(n_rows, path)
    with path.open("r+b") as file:
        file.seek(80)
        file.write(n_rows.to_bytes(4, sys.byteorder))


def _repeat_rows(n_rows: int, path: Path) -> None:
    block = path.read_bytes()[-50_000 * 8 * len(NAMES) :]
    with path.open("ab") as file:
        file.writelines(block for _ in range(n_rows // 50_000 - 1))


def write_rds(n_rows: int, path: Path, n_texts: int = 0, n_distinct: int = 26) -> None:
    """Have R save a data frame, with some columns of text as `read.csv` gives it."""
    script = (
        f"set.seed(0); d <- data.frame(matrix(round(rnorm({n_rows} * 10, 100, 15), 2), ncol = 10));"
        f"names(d) <- c({str(NAMES)[1:-1]}); for (i in seq_len({n_texts})) "
        f"d[[i + 2]] <- rep_len(paste0('\\xc3\\xb6', seq_len({n_distinct})), {n_rows});"
        f"saveRDS(d, '{path}', compress = FALSE)"
    )
    subprocess.run(["Rscript", "-e", script], check=True)


# For each case: the rows, what writes them, and the covariates to name.
CASES: dict[str, tuple[int, Callable[[int, Path], object], list[str]]] = {
    "CSV, gzip": (2_450_000, write_csv, []),
    "CSV, gzip, rows of unequal length": (2_450_000, partial(write_csv, is_ragged=True), []),
    "CSV, gzip, 17 digits": (1_300_000, partial(write_csv, decimals=17), []),
    "CSV, gzip, 17 digits, rows of unequal length": (
        1_300_000,
        partial(write_csv, decimals=17, is_ragged=True),
        [],
    ),
    "CSV, gzip, eight columns of distinct text": (1_300_000, write_texts, []),
    "CSV, gzip, over the limit": (4_000_000, write_csv, []),
    "ods": (200_000, write_ods, []),
    "ods, 17 digits": (300_000, partial(write_ods, decimals=17), []),
    "xlsx": (700_000, write_xlsx, []),
    "xlsx, 17 digits": (500_000, partial(write_xlsx, decimals=17), []),
    "Stata": (2_450_000, lambda n, path: table(n).to_stata(path, write_index=False), []),
    "SPSS": (2_450_000, write_sav, []),
    "xpt": (2_450_000, write_xpt, []),
    "xpt, over the limit": (3_000_000, write_xpt, []),
    "xpt, over the limit, one covariate named": (3_000_000, write_xpt, ["x1"]),
    "Parquet": (2_450_000, lambda n, path: table(n).to_parquet(path), []),
    "rds": (2_450_000, write_rds, []),
    "rds, eight columns of text": (2_200_000, partial(write_rds, n_texts=8), []),
    "rds, two columns of distinct text": (
        950_000,
        partial(write_rds, n_texts=2, n_distinct=950_000),
        [],
    ),
    "rds, three columns of distinct text": (
        2_000_000,
        partial(write_rds, n_texts=3, n_distinct=2_000_000),
        [],
    ),
}


def measure(path: Path, covariates: list[str]) -> dict[str, str]:
    """Read a file in a process of its own."""
    command = [sys.executable, "-c", READ, str(path), *covariates]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    fields = (done.stdout.strip() or "crashed||").split("|")
    return dict(zip(("pairs read", "CPU time", "peak memory"), fields, strict=True))


def main() -> None:
    """Print the table."""
    print(environment(), end="\n\n")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated")
        for name, (n_rows, write, covariates) in CASES.items():
            if all(word in name for word in sys.argv[1:]):
                write(n_rows, path)
                rows.append({"file": name, "rows": f"{n_rows:,}"} | measure(path, covariates))
    print_table("Ten columns, with 2 GB of address space", rows)


if __name__ == "__main__":
    main()
