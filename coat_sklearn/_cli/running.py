"""Run a command, and turn its outcome into text and an exit status."""

import os
import re
import sys
from collections.abc import Sequence
from typing import TextIO

from coat_sklearn._cli.parser import PROGRAM, build_parser
from coat_sklearn._cli.translation import collected_warnings
from coat_sklearn._inputs.messages import UsageError

_USER_ERROR, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``coat-sklearn`` with these arguments, and give its exit status."""
    try:
        _run(argv)
    except UsageError as error:
        _show(f"{PROGRAM}: error: {' '.join(str(error).splitlines())}", sys.stderr)
        return _USER_ERROR
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    return 0


def _run(argv: Sequence[str] | None) -> None:
    arguments = build_parser().parse_args(argv)
    # Warnings wait for success, so that an error stays the only line.
    with collected_warnings() as warned:
        text = arguments.run(arguments)
    for message in warned:
        _show(f"{PROGRAM}: warning: {message}", sys.stderr)
    _show(text, sys.stdout)


def _show(text: str, stream: TextIO) -> None:
    """Print, spelling out what a terminal would obey or cannot encode."""
    text = _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
