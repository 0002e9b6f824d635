"""A text file of integers as a stream of lines, however it was saved."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Generator, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from .._arguments import ArgumentError

_GZIP_MARK = b"\x1f\x8b"
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CTRL_Z = "\x1a"
_LONGEST_NUMBER = 40
# Characters read at a time, and the most that a line may have apart from padding and its comment.
# A matrix needs under 3,000; more would only let a wrong file take more memory.
_CHUNK = 2**16
# A spreadsheet quotes a comment that holds its separator. Its error cells, such as #N/A and #REF!,
# are no comments: skipping one would drop a matrix.
_COMMENT = re.compile(r'"?#(?!(?:N/A|[A-Z/0]{3,5}[!?])[,;]\d).*')
_COMMENT_START = 8  # Enough characters after the # to tell.
_PADDING = re.compile(r"\s+")
_QUOTED = re.compile(r'^"(.*)"$')
_FLOAT = re.compile(r"\d+(\.\d*)?([eE][+-]?\d{1,3})?", re.ASCII)
_EXACT_DOUBLES = 2**53  # From here on, several integers round to the same double.


class FileLine(NamedTuple):
    """The values on one line of a file."""

    path: str
    number: int
    fields: list[str]

    def error(self, problem: str) -> ArgumentError:
        """An error that says where the problem is."""
        return ArgumentError(f"generating_matrices: {self.path}, line {self.number}: {problem}.")

    def integers(self) -> list[int]:
        """The values, which must be non-negative integers with all their digits."""
        return [self._integer(field) for field in self.fields]

    def _integer(self, field: str) -> int:
        plain = field.isascii() and field.isdigit()
        if not (plain or _FLOAT.fullmatch(field)):
            raise self.error(
                "expected non-negative integers, separated by spaces, by commas or by semicolons, "
                f"found {field[:30]!r}"
            )
        if len(field) > _LONGEST_NUMBER:
            raise self.error(f"a value of {len(field)} digits is too large")
        if plain:
            return int(field)
        value = Decimal(field)
        if value != int(value):
            raise self.error(f"{field} is not an integer")
        if value >= _EXACT_DOUBLES:
            reason = "as doubles hold every integer only below 2^53"
        elif int(value.as_tuple().exponent) > 0:
            reason = "as it stops short of the units"
        else:
            return int(value)
        raise self.error(
            f"{field} may have lost digits, {reason}. Save the original integers in full, "
            "as np.savetxt does with fmt='%d'"
        )


def read_lines(path: str | os.PathLike[str]) -> Generator[FileLine, None, None]:
    """The lines that hold data. Memory does not grow with the file, or with a line."""
    name = os.fspath(path)
    if not os.path.exists(name):
        name = os.path.expanduser(name)
    end = None
    for number, text in _without_comments(name):
        data = text.rstrip().rstrip(_CTRL_Z)
        if fields := _fields(data):
            if end is not None:
                raise end.error("a Ctrl-Z marks the end of the file, but more data follow")
            yield FileLine(name, number, fields)
        elif _CTRL_Z in text:
            end = FileLine(name, number, [])


def _fields(text: str) -> list[str]:
    # One kind of separator to a line, so that neither 4,0;2,0 nor 1,024 512 is split at a comma.
    separator = next((mark for mark in ";," if mark in text), None)
    fields = [field.strip() for field in text.split(separator)]
    if '"' in text:
        fields = [_QUOTED.sub(r"\1", field) for field in fields]
    while fields and not fields[-1]:  # A spreadsheet pads short rows with empty cells.
        fields.pop()
    return fields


def _without_comments(path: str) -> Iterator[tuple[int, str]]:
    number, unfinished = 1, ""
    try:
        for chunk in _chunks(path):
            text, _, unfinished = (unfinished + chunk).rpartition("\n")
            if data := _COMMENT.sub("", text).rstrip():
                yield from enumerate(data.split("\n"), number)
            number += chunk.count("\n")
            start, mark, comment = unfinished.partition("#")
            start = _PADDING.sub(" ", start)
            unfinished = start + mark + comment[:_COMMENT_START]
            if len(start) > _CHUNK:
                raise FileLine(path, number, []).error(
                    f"expected one matrix to a line, found over {_CHUNK:,} characters that start "
                    f"with {unfinished[:20]!r}"
                )
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileLine(path, number, []).error(
            f"the gzip data are damaged or cut short ({error}). Copy or compress the file again"
        ) from None
    except OSError as error:
        # The same class, so that callers can still catch FileNotFoundError.
        reason = f"generating_matrices must be a readable local file ({error.strerror})"
        raise type(error)(error.errno, reason, path) from None
    yield number, _COMMENT.sub("", unfinished)


def _chunks(path: str) -> Iterator[str]:
    with open(path, "rb") as file:
        raw: Any = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MARK) else file
        # The data are ASCII. A byte of another code page is harmless in a comment, and an error
        # elsewhere.
        with io.TextIOWrapper(raw, _encoding(raw.peek(4)), errors="replace") as text:
            while chunk := text.read(_CHUNK):
                yield chunk


def _encoding(start: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return name
    if 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"
