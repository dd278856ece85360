"""The keywords that the functions of the API share."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, Literal, ParamSpec, TypeVar

from qband_dist.errors import JobError, suggest
from qband_dist.job.problems import validated
from qband_dist.job.sections import BandSettings

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

Level = float | str
MissingY = Literal["drop", "inf"]
At = Literal["steps", "all"] | Sequence[Any]

_BAND_PARAMETERS = """\
alpha : float, default 0.05
    The chance that a band misses its curve somewhere; at most 0.5.
direction : {"increasing", "decreasing"}, default "increasing"
    How the quantile moves with x.
shape : {"monotone", "convex", "concave", "s-shaped"}, default "monotone"
    What else is known of the curve. It narrows the band.
refine : {"envelope", "rows"}, default "envelope"
    How a shape narrows the band: to the curves of that shape that fit inside it, or to those that pass its tests
    on the rows. "rows" is often half as wide, and trusts the shape far more: for a line with a ripple of a tenth
    of the noise, called convex, four bands in five miss without rejecting the shape.
independent : {"rows", "blocks"}, optional
    What is independent. With "blocks", the rows of one `block` may depend on each other in any way. That is the
    default where there is a `block`, unless `kappa` or `family` is changed.
max_block_rows : int, optional
    Keep at most so many rows of each block, chosen by a seeded shuffle.
missing_y : {"drop", "inf"}, default "drop"
    "inf" counts a row without a y as a time-out.
family : {"multiscale", "triangular", "fibonacci", "dyadic", "all"} or list of int, default "multiscale"
    The intervals of x that are tested, by how many distinct x they span. Not with blocks.
kappa : {"auto", "monte-carlo", "bonferroni", "simple"} or float, default "auto"
    How the level of each interval is found. A number promises nothing. Not with blocks.
simulations : int, default 19999
    For ``kappa="monte-carlo"``.
seed : int, default 0
    Of simulations and shuffles.
simultaneous : {"band", "group", "job"}, optional
    What `alpha` holds for: each band, a group's levels together, or all bands. By default each band; with a check
    or a baseline, all."""


class UnknownKeyword(JobError, TypeError):
    """A call has a keyword that the function lacks."""


def with_band_keywords(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Fill `{band_parameters}` into a docstring, and answer an unknown keyword with the nearest known one."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        for keyword in keywords:
            if keyword not in known:
                cure = (
                    "It takes one gamma; qb.bands takes several."
                    if keyword == "gammas"
                    else suggest(keyword, known)
                )
                raise UnknownKeyword(f"qb.{function.__name__} has no keyword {keyword!r}. {cure}")
        return function(*arguments, **keywords)

    checked.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{band_parameters}", _BAND_PARAMETERS)
    return checked


def band_settings(
    *, has_x: bool, has_block: bool, max_block_rows: int | None, gives_verdicts: bool = False, **keys: Any
) -> BandSettings:
    """The [band] section from a call's keywords."""
    optional = ("gamma", "gammas", "independent", "simultaneous")
    given = {key: value for key, value in keys.items() if value is not None or key not in optional}
    if not {"gamma", "gammas"} & given.keys():
        raise JobError("gammas is missing. Give the quantile levels, such as gammas=[0.5, 0.95].")
    band = validated(BandSettings, given).with_defaults(has_block=has_block, gives_verdicts=gives_verdicts)
    if problem := band.problem_with_input(has_x=has_x, has_block=has_block):
        raise JobError(problem)
    if max_block_rows is not None and not (has_block and max_block_rows == int(max_block_rows) >= 1):
        raise JobError(
            "max_block_rows caps the rows of each block. Give block, and a whole number from 1 up."
        )
    return band


def key_names(by: str | Sequence[str] | None) -> tuple[str, ...]:
    return (by,) if isinstance(by, str) else tuple(dict.fromkeys(() if by is None else by))
