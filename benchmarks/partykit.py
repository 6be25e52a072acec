"""Fit agreement trees in R's partykit, by way of the script ``partykit.R``."""

import json
import os
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

SCRIPT = Path(__file__).with_suffix(".R")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Job:
    """One tree for R to fit.

    Attributes
    ----------
    estimator, params
        The name of a coat_sklearn estimator and its parameters.
    X
        Covariates with names that are valid in R. Columns that are not numeric become factors.
    differences, weights
        One value a row; weights are integer frequencies.
    repeats, warm_up_rows
        How often to time the fit, and on how many rows to run it untimed before.
    """

    estimator: str
    X: pd.DataFrame
    differences: ArrayLike
    params: dict[str, Any] = field(default_factory=dict)
    weights: ArrayLike | None = None
    repeats: int = 1
    warm_up_rows: int = 0


@dataclass(frozen=True)
class RTree:
    """A tree that R fitted.

    Attributes
    ----------
    leaves
        The node id of each row.
    nodes
        For each node ``node, n, bias, sd`` and, where they apply, ``feature, threshold`` and
        ``tests`` (``statistic`` and ``pvalue_adjusted`` by covariate).
    seconds
        The median time of the fit alone, measured inside R.
    versions
        Those of R and partykit.
    """

    leaves: np.ndarray
    nodes: list[dict[str, Any]]
    seconds: float
    versions: str


def fit_in_r(jobs: Sequence[Job]) -> list[RTree]:
    """Run the jobs in one R process, on one thread."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        request, reply = folder / "jobs.json", folder / "results.json"
        written = [_write_job(job, folder / f"{i}.bin") for i, job in enumerate(jobs)]
        request.write_text(json.dumps(written), encoding="utf-8")
        _run_script(request, reply)
        results = json.loads(reply.read_text(encoding="utf-8"))
    return [_read_tree(tree, results["versions"]) for tree in results["trees"]]


def _run_script(request: Path, reply: Path) -> None:
    if shutil.which("Rscript") is None:
        raise RuntimeError("Rscript not found. On Debian: install r-cran-partykit r-cran-jsonlite")
    command = ["Rscript", "--vanilla", SCRIPT, request, reply]
    subprocess.run(command, env=os.environ | ONE_THREAD, check=True)


def _write_job(job: Job, path: Path) -> dict[str, Any]:
    """Write the data as raw doubles, column by column: text would be slow and could round."""
    data = job.X.assign(**{".d": np.asarray(job.differences)})
    if job.weights is not None:
        data[".w"] = np.asarray(job.weights)
    columns = {}
    with path.open("wb") as file:
        for name, column in data.items():
            values, columns[name] = _encode(column)
            values.astype("<f8").tofile(file)
    return {
        "file": str(path),
        "rows": len(data),
        "columns": columns,
        "estimator": job.estimator,
        "params": job.params,
        "repeats": job.repeats,
        "warm_up_rows": job.warm_up_rows,
    }


def _encode(column: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """Give a column's numbers, and what R needs to turn them back into a factor."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan), {}
    factor = pd.Categorical(column)
    codes = np.where(factor.codes < 0, np.nan, factor.codes)
    return codes, {"levels": [str(level) for level in factor.categories], "ordered": factor.ordered}


def _read_tree(tree: dict[str, Any], versions: str) -> RTree:
    seconds = statistics.median(tree["seconds"])
    return RTree(np.array(tree["leaves"]), tree["nodes"], seconds, versions)
