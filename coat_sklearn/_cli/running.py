"""Choose a command, run it, and turn its outcome into text and an exit status."""

import argparse
import atexit
import errno
import gc
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

from coat_sklearn._cli.parser import PROGRAM, FlagError, build_parser
from coat_sklearn._parallel import orderly_exit

_USER_ERROR, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141
_DISK_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``coat-sklearn`` with these arguments, and give its exit status."""
    try:
        with orderly_exit():
            return _answer(argv)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _drop_unwritten()
        return _PIPE_CLOSED
    except OSError as error:
        if error.errno not in _DISK_FULL:
            raise
        with suppress(OSError):  # the message may be bound for the same disk
            _complain("error", f"Cannot write the output: {error.strerror}; free some disk space")
        _drop_unwritten()
        return _USER_ERROR


def _answer(argv: Sequence[str] | None) -> int:
    try:
        return _run(build_parser().parse_args(argv), is_program=argv is None)
    except FlagError as error:
        _complain("error", str(error))
        return _USER_ERROR
    except MemoryError as error:
        # Its frames hold the memory that printing needs.
        error.__traceback__ = error.__cause__ = error.__context__ = None
        _complain("error", "Out of memory; use fewer rows or columns, or a computer with more")
        return _USER_ERROR
    finally:
        print(end="", flush=True)  # --help and --version leave their text in the buffer


def _run(arguments: argparse.Namespace, is_program: bool) -> int:
    _spare_address_space()
    if is_program:
        gc.disable()  # it would search the libraries' objects for garbage again and again
    # Only now, so that --help and a mistyped flag do not wait for pandas and scikit-learn.
    from coat_sklearn._cli import commands
    from coat_sklearn._inputs.messages import UsageError, collected_warnings, message_of

    if is_program:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)  # and Python would do so once more on its way out
    try:
        # Warnings wait for success, so that an error stays the only line.
        with collected_warnings() as raised:
            text = getattr(commands, arguments.command)(arguments)
    except UsageError as error:
        _complain("error", commands.TERMS.render(message_of(error)))
        return _USER_ERROR
    for message in raised:
        _complain("warning", commands.TERMS.render(message))
    _show(text, sys.stdout)
    return 0


def _spare_address_space() -> None:
    """Under a cap on the address space, as on clusters, keep Arrow from reserving 1 GB of it.

    pandas keeps text in Arrow, which chooses its allocator on import.
    """
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def _drop_unwritten() -> None:
    """Python flushes once more on exit, and would complain then."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _complain(kind: str, message: str) -> None:
    _show(f"{PROGRAM}: {kind}: {' '.join(message.splitlines())}", sys.stderr)


def _show(text: str, stream: TextIO) -> None:
    """Print, spelling out what a terminal would obey or cannot encode."""
    text = _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
