"""What a process has installed, in a form that tells whether another process has the same."""

import sys
from collections.abc import Callable
from functools import cache

from qband_dist.errors import JobError

PYTHON = f"Python {sys.version_info.major}.{sys.version_info.minor}"


def build_probe() -> Callable[[], str]:
    """A function that names the qband of the process that calls it, also where qband is missing or different.

    It is local so that it is pickled by value. That makes it bytecode, which can crash another minor version of
    Python: compare those before you send it.
    """

    def probe() -> str:
        import hashlib
        import pathlib

        try:
            import qband_dist
        except ImportError:
            return "no qband"
        root, digest = pathlib.Path(qband_dist.__file__).parent, hashlib.sha256()
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
            digest.update((root / name).read_bytes().replace(b"\r\n", b"\n"))
        return f"qband {qband_dist.__version__} (source {digest.hexdigest()[:8]})"

    return probe


@cache
def build_id() -> str:
    """This process's qband, as its version and a digest of its source."""
    return build_probe()()


def require_same_as_client(python: str, build: str) -> None:
    """Raises JobError on a worker whose Python or qband is not the client's, which the arguments name."""
    require_same("Python", on_client=python, elsewhere={"a worker": PYTHON})
    require_same("qband", on_client=build, elsewhere={"a worker": build_id()})


def require_same(software: str, *, on_client: str, elsewhere: dict[str, str]) -> None:
    """Raises JobError unless each process in `elsewhere` has the client's version of `software`."""
    odd = [f"{process} has {version}" for process, version in elsewhere.items() if version != on_client]
    if odd:
        raise JobError(
            f"This client has {on_client}, but {'; '.join(odd[:3])}. Install the same {software} everywhere."
        )
