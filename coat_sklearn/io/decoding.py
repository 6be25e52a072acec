"""Turn the bytes of a text file into text."""

import codecs
import re

from coat_sklearn._inputs.messages import UsageError, quote

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 4096
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1e]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode by the given encoding, else by the byte-order mark, else as UTF-8 or cp1252."""
    encoding = encoding or _wide_encoding(data)
    text = _decode_as(data, encoding) if encoding else _decode_unmarked(data, notes)
    sample = text[:_SAMPLE]
    if len(_CONTROL.findall(sample)) > len(sample) / 20:
        raise UsageError(
            "The file is not text or an xlsx workbook; save it as CSV or xlsx, or pass --encoding"
        )
    # Old exports pad fields with NUL, which Python 3.10's csv refuses, and end in Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\0", " ")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, digits and separators in UTF-16 leave every other byte zero.
    sample = data[:_SAMPLE]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sample[start::2].count(0) > len(sample) / 4:
            return encoding
    return None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise UsageError(
            f"--encoding {quote(encoding)} is unknown; try utf-8, cp1252, cp1250 or shift_jis"
        ) from None
    except UnicodeError:
        raise UsageError(
            f"The file is not {encoding} text; save it as CSV UTF-8, or pass the right --encoding"
        ) from None


def _decode_unmarked(data: bytes, notes: list[str]) -> str:
    # Byte by byte, since a UTF-8 file that was edited on Windows holds both encodings.
    text = data.decode("utf-8", "surrogateescape")
    first = None if text.isascii() else _UNDECODED.search(text)
    if first is None:
        return text
    text = text.translate(_WINDOWS_1252)
    example = text[max(first.start() - 10, 0) : first.end() + 10]
    notes.append(
        f"The file is not UTF-8, so Windows-1252 is assumed, which gives {quote(example)}; "
        "pass --encoding if letters look wrong."
    )
    return text
