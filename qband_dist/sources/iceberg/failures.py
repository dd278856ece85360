"""What pyiceberg and the libraries of its catalogs raise, as our errors."""

from collections.abc import Iterator
from contextlib import contextmanager

import pydantic

from qband_dist.errors import InputError, JobError, QbandError, RunError
from qband_dist.sources import table_files
from qband_dist.sources.base import absent_from_table
from qband_dist.sources.iceberg.deletes import equality_deletes
from qband_dist.storage.failures import Missing


@contextmanager
def reading(url: str) -> Iterator[None]:
    """Around any call to pyiceberg. `url` is what the job calls the table."""
    try:
        import pyiceberg.exceptions as theirs
    except ImportError:
        raise table_files.missing_extra(f"{url} is an Iceberg table", "pyiceberg", "iceberg") from None
    try:
        yield
    except (Missing, FileNotFoundError) as error:
        file = error.url if isinstance(error, Missing) else error.filename or f"A file ({_cause(error)})"
        raise absent_from_table(file, f"the Iceberg table {url}") from None
    except QbandError:
        raise
    except (theirs.NoSuchTableError, theirs.NoSuchNamespaceError, theirs.NoSuchIdentifierError):
        raise InputError(
            f"The catalog has no Iceberg table {url.partition('://')[2]!r}. Check input.table, with its namespace, "
            "and input.catalog; a SQL catalog also needs the name under which it was written."
        ) from None
    except (theirs.NotInstalledError, theirs.NoSuchPropertyException, ImportError) as error:
        raise JobError(f"The catalog of {url} cannot be opened: {error}.") from None
    except (ValueError, TypeError, NotImplementedError, EOFError, theirs.ValidationError) as error:
        if "equality deletes" in str(error):
            raise equality_deletes(url) from None
        raise InputError(
            f"pyiceberg cannot read the Iceberg table {url}: {_cause(error)}. "
            "Upgrade pyiceberg if the table is sound, or export the columns that the job uses."
        ) from error
    except Exception as error:
        raise RunError(
            f"Cannot read the Iceberg table {url}: {_cause(error)}. Check its catalog and storage."
        ) from error


def may_pass(error: BaseException) -> bool:
    """Whether a catalog that failed so may answer in a moment."""
    import pyiceberg.exceptions as theirs
    import requests

    busy = theirs.ServiceUnavailableError, theirs.ServerError, theirs.TooManyRequestsError
    is_unreachable = isinstance(error, requests.ConnectionError | requests.Timeout)
    return isinstance(error, busy) or (is_unreachable and not isinstance(error, requests.exceptions.SSLError))


def _cause(error: BaseException) -> str:
    """The first line of pydantic's own text only counts the errors."""
    for each in (error, error.__cause__):
        if isinstance(each, pydantic.ValidationError):
            return each.errors()[0]["msg"].removeprefix("Value error, ")
    return (str(error) or repr(error)).splitlines()[0]
