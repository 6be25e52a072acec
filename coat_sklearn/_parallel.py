"""Tasks shared out through joblib, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any

from joblib import Parallel, delayed


def run_tasks(
    tasks: Sequence[Callable[[], Any]], n_jobs: int | None, progress: bool, delay: float = 0
) -> list[Any]:
    """Give each task's result, in order. The bar appears after `delay` seconds."""
    from tqdm.auto import tqdm

    try:  # stream the results, for the bar, wherever the backend can
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        parallel = Parallel(n_jobs=n_jobs)
    results = parallel(delayed(task)() for task in tasks)
    return list(tqdm(results, total=len(tasks), unit="batch", disable=not progress, delay=delay))
