"""A digest of all the source that a kernel can reach: its own file, and the package's files that it imports."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# Parsing whole files would slow every start. A false match, in a docstring say, at worst adds a file.
_IMPORT = re.compile(
    r"^[ \t]*(?:from (?P<dots>\.*)(?P<origin>[\w.]*) )?import (?P<names>\([^)]*\)|.*)", re.MULTILINE
)
_COMMENT = re.compile(r"#.*")


@cache
def source_digest(file: Path) -> str:
    """Changes with `file`, and with each file of the package that it imports, directly or not."""
    digest = hashlib.sha256()
    for reached in sorted(reachable_files(file)):
        digest.update(_text(reached).encode() + b"\0")
    return digest.hexdigest()[:16]


def reachable_files(file: Path) -> set[Path]:
    """`file`, and the files of the package that its import statements lead to, directly or not."""
    reached, waiting = {file}, [file]
    while waiting:
        new = _imported_files(waiting.pop()) - reached
        reached |= new
        waiting += new
    return reached


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _imported_files(file: Path) -> frozenset[Path]:
    modules: list[Path] = []  # as paths without an ending; some are functions or classes, and have no file
    for statement in _IMPORT.finditer(_COMMENT.sub("", _text(file))):
        dots, origin = statement["dots"], statement["origin"]
        names = re.findall(r"[\w.]+", statement["names"])
        if origin is not None:
            names = [origin, *(f"{origin}.{name}" for name in names)]
        if dots:
            modules += [file.parents[len(dots) - 1].joinpath(*name.split(".")) for name in names]
        else:
            ours = [name for name in names if name.split(".")[0] == _PACKAGE.name]
            modules += [_PACKAGE.parent.joinpath(*name.split(".")) for name in ours]
    candidates = [module.with_suffix(".py") for module in modules]
    candidates += [module / "__init__.py" for module in modules]
    return frozenset(candidate for candidate in candidates if candidate.is_file())
