"""Telling whether two processes run the same qband."""

from collections.abc import Callable
from functools import cache


def portable_probe() -> Callable[[], str]:
    """A function that is pickled by value, so that it also runs where qband is missing or different."""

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
    return portable_probe()()
