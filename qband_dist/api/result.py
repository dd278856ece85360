"""Reading what runs have published."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qband_dist.api.band import Band, band_from
from qband_dist.api.history import history_frame
from qband_dist.arrow_types import working
from qband_dist.errors import JobError, suggest
from qband_dist.job.problems import validated
from qband_dist.job.sections import BandSettings
from qband_dist.literals import exact_array
from qband_dist.results.history.history import USUAL_RUNS
from qband_dist.results.published import Published, StoredBand
from qband_dist.results.reader import Results
from qband_dist.results.scoring import Scorer
from qband_dist.results.summary import Summary
from qband_dist.rows import find_column
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.frames import in_memory, is_dask, is_lazy_polars, to_pandas
from qband_dist.tables.schema import Layout


def read(
    path: str | os.PathLike[str],
    partition: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> "Result":
    """Open the results in an output folder, of any format.

    Each partition is one whole result, even while a run publishes or after one has died.

    Parameters
    ----------
    path : str or path
        A job's output.path: a folder, or a URL such as ``s3://lake/out``.
    partition : dict, optional
        Only the partitions with these keys, such as ``{"day": "2026-12-24"}``. All by default.
    storage_options : dict, optional
        As fsspec's.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If there is no such result.

    Examples
    --------
    >>> import qband_dist as qb
    >>> result = qb.read("out/monitor", {"day": "2013-06-30"})
    >>> result.summary["date"], sorted(set(result.checks.origin))
    ('2013-06-30', ['EWR', 'JFK', 'LGA'])
    """
    return Result(Results.open(path, partition, storage_options))


class Result:
    """The tables of an output, as pandas frames that are read when asked for.

    `read`, `run` and `analyze` return one. Each frame is sorted, and has the partition keys last, as text.

    Examples
    --------
    >>> import qband_dist as qb
    >>> result = qb.read("out/monitor")
    >>> sorted(set(result.groups.day))
    ['2013-03-31', '2013-06-30']
    """

    def __init__(self, results: Results, summary: Summary | None = None) -> None:
        self._results, self._summary = results, summary
        self._frames: dict[str, pd.DataFrame] = {}

    def __repr__(self) -> str:
        partition = self._results.partition
        return f"Result({self.path!r}{f', partition={partition}' if partition else ''})"

    def _repr_html_(self) -> str:
        from qband_dist.view.plots.notebook import result_html

        return self._results.retrying(lambda: result_html(self._results))

    @property
    def path(self) -> str:
        """The output folder."""
        return self._results.output.store.url

    @property
    def bands(self) -> pd.DataFrame:
        """The bounds: a row for each group, level and x."""
        return self._frame(Table.BANDS)

    @property
    def groups(self) -> pd.DataFrame:
        """How each band came about: a row for each group and level."""
        return self._frame(Table.GROUPS)

    @property
    def checks(self) -> pd.DataFrame:
        """The verdicts: a row for each group and check, and none if the job has no check."""
        return self._frame(Table.CHECKS)

    @property
    def changes(self) -> pd.DataFrame:
        """The changes: a row for each group and level, and none if the job has no baseline."""
        return self._frame(Table.CHANGES)

    @property
    def summary(self) -> dict[str, Any]:
        """What `qband run --json` prints, for the run with the latest date."""
        return (self._summary or self._results.latest.record.summary).model_dump()

    def band(
        self, gamma: float | str | None = None, group: Mapping[str, Any] | None = None, **keys: Any
    ) -> Band:
        """One stored band.

        Parameters
        ----------
        gamma : float or str, optional
            Its level. It may be left out if the job has one.
        group : dict, optional
            Keys as a dict, whatever their names.
        **keys
            A value for each key of the group. Partition keys choose the run; by default it is the latest.

        Returns
        -------
        Band
            At the stored rows. With ``at = "steps"`` or ``"all"``, `Band.at` is that of the whole band.

        Examples
        --------
        >>> import qband_dist as qb
        >>> band = qb.read("out/monitor").band(0.5, origin="JFK", carrier="B6", day="2013-03-31")
        >>> band.outcome
        'ok'
        """
        results = self._results
        if isinstance(group, Mapping):
            keys = {**group, **keys}
        elif group is not None or "group" in results.latest.layout.keys.names:
            keys = {"group": group, **keys}
        if partition := {name: keys.pop(name) for name in results.latest.record.partition if name in keys}:
            results = Results.open(
                self.path, {**results.partition, **partition}, results.output.store.options
            )
        return results.retrying(lambda: _band(results.latest, gamma, keys))

    def history(self, last: int | None = USUAL_RUNS, *, x: Any = None) -> pd.DataFrame:
        """Each group's findings, and its bounds at one fixed x, in this result's run and those before it.

        Parameters
        ----------
        last : int or None, default 30
            How many runs of each series; None for all.
        x : scalar, optional
            Where the bounds are read. By default each group has its own: the middle of its latest band, or of
            the stretch that a check's verdict is about.

        Returns
        -------
        pandas.DataFrame
            A row for each group, level, run and check: the keys, `gamma`, the run's day `date`, the start of its
            period in UTC `time`, and `x`; that run's `n_rows`, `outcome`, `lower`, `upper` and `estimate`;
            `check_name`, `verdict`, `reason`, `alert_state`, `x_from`, `x_to`, `share_beyond`, `excess`,
            `window_periods`, `breach_open`, `worse` and `resolved_as`; `change`, `effect` and `shift`; and the
            partition keys. What a run did not have is null. ``attrs["notes"]`` names the runs that are absent or
            left out.

        Examples
        --------
        >>> import qband_dist as qb
        >>> history = qb.read("out/monitor").history(last=12)
        >>> [str(day) for day in sorted(set(history.date))]
        ['2013-03-31', '2013-06-30']
        """
        return self._results.retrying(lambda: history_frame(self._results, last, x))

    def score(self, frame: Any, gamma: float | str | None = None, *, prefix: str = "") -> Any:
        """New rows, each with its group's band at its x: exactly `Band.at`, from the latest run.

        The band bounds the group's quantile, not a single row: a share 1 − gamma of sound rows lies above it.

        Parameters
        ----------
        frame : pandas, Arrow, Polars or Dask frame, or dict of columns
            It needs the job's x and keys, by the job's names: as columns, or as paths into structs and maps.
        gamma : float or str, optional
            The level. It may be left out if the job has one.
        prefix : str, optional
            Goes before the names of the new columns.

        Returns
        -------
        frame
            Of the same kind and in the same order, and lazy if it was, with `lower`, `upper` and `estimate` added.
            They are null for an unknown group. Where the group has no band or the row no x, the bounds are
            infinite and the estimate is null.

        Examples
        --------
        >>> import pandas as pd
        >>> import qband_dist as qb
        >>> known = pd.DataFrame({"model": "a", "tokens": [1, 3] * 50, "latency": [10, 30] * 50})
        >>> result = qb.analyze(known, "tokens", "latency", by="model", gamma=0.5)
        >>> result.score(pd.DataFrame({"model": ["a", "a", "b"], "tokens": [3, 2, 2]}))
          model  tokens  lower  upper  estimate
        0     a       3   30.0   30.0      30.0
        1     a       2   10.0   30.0      10.0
        2     b       2    NaN    NaN       NaN
        """
        scorer = self._results.retrying(lambda: _scorer(self._results, gamma, prefix))
        # A lazy frame stays lazy. Its columns and their types are checked at once.
        if is_dask(frame):
            from qband_dist.engine.dataframe import lazy_scores

            return lazy_scores(frame, scorer)
        if is_lazy_polars(frame):
            schema = scorer.scored(frame.clear().collect()).schema
            return frame.map_batches(
                scorer.scored,
                schema=schema,
                predicate_pushdown=False,
                projection_pushdown=False,
                streamable=True,
            )
        return scorer.scored(in_memory(frame))

    def _frame(self, name: Table) -> pd.DataFrame:
        if name not in self._frames:
            table, latest = self._results.table(name), self._results.latest
            self._frames[name] = to_pandas(
                table, [*latest.record.partition, *latest.layout.keys.names, "gamma"]
            )
        return self._frames[name]


def _scorer(results: Results, gamma: float | str | None, prefix: str) -> Scorer:
    *others, latest = results.ends_of_series()
    if others:
        raise JobError(
            f"{latest.store.url} holds several series, such as {others[-1].record.id} and {latest.record.id}. "
            "Choose one with qb.read(path, partition)."
        )
    return Scorer.read(latest, _stored_level(latest, gamma), prefix)


def _band(run: Published, gamma: float | str | None, keys: Mapping[str, Any]) -> Band:
    layout, level, values = run.layout, _stored_level(run, gamma), _key_values(run.layout, keys)
    excerpt = run.excerpt_for(layout, values, count=1)
    groups = excerpt.all_rows(Table.GROUPS)
    is_ours = key_tools.match(values, 1, groups.keys, len(groups)) == 0
    described = groups.filter(is_ours & (groups["gamma"].to_numpy() == level))
    if not len(described):
        raise JobError(f"{run.store.url} has no segment {dict(keys)}. `qband show` lists the segments.")
    no_points = StoredBand(pa.array([], working(layout.x)), np.empty(0), np.empty(0), np.empty(0))
    points = excerpt.bands(layout, values, count=1).get((0, level), no_points)
    return band_from(points, described.columns, layout.has_x)


def _stored_level(run: Published, gamma: float | str | None) -> float:
    """The level of a run that a user means; JobError if it has none such."""
    gammas = run.record.settings.band.gammas
    if gamma is None and len(gammas) == 1:
        return gammas[0]
    if gamma is None or (level := validated(BandSettings, {"gammas": gamma}).gammas[0]) not in gammas:
        raise JobError(f"There is no band for gamma = {gamma!r}. Choose from: {', '.join(map(str, gammas))}.")
    return level


def _key_values(layout: Layout, keys: Mapping[str, Any]) -> list[pa.Array]:
    """One group's keys as columns of one row, in the order of `by`."""
    places = layout.key_places
    values: dict[int, pa.Array] = {}
    for given, value in keys.items():
        if (name := find_column(given, places, "The key", "the result")) is None:
            cure = suggest(given, layout.keys.names) if places else "It has none."
            raise JobError(f"{given!r} is no key of this result. {cure}")
        # Through pandas, since NumPy's own `item` turns nanoseconds into bare integers.
        value = None if pd.isna(value) else pd.Series([value]).item()
        values[places[name]] = exact_array([value], working(layout.keys.types[places[name]]), name)
    if lacking := [name for place, name in enumerate(layout.keys.names) if place not in values]:
        raise JobError(f"A band needs a value for each key. Add one for: {', '.join(lacking)}.")
    return [values[place] for place in range(len(layout.by))]
