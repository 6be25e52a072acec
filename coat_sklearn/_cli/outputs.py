"""The files to write: checked before the work starts, and put in place whole."""

import argparse
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path

from coat_sklearn._cli.flags import OUTPUTS, flag_of
from coat_sklearn._inputs.messages import UsageError


def check_outputs(arguments: argparse.Namespace, *sources: Path) -> dict[str, Path]:
    """Give the path of each output that was asked for, once it is safe to write there."""
    paths = {name: path for name, path in vars(arguments).items() if name in OUTPUTS and path}
    for name, path in paths.items():
        if any(_same_file(path, source) for source in sources):
            raise UsageError(f"{flag_of(name)} {path} is the input file; choose another name")
    for first, second in combinations(paths, 2):
        if _same_file(paths[first], paths[second]):
            raise UsageError(
                f"{flag_of(first)} and {flag_of(second)} both name {paths[first]}; give two names"
            )
    for name, path in paths.items():
        with _writing(path):
            _check_target(name, path)
    return paths


def write_outputs(contents: dict[Path, bytes]) -> list[str]:
    """Write every file beside its place before any is moved in, and say what was written."""
    drafts = {path: _real(path).with_name(f".{secrets.token_hex(8)}.part") for path in contents}
    try:
        for path, draft in drafts.items():
            with _writing(path):
                _write_draft(draft, contents[path], path)
        for path, draft in drafts.items():
            with _writing(path):
                draft.replace(_real(path))
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    return [f"Wrote {', '.join(map(str, contents))}"] if contents else []


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        # Of files that do not exist yet, only the names tell; many systems ignore their case.
        return str(_real(first)).casefold() == str(_real(second)).casefold()


def _check_target(name: str, path: Path) -> None:
    flag, suffixes = flag_of(name), OUTPUTS[name][0]
    if path.exists() and not path.is_file():
        raise UsageError(f"{flag} {path} is a folder or a device; name a file")
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"{flag} {path}: the name must end in {' or '.join(suffixes)}")
    if path.exists() and not os.access(path, os.W_OK):
        raise UsageError(f"{flag} {path} is read-only; choose another name")
    if not _real(path).parent.is_dir():
        raise UsageError(f"{flag} {path}: there is no folder {_real(path).parent}; create it first")
    tempfile.TemporaryFile(dir=_real(path).parent).close()


def _write_draft(draft: Path, content: bytes, path: Path) -> None:
    with draft.open("xb") as file:
        if path.exists():  # Patient data that was kept private stays so.
            shutil.copymode(path, draft)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}") from None
