"""The errors that users see. Each names a cause and a cure, and carries its exit status."""

from collections.abc import Iterable
from difflib import get_close_matches


class QbandError(Exception):
    """The base of every error that qband raises on purpose."""

    exit_status = 1


class RunError(QbandError):
    """The cluster or the storage failed; a retry may help."""


class JobError(QbandError, ValueError):
    """The settings are wrong; a retry will not help."""

    exit_status = 2


class InputError(QbandError, ValueError):
    """The data is wrong; a retry will not help."""

    exit_status = 2


class CrossedBandWarning(UserWarning):
    """Some band's lower bound exceeds its upper one: no monotone curve fits its rows."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest of the known words, or lists them if none is near."""
    by_lower = {name.lower(): name for name in known}
    if near := get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5):
        return f"Did you mean {by_lower[near[0]]!r}?"
    names = list(by_lower.values())
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


def printable(text: object) -> str:
    """Users' text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))
