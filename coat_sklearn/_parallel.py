"""Tasks shared out through joblib, with a progress bar. No worker outlives a stopped run."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn


def run_tasks(
    tasks: Sequence[Callable[[], Any]], n_jobs: int | None, progress: bool, delay: float = 0
) -> list[Any]:
    """Give each task's result, in order. The bar appears after `delay` seconds."""
    from joblib import Parallel, delayed
    from tqdm.auto import tqdm

    # Without `max_nbytes`, large arrays would reach the workers as files, which need a disk.
    try:  # stream the results, for the bar, wherever the backend can
        parallel = Parallel(n_jobs=n_jobs, max_nbytes=None, return_as="generator")
    except ValueError:
        parallel = Parallel(n_jobs=n_jobs, max_nbytes=None)
    results = parallel(delayed(task)() for task in tasks)
    # Only now: forked workers would inherit the handler, and could miss their pool's SIGTERM.
    with orderly_exit():
        return list(
            tqdm(results, total=len(tasks), unit="batch", disable=not progress, delay=delay)
        )


@contextmanager
def orderly_exit() -> Iterator[None]:
    """Make SIGTERM unwind the stack as Ctrl-C does, so that workers end and drafts are removed.

    A program that handles or ignores the signal keeps its own way.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _exit)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _exit(number: int, _frame: object) -> NoReturn:
    signal.signal(number, signal.SIG_IGN)  # a second one would cut the clearing up short
    raise SystemExit(128 + number)
