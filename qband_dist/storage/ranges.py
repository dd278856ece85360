"""A remote file as Arrow's readers take it."""

import io
import os
from collections.abc import Callable

from qband_dist.errors import RunError
from qband_dist.storage.failures import http_status


class Ranges(io.RawIOBase):
    """A remote file of which each read is one request, with the store's retries and errors."""

    def __init__(self, read: Callable[[int, int], bytes], size: int) -> None:
        """`read` takes a start and a stop."""
        self._read, self._size, self._place = read, size, 0
        self._end = b""  # the last bytes of the file, once a read has reached them

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def read(self, size: int = -1) -> bytes:
        stop = self._size if size < 0 else min(self._place + size, self._size)
        start, end_start = self._place, self._size - len(self._end)
        if stop <= start:
            return b""
        content = (
            self._end[start - end_start : stop - end_start]
            if start >= end_start
            else self._fetch(start, stop)
        )
        if start + len(content) == self._size:
            self._end = content[-64:]
        self._place += len(content)
        return content

    def _fetch(self, start: int, stop: int) -> bytes:
        try:
            return self._read(start, stop)
        except RunError as error:
            if error.__cause__ and http_status(error.__cause__) == 416:  # past its end: it has become shorter
                return b""
            raise
