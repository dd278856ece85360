"""The paths and globs that a job names as its input."""

import os
import re
from typing import NamedTuple

from fsspec.utils import glob_translate

from qband_dist.storage.store import absolute, is_local


class Root(NamedTuple):
    """One of `input.path`: the part without wildcards, and the pattern below it, if any."""

    url: str
    pattern: str

    @classmethod
    def of(cls, path: str, folder: str) -> "Root":
        parts = path.split("/")
        fixed = next((i for i, part in enumerate(parts) if re.search(r"[*?[]", part)), len(parts))
        is_on_the_web = path.startswith(("http://", "https://"))  # where ? starts a query
        if is_on_the_web or (is_local(path) and os.path.exists(absolute(path, folder))):
            fixed = len(parts)
        return cls(absolute("/".join([*parts[:fixed], ""]), folder), "/".join(parts[fixed:]).strip("/"))

    def __str__(self) -> str:
        return f"{self.url}/{self.pattern}" if self.pattern else self.url

    def takes(self, name: str) -> bool:
        """Whether the pattern matches this file or one of its folders."""
        if not self.pattern:
            return True
        parts, pattern = name.split("/"), _compiled(self.pattern)
        return any(pattern.match("/".join(parts[: depth + 1])) for depth in range(len(parts)))

    def may_take_below(self, folder: str) -> bool:
        """Whether the pattern could match something in this folder."""
        steps = self.pattern.split("/") if self.pattern else []
        for step, part in zip(steps, folder.split("/"), strict=False):
            if "**" in step:
                return True
            if not _compiled(step).match(part):
                return False
        return True


def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(glob_translate(re.sub(r"\*\*(?=[^/])", "**/*", pattern)))
