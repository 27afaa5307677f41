"""The one place where a user's text file becomes a string, however it was saved."""

import codecs
import os
import re

from pymoist.errors import InputError

LARGEST_FILE = 4 * 2**20  # bytes; a radiosonde's every second takes a tenth of this

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or a word processor's document",
    b"{\\rtf": "a word processor's document",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"%PDF": "a PDF document",
}
_LINE_END = re.compile("\r\r\n|\r\n|[\r\x0b\x0c]")
SEPARATORS = "\x85\u2028\u2029"  # Unicode's ends of lines, which may also stand within quoted text
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def read_bytes(path: str | os.PathLike[str], largest: int = LARGEST_FILE) -> bytes:
    """The contents of a file of at most `largest` bytes; no more than that is ever read."""
    try:
        with open(path, "rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise InputError(f"cannot read {os.fspath(path)}: {(error.strerror or str(error)).lower()}") from None
    except ValueError:
        raise InputError(f"cannot read {os.fspath(path)!r}: that is not a file name") from None
    if len(data) > largest:
        raise InputError(f"{os.fspath(path)} is larger than the limit of {largest // 2**20} MiB for an input file")
    return data


def read_text(path: str | os.PathLike[str]) -> str:
    """A text file's contents, with lines that end in a line feed."""
    return decode(read_bytes(path), os.fspath(path))


def decode(data: bytes, source: str, separators: bool = False) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, or else from Latin-1 as Windows extends it.

    The fallback cannot misread a number, since all single-byte code pages agree on ASCII.
    With `separators`, Unicode's own are left as they are.
    """
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{source} is {kind}; save it as plain text")
    if encoding := _marked_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{source} starts as {encoding.upper()} but byte {error.start} is not; save it again as UTF-8"
            ) from None
    else:
        text = _decode_unmarked(data)
    text = _LINE_END.sub("\n", text).rstrip("\x1a\x00")
    text = text if separators else re.sub(f"[{SEPARATORS}]", "\n", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{source}, line {line}: holds the control character {control[0]!r}; is it a binary file?")
    return text.lstrip("\ufeff")


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of mostly ASCII text in UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4 and min(even, odd) < len(data) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_unmarked(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
