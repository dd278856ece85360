"""Requests that fail: which are tried again, and what the user is told of the others."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tenacity import Retrying, retry_if_exception, stop_after_delay, wait_exponential

from qband_dist.errors import JobError, QbandError, RunError

PATIENCE = 30  # seconds for which a remote request is tried again
_REFUSALS = (400, 401, 403, 405, 411, 413, 414, 416, 501)  # HTTP statuses
_PASSING_400 = ("RequestTimeout", "IncompleteBody", "BadDigest", "Throttling")  # S3's codes
_CURES = {
    errno.ENOSPC: "Free some space and run again",
    errno.EDQUOT: "Free some space and run again",
    errno.EROFS: "Choose a writable place, or mount it for writing",
}


class Missing(RunError):
    """There is no such file."""

    def __init__(self, message: str, url: str = "") -> None:
        super().__init__(message)
        self.url = url


@contextmanager
def explained(verb: str, url: str, store_url: str) -> Iterator[None]:
    """Turns whatever a file system raises into one of our errors."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError) as error:
        if verb == "write":
            cure = "Check that the bucket or folder exists"
            raise Missing(f"Cannot write {url}: {error.strerror or error}. {cure}.") from error
        raise Missing(f"{url} is not there. If it was moved during the run, run again.", url) from error
    except TypeError as error:
        raise JobError(
            f"The storage_options for {store_url} are wrong: {error}. Use fsspec's names."
        ) from error
    except Exception as error:  # file systems raise their own libraries' errors
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise RunError(f"Cannot {verb} {url}: {cause}. {_cure(error)}.") from error


def _cure(error: Exception) -> str:
    if isinstance(error, PermissionError) or "Credential" in type(error).__name__:
        return "Check the permissions and credentials"
    if _is_refusal(error):
        return "The storage refuses such a request: check the URL and storage_options"
    return _CURES.get(getattr(error, "errno", 0), "Check the storage and run again")


def _may_pass(error: BaseException) -> bool:
    final = FileNotFoundError, PermissionError, TypeError, ValueError, NotImplementedError, QbandError
    return (
        isinstance(error, Exception)
        and not isinstance(error, final)
        and "Credential" not in type(error).__name__
        and not _is_refusal(error)
    )


def _is_refusal(error: BaseException) -> bool:
    """Whether the server said that it will never serve this request."""
    return http_status(error) in _REFUSALS and not any(code in str(error.__cause__) for code in _PASSING_400)


def http_status(error: BaseException) -> Any:
    """The HTTP status behind an error of botocore, Azure, aiohttp or gcsfs, if any."""
    cause = error.__cause__ or error
    if isinstance(answer := getattr(cause, "response", None), dict):
        return answer.get("ResponseMetadata", {}).get("HTTPStatusCode")
    found = (
        getattr(each, name, None) for each in (error, cause) for name in ("status_code", "status", "code")
    )
    return next(filter(None, found), None)


# One for all requests. Each holds a thread-local, and Python before 3.11.9 can deadlock if it collects
# one of those while Dask's profiler samples the stacks (CPython's gh-106883).
patiently = Retrying(
    retry=retry_if_exception(_may_pass),
    stop=stop_after_delay(PATIENCE),
    wait=wait_exponential(0.2, max=4),
    reraise=True,
)
