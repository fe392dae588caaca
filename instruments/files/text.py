"""Text files in the encodings that editors, spreadsheets and instruments save."""

import codecs
import io
from pathlib import Path
from typing import TextIO

from instruments.errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SNIFFED_BYTES = 65536


def read_text(path: str | Path, max_bytes: int) -> str:
    """The whole of a text file with `\\n` line ends, or InputError naming the file and the cause."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {why_unreadable(path, error)}") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes:,} bytes")
    encoding = detect_encoding(data)
    try:
        text = io.TextIOWrapper(io.BytesIO(data), encoding).read()
    except UnicodeError as error:
        raise InputError(f"{path}: is not valid {encoding} text; save it as UTF-8") from error
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def open_text(path: Path) -> TextIO:
    """A text file too large to hold, opened in its encoding. Undecodable bytes read as U+FFFD."""
    with path.open("rb") as file:
        encoding = detect_encoding(file.read(_SNIFFED_BYTES))
    return path.open(encoding=encoding, errors="replace")


def detect_encoding(head: bytes) -> str:
    """The encoding of text that begins with `head`: as marked, UTF-16, UTF-8, or else Windows-1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)  # `head` may end inside a character.
    except UnicodeError:
        return "cp1252"
    return "utf-8"


def why_unreadable(path: str | Path, error: Exception) -> str:
    """Why opening `path` failed, in words that follow its name."""
    if isinstance(error, FileNotFoundError):
        return "no such file"
    if isinstance(error, IsADirectoryError | PermissionError) and Path(path).is_dir():
        return "is a folder, not a file"
    return f"cannot be read: {getattr(error, 'strerror', None) or error}"
