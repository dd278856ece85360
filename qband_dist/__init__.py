"""Honest confidence bands for monotone quantile curves."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qband_dist.errors import CrossedBandWarning, InputError, JobError, QbandError, RunError

if TYPE_CHECKING:
    from qband_dist.api.analyze import analyze
    from qband_dist.api.band import Band, band
    from qband_dist.api.explain import explain
    from qband_dist.api.frames import bands
    from qband_dist.api.jobs import run
    from qband_dist.api.result import Result, read
    from qband_dist.job.job import Job

__version__ = "0.2.0"
__all__ = [
    "Band",
    "CrossedBandWarning",
    "InputError",
    "Job",
    "JobError",
    "QbandError",
    "Result",
    "RunError",
    "analyze",
    "band",
    "bands",
    "explain",
    "read",
    "run",
]

# Loaded on first use, so that importing the package costs neither Dask nor numba.
_HOMES = {
    "Band": "api.band",
    "analyze": "api.analyze",
    "band": "api.band",
    "bands": "api.frames",
    "explain": "api.explain",
    "run": "api.jobs",
    "Result": "api.result",
    "read": "api.result",
    "Job": "job.job",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
