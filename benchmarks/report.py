"""Markdown output of the benchmarks."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path


def print_table(title: str, rows: Sequence[dict[str, str]]) -> None:
    """Print rows that share their keys as a table under a heading."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    print(f"## {title}\n\n{table}\n", flush=True)


def duration(seconds: float) -> str:
    """Format a time to three digits."""
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def times(ratio: float) -> str:
    """Format a ratio."""
    return f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.3g}x"


def environment() -> str:
    """Name the processor and the versions of the Python side."""
    packages = ("coat-sklearn", "numpy", "scipy", "pandas", "scikit-learn")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return f"{_processor()}, one thread. Python {platform.python_version()}, {versions}"


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())
