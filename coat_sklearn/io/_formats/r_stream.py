"""The stream in which R serialises objects, as the manual "R Internals" describes it.

Vectors, lists and their attributes are kept. Everything else that a workspace may hold, such as
functions, environments and byte code, is only stepped over. No R code is run.
"""

import codecs
import io
import re
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coat_sklearn._inputs.messages import UsageError

# Each takes some hundred bytes of memory, however few it takes in the file.
MAX_OBJECTS = 2_000_000

# R's numbers for its types.
SYMBOL, PAIRS, LOGICAL, INTEGER, REAL, COMPLEX, TEXT, LIST, RAW = 1, 2, 10, 13, 14, 15, 16, 19, 24
COMPACT = 238
_ENVIRONMENT, _CALL, _EXPRESSION, _CODE, _POINTER, _WEAK, _S4 = 4, 6, 20, 21, 22, 23, 25
_REPEATED, _FIRST_OF_REPEATED, _NULL, _REFERENCE = 243, 244, 254, 255
_LINKED = {PAIRS, 3, 5, _CALL, 17}  # also functions, promises and dots
_BUILT_IN = {7, 8}
_WITH_ATTRIBUTES = {239, 240}  # pairs and calls within byte code
_BY_NAME = {247, 248, 249}  # packages, namespaces and the like
_CONSTANT = {241, 242, 250, 251, 252, 253, _NULL}  # such as the global environment
_DTYPES = {LOGICAL: "i4", INTEGER: "i4", REAL: "f8", COMPLEX: "c16", RAW: "u1"}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_NA = -(2**31)
_START = re.compile(rb"(?:RD[ABX][23]\r?\n)?([ABX])\r?\n")

# A string's flags, which tell its encoding, and its bytes. NA has none.
String = tuple[int, bytes | None]


class Strings(NamedTuple):
    """A vector of text: each element's position among the distinct strings."""

    codes: np.ndarray
    distinct: list[String]


@dataclass(slots=True)
class Node:
    """An object of R.

    Its `value` is an array, `Strings`, a list's members, a symbol's string, the tags and members
    of a list of pairs, or a compact vector's description and state.
    """

    kind: int
    value: Any = None
    attributes: "Node | None" = None


class _Binary:
    """Numbers and strings as bytes, in either order."""

    def __init__(self, file: io.BytesIO, order: str) -> None:
        self.file, self.order = file, order
        self._one = struct.Struct(f"{order}i").unpack

    def integer(self) -> int:
        return self._one(self.file.read(4))[0]

    def array(self, dtype: str, count: int) -> np.ndarray:
        written = np.dtype(self.order + dtype)
        return np.frombuffer(self.file.read(count * written.itemsize), written, count).astype(dtype)

    def text(self, length: int) -> bytes:
        return self.file.read(length)


class _Ascii:
    """Numbers and strings as text, one a line."""

    def __init__(self, file: io.BytesIO) -> None:
        self.file = file

    def integer(self) -> int:
        line = self.file.readline().strip()
        return _NA if line == b"NA" else int(line)

    def array(self, dtype: str, count: int) -> np.ndarray:
        if dtype == "c16":
            return self.array("f8", 2 * count).view(dtype)
        read = {"i4": self.integer, "f8": self._real, "u1": self._byte}[dtype]
        return np.fromiter((read() for _ in range(count)), dtype)

    def text(self, length: int) -> bytes:
        line = self.file.readline().rstrip(b"\r\n")
        # Python lacks only the escape for a question mark.
        line = re.sub(rb"(\\\\)|\\(\?)", rb"\1\2", line)
        return codecs.decode(line, "unicode_escape").encode("latin-1")[:length]

    def _real(self) -> float:
        line = self.file.readline().strip().decode()
        if line == "NA":
            return np.nan
        return float.fromhex(line) if "x" in line else float(line)

    def _byte(self) -> int:
        return int(self.file.readline(), 16)


def parse(data: bytes) -> tuple[Node, str]:
    """Give a file's object, and the encoding of the session that saved it, if it says so."""
    start = _START.match(data)
    if start is None:
        raise ValueError("no stream of R")
    file = io.BytesIO(data)
    file.seek(start.end())
    source = _Ascii(file) if start[1] == b"A" else _Binary(file, ">" if start[1] == b"X" else "<")
    version, _, _ = (source.integer() for _ in range(3))
    if version not in (2, 3):
        raise ValueError(f"version {version}")
    encoding = source.text(source.integer()).decode() if version == 3 else ""
    top = _Parser(source).node()
    if file.read().strip():
        raise ValueError("bytes are left over")
    return top, encoding


class _Parser:
    def __init__(self, source: _Binary | _Ascii) -> None:
        self.source = source
        self.integer = source.integer
        self.known: list[Node] = []  # what later objects may refer to
        self.n_objects = 0

    def node(self, flags: int | None = None) -> Node:
        """Read an object. Its first number holds its type, and says what follows."""
        flags = self.integer() if flags is None else flags
        kind = flags & 255
        self._count()
        if kind == _REFERENCE:
            return self.known[((flags >> 8) or self.integer()) - 1]
        if kind in _CONSTANT:
            return Node(kind)
        if kind in _LINKED:
            return Node(kind, self._pairs(flags))
        if kind == COMPACT:
            return Node(kind, (self.node(), self.node()), self.node())
        node = Node(kind)
        if kind in (SYMBOL, _ENVIRONMENT, _POINTER, _WEAK) or kind in _BY_NAME:
            self.known.append(node)
        node.value = self._value(kind)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.node()
        return node

    def _value(self, kind: int) -> Any:
        if kind in _DTYPES:
            values = self.source.array(_DTYPES[kind], self._length())
            if kind in (LOGICAL, INTEGER):
                values = np.ma.masked_equal(values, _NA, copy=False)
            return values.astype(bool) if kind == LOGICAL else values
        if kind == TEXT:
            return self._strings()
        if kind in (LIST, _EXPRESSION):
            return [self.node() for _ in range(self._length())]
        if kind == SYMBOL:
            return self._string()
        self._skip(kind)
        return None

    def _skip(self, kind: int) -> None:
        if kind == _ENVIRONMENT:
            self.integer()
            for _ in range(4):  # its parent, two stores of variables, and its attributes
                self.node()
        elif kind == _POINTER:
            self.node()
            self.node()
        elif kind in _BY_NAME:
            self.integer()
            self._strings()
        elif kind in _BUILT_IN:
            self.source.text(self._length())
        elif kind == _CODE:
            self.integer()
            self._skip_code()
        elif kind not in (_WEAK, _S4):
            raise ValueError(f"unknown type {kind}")

    def _pairs(self, flags: int) -> list[tuple[Node | None, Node]]:
        """Follow the links in a loop, since a workspace may hold thousands of objects."""
        pairs: list[tuple[Node | None, Node]] = []
        while flags & 255 in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.node()
            tag = self.node() if flags & _HAS_TAG else None
            pairs.append((tag, self.node()))
            flags = self.integer()
        end = self.node(flags)
        return pairs if end.kind == _NULL else [*pairs, (None, end)]

    def _skip_code(self) -> None:
        self.node()
        for _ in range(self._length()):
            kind = self.integer()
            if kind == _CODE:
                self._skip_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        while kind in (PAIRS, _CALL, _FIRST_OF_REPEATED, *_WITH_ATTRIBUTES):
            if kind == _FIRST_OF_REPEATED:
                _, kind = self.integer(), self.integer()
            if kind in _WITH_ATTRIBUTES:
                self.node()
            self.node()  # the tag
            self._skip_constant(self.integer())
            kind = self.integer()
        if kind == _REPEATED:
            self.integer()
        else:
            self.node()

    def _string(self) -> String:
        flags, length = self.integer(), self.integer()
        return flags, None if length < 0 else self.source.text(length)

    def _strings(self) -> Strings:
        positions: dict[String, int] = {}

        def position(_: int) -> int:
            string = self._string()
            if string not in positions:
                self._count()
                positions[string] = len(positions)
            return positions[string]

        codes = np.fromiter(map(position, range(self._length())), np.int32)
        return Strings(codes, list(positions))

    def _length(self) -> int:
        length = self.integer()
        if length < 0:
            raise ValueError("a vector beyond every limit")
        return length

    def _count(self) -> None:
        self.n_objects += 1
        if self.n_objects > MAX_OBJECTS:
            raise UsageError(
                f"The R data file holds more than the limit of {MAX_OBJECTS:,} different texts "
                "and objects; in R, save only the columns that the analysis needs"
            )
