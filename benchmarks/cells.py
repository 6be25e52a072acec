"""Simulation studies that can be interrupted: each finished cell is kept as a file."""

import argparse
import hashlib
import itertools
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from coat_sklearn import __version__
from coat_sklearn.simulation import run_study


def study_parser(description: str | None) -> argparse.ArgumentParser:
    """Build the options that all studies share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the simulated data")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("benchmarks/output"),
        help="where finished cells are kept; empty it after changing a method",
    )
    return parser


def run_parts(description: str | None, parts: dict[str, Callable[..., None]]) -> None:
    """Run a command whose study has named parts, each of which prints its tables."""
    parser = study_parser(description)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="parts to run")
    parser.add_argument("--share", type=float, default=1, help="do this share of the runs")
    options = parser.parse_args()
    for name in options.only:
        parts[name](options)


def repeat(
    options: argparse.Namespace, run: Callable[..., Any], n_runs: int, *cell: Any
) -> np.ndarray:
    """Stack ``run(generator, *cell)`` over runs whose seeds depend on the cell and ``--seed``."""
    name = zlib.crc32(repr((run.__name__, cell)).encode())
    seeds = np.random.SeedSequence([options.seed, name]).spawn(runs(options, n_runs))
    jobs = (delayed(run)(np.random.default_rng(seed), *cell) for seed in seeds)
    return np.array(Parallel(options.jobs)(jobs), dtype=float)


def runs(options: argparse.Namespace, full: int) -> int:
    """Give the number of runs that ``--share`` leaves."""
    return max(2, round(full * options.share))


def run_cells(
    options: argparse.Namespace,
    estimators: dict[str, Any],
    scenarios: Iterable[str],
    sizes: Iterable[int],
    n_runs: int,
    noises: Iterable[str] = ("normal",),
) -> pd.DataFrame:
    """Give what `run_study` would, computing only the cells that are not on disk yet."""
    settings = {name: (type(e).__name__, e.get_params()) for name, e in estimators.items()}
    key = hashlib.sha256(repr((__version__, settings, options.seed)).encode()).hexdigest()[:10]
    folder = options.output / "cells"
    folder.mkdir(parents=True, exist_ok=True)
    tables = []
    for scenario, noise, n in tqdm(list(itertools.product(scenarios, noises, sizes)), unit="cell"):
        path = folder / f"{scenario}-{noise}-{n}-{n_runs}-{key}.csv"
        if not path.exists():
            table = run_study(
                estimators,
                scenario,
                n,
                noise,
                n_runs=n_runs,
                random_state=options.seed,
                n_jobs=options.jobs,
                progress=False,
            )
            # Renamed when whole, so that an interruption leaves no half of a cell.
            table.to_csv(path.with_suffix(".part"), index=False)
            path.with_suffix(".part").replace(path)
        tables.append(pd.read_csv(path, keep_default_na=False, na_values=""))
    return pd.concat(tables, ignore_index=True)


def wide_rows(
    study: pd.DataFrame, index: list[str], value: str, pattern: str
) -> list[dict[str, str]]:
    """Lay a study out for `print_table`, with one column an estimator."""
    return [
        {
            **dict(zip(index, map(str, key), strict=True)),
            **dict(zip(rows["estimator"], rows[value].map(pattern.format), strict=True)),
        }
        for key, rows in study.groupby(index, sort=False)
    ]
