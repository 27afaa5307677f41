"""The one place where a user's text file becomes a string, however it was saved."""

import os
import re

from pymoist.errors import InputError

LARGEST_FILE = 4 * 2**20  # bytes; a radiosonde's every second takes a tenth of this

_WIDE = ("utf_16_be", "utf_16_le")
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

    With `separators`, Unicode's own are left as they are.
    """
    from charset_normalizer import from_bytes

    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{source} is {kind}; save it as plain text")
    # Judging by looks, the library takes short files with a ° or a µ for Chinese. So it is offered unmarked UTF-16
    # only where the zeros of ASCII stand, and too small a sample to prefer anything to valid UTF-8.
    wide = [name for at, name in enumerate(_WIDE) if data.rstrip(b"\0")[at::2].count(0) > len(data) / 8]
    choices = ["utf_16", "utf_32", *(wide or ["utf_8", "cp1252"])]
    found = from_bytes(data, steps=1, chunk_size=1, threshold=100, cp_isolation=choices, preemptive_behaviour=False)
    text = data.decode(found[0].encoding if found else "cp1252", errors="replace")
    text = _LINE_END.sub("\n", text).rstrip("\x1a\x00")
    text = text if separators else re.sub(f"[{SEPARATORS}]", "\n", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{source}, line {line}: has the control character {control[0]!r}; is it binary or cut short?")
    return text.lstrip("\ufeff")
