"""The [cluster] section of a job file."""

from typing import Annotated

from pydantic import ByteSize, Field

from qband_dist.job.sections.base import Location, Seconds, Section


class Cluster(Section):
    """Where the work runs."""

    address: str | None = None
    """A Dask scheduler. None: Dask's own configuration, else a local cluster."""
    scheduler_file: Location | None = None
    """The file that `dask scheduler --scheduler-file` writes."""
    workers: Annotated[int, Field(ge=0, le=1024)] | None = None
    """Of the local cluster; 0 runs in this process. None: one for each core."""
    memory_limit: ByteSize | None = None
    """For each worker, such as "4GB". None: what the workers report."""
    timeout: Seconds = 30
    """Seconds to wait for the scheduler, and for a worker while there is none."""
    batch_rows: Annotated[int, Field(ge=1, le=100_000_000)] | None = None
    """Rows in a batch of segments. None: by the size of the input, up to a million."""
