"""A whole job: its sections, what they must agree on, and fixing it to one period."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PrivateAttr, ValidationError, model_validator

from qband_dist.errors import JobError, suggest
from qband_dist.job import secrets, templates
from qband_dist.job.file import override, override_text, read_settings
from qband_dist.job.problems import explain
from qband_dist.job.sections import (
    Alert,
    BandSettings,
    Baseline,
    Check,
    Cluster,
    Gate,
    Input,
    OutputSettings,
    Section,
    WindowSettings,
)
from qband_dist.job.sections.alert import USUAL_KINDS, AlertKind
from qband_dist.job.sections.window import schedule_of
from qband_dist.period import Period, Schedule
from qband_dist.rows import Roles
from qband_dist.stats.method import Method
from qband_dist.window import Window, shorter_windows

# The key of each section that may hold a relative path.
_PATH_KEYS = {"input": "path", "output": "path", "baseline": "path", "cluster": "scheduler_file"}
# These say where something is or how long it stays, and change no result.
_PLACE_KEYS = {"path", "storage_options", "catalog", "keep"}


def _one_or_many(checks: Any) -> Any:
    return [checks] if isinstance(checks, Mapping) else checks


class Job(Section):
    """The settings of a qband job, validated and frozen.

    Parameters
    ----------
    **sections : dict
        The sections of a job file: `input`, `band` and `output`, and optionally `window`, `cluster`, `check`
        (one or a list), `baseline`, `gate` and `alert`. Relative paths start at the working directory.

    Raises
    ------
    JobError
        If a key is unknown, missing or wrong.

    Examples
    --------
    >>> import qband_dist as qb
    >>> job = qb.Job(
    ...     input={"path": "lake", "x": "tokens", "y": "latency"},
    ...     band={"gammas": ["p50", "p95"]},
    ...     output={"path": "out"},
    ... )
    >>> job.band.gammas
    (0.5, 0.95)
    """

    input: Input
    band: BandSettings
    output: OutputSettings
    window: WindowSettings | None = None
    cluster: Cluster = Cluster()
    check: Annotated[
        tuple[Check, ...], BeforeValidator(_one_or_many, json_schema_input_type=Check | list[Check])
    ] = ()
    baseline: Baseline | None = None
    gate: Gate | None = None
    alert: Alert | None = None

    _name: str = PrivateAttr("qband")
    _arguments: tuple[str, ...] = PrivateAttr(())
    _secrets: tuple[str, ...] = PrivateAttr(())
    # Relative paths are resolved late, so that a folder's own name is never read as a glob or a date.
    _folders: dict[str, str] = PrivateAttr(default_factory=dict)

    def __init__(self, **sections: Any) -> None:
        sections, variables = templates.with_environment(sections)
        found = secrets.find(sections, variables)
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise JobError(secrets.scrub(str(explain(error)), found)) from None
        self._secrets = found

    @classmethod
    def load(cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> "Job":
        """Read a job file.

        Parameters
        ----------
        path : str or path
            A TOML file. Relative paths in it start at its folder.
        overrides : dict, optional
            Values by keys such as ``"band.alpha"`` or ``"check.0.max"``, as with ``--set``.

        Returns
        -------
        Job

        Examples
        --------
        >>> import qband_dist as qb
        >>> job = qb.Job.load("jobs/flights.toml", {"band.alpha": 0.01})
        >>> job.name, job.input.y, job.band.alpha
        ('flights', 'arr_delay', 0.01)
        """
        file, overrides = Path(path), overrides or {}
        settings = read_settings(file)
        for key, value in overrides.items():
            override(settings, key, value)
        try:
            job = cls(**settings)
        except JobError as error:
            raise JobError(f"{file}: {error}") from None
        job._name = file.stem
        job._arguments = (os.path.abspath(file), *_set_flags(overrides))
        path_keys = _PATH_KEYS | {f"check.{place}": "limits" for place in range(len(job.check))}
        for section, key in path_keys.items():
            top = section.partition(".")[0]
            if not {top, section, f"{top}.{key}", f"{section}.{key}"} & set(overrides):
                job._folders[section] = os.path.abspath(file.parent)
        return job

    @model_validator(mode="after")
    def _complete(self) -> Self:
        band = self.band.with_defaults(
            has_block=self.input.block is not None, gives_verdicts=self.gives_verdicts
        )
        object.__setattr__(self, "band", band)  # the model is frozen
        if self.window:
            object.__setattr__(self, "output", self.output.for_each_period(self.schedule))
        _check_agreement(self)
        if self.gate and self.baseline:
            object.__setattr__(
                self, "baseline", self.baseline.model_copy(update={"min_effect": self.gate.margin})
            )
        return self

    def gamma_of(self, check: Check) -> float | None:
        """The level that a check is about; None if it names none and the job has several."""
        return self.band.gammas[0] if check.gamma is None and len(self.band.gammas) == 1 else check.gamma

    def method(self, groups: int) -> Method:
        """The settings of each band, if the job has this many groups."""
        overall = sum(check.scope == "overall" for check in self.check)
        comparisons = len(self.band.gammas) if self.baseline else 0
        windows = len(self.check) * len(shorter_windows(self.window.periods)) if self.window else 0
        further_tests = overall + comparisons + windows
        return self.band.method(groups, further_tests=further_tests, has_x=self.input.x is not None)

    def alpha_of_changes(self, groups: int) -> float:
        """That of each comparison with the baseline, in a job with this many groups."""
        return self.method(groups).alpha / (self.gate.looks if self.gate else 1)

    @property
    def schedule(self) -> Schedule:
        """How long the period of a run is. Without a window, a day in UTC."""
        return schedule_of(self.window)

    def window_of(self, period: Period) -> Window | None:
        """What the run of a period reads."""
        if self.window is None:
            return None
        return self.window.ending_with(period, self.baseline.before if self.baseline else None)

    @property
    def gives_verdicts(self) -> bool:
        """Whether the job has a check or a baseline."""
        return bool(self.check or self.baseline)

    @property
    def compares_rows(self) -> bool:
        """Whether the baseline is other rows of the input."""
        return bool(self.baseline and self.baseline.is_rows)

    @property
    def unit(self) -> str | None:
        """The column whose values are shuffled between current and baseline rows; None if single rows are."""
        return self.baseline.unit if self.baseline and self.baseline.unit != "row" else None

    @property
    def roles(self) -> Roles:
        """The columns that the job's rows are made of."""
        given = self.input
        return Roles(
            y=given.y,
            x=given.x,
            by=given.by,
            block=given.block,
            unit=self.unit,
            time=self.window.time if self.window else None,
            count=given.count,
            sample_rate=given.sample_rate,
            max_sample_rate=given.max_sample_rate if isinstance(given.max_sample_rate, str) else None,
            has_baseline=self.compares_rows,
        )

    @property
    def alerts_on(self) -> tuple[AlertKind, ...]:
        """What sends a message and gives exit status 3."""
        return self.alert.on if self.alert else USUAL_KINDS

    @property
    def name(self) -> str:
        """The job file's name, without its ending."""
        return self._name

    @property
    def arguments(self) -> list[str]:
        """What makes a command read this job's rows again, without secrets. Nothing if it has no file."""
        return list(map(self.scrub, self._arguments))

    def folder_of(self, section: str) -> str:
        """Where the relative paths of a section, such as "input" or "check.0", start."""
        return self._folders.get(section) or os.getcwd()

    def on(self, period: Period) -> "Job":
        """This job with every `{date}` filled in."""

        def dated(section: Any, *keys: str) -> Any:
            values = {key: getattr(section, key) for key in keys} if section else {}
            filled = templates.each_string(values, lambda text: templates.with_date(text, period))
            changed = {key: value for key, value in filled.items() if values[key]}
            return section and section.model_copy(update=changed)

        return self.model_copy(
            update={
                "input": dated(self.input, "path", "table", "columns", "filters"),
                "output": dated(self.output, "path", "partition", "at"),
                "check": tuple(
                    dated(check, "x_range", "max", "min", "where", "limits") for check in self.check
                ),
                "baseline": dated(self.baseline, "path", "partition", "filters"),
                "alert": dated(self.alert, "link"),
            }
        )

    def scrub(self, text: str) -> str:
        """The text without this job's secrets."""
        return secrets.scrub(text, self._secrets)

    def public_settings(self) -> dict[str, Any]:
        """All settings, without secrets."""
        return secrets.without_secrets(self.model_dump(warnings=False), self._secrets)

    def deciding_settings(self) -> dict[str, Any]:
        """The settings that can change a result, less those at their defaults: a new key then redoes nothing."""
        left_out: dict[str, Any] = {"cluster": True, "alert": True, "check": {"__all__": {"limits"}}}
        left_out |= dict.fromkeys(("input", "output", "baseline"), _PLACE_KEYS)
        settings = self.model_dump(exclude=left_out, exclude_defaults=True, warnings=False)
        return settings | ({} if self.alerts_on == USUAL_KINDS else {"alerts_on": self.alerts_on})


def _set_flags(overrides: Mapping[str, Any]) -> Iterator[str]:
    for key, value in overrides.items():
        if key.partition(".")[0] not in ("cluster", "alert"):
            text = override_text(key, value)
            yield from ("--set", f"{key}={secrets.HIDDEN}" if secrets.names_a_secret(text) else text)


def _check_agreement(job: Job) -> None:
    """Raise a ValueError that names its cure, unless the sections agree with each other."""
    has_x, has_block = job.input.x is not None, job.input.block is not None
    if problem := job.band.problem_with_input(has_x=has_x, has_block=has_block, section="input."):
        raise ValueError(problem)
    if job.input.x is None and not isinstance(job.output.at, str):
        raise ValueError(
            "output.at lists values of x, and the job has no input.x. Take one out or add the other."
        )
    if job.gives_verdicts and not job.band.has_guarantee:
        raise ValueError(
            'A number for band.kappa proves nothing, so checks and baselines need kappa = "auto".'
        )
    if len({check.name for check in job.check}) < len(job.check):
        raise ValueError("Two checks have one name. Rename one: alerts follow a check by its name.")
    for each in job.check:
        _check_objective(job, each)
    if job.baseline and job.baseline.before:
        if job.window is None:
            raise ValueError(
                "baseline.before counts back from the window. Add [window], with its time and length."
            )
        job.window.periods_in(job.baseline.before, "baseline.before")
    if job.baseline and job.baseline.filters and not job.input.filters:
        raise ValueError(
            "Without input.filters every row is current, so those of baseline.filters would be in both sets. "
            "Add input.filters that leave them out."
        )
    if job.gate:
        _check_gate(job.gate, job.baseline)
    if job.alert:
        _check_alert(job)


def _check_objective(job: Job, check: Check) -> None:
    named = f"check {check.name!r}"
    if job.gamma_of(check) not in job.band.gammas:
        raise ValueError(f"{named}: set gamma to one of band.gammas, {list(job.band.gammas)}.")
    if job.input.x is None and (check.x_range or isinstance(check.limit, tuple)):
        raise ValueError(
            f"{named} has a range or a line along x. Add input.x, or give one number and no range."
        )
    if (check.where or check.limits) and not job.input.by:
        raise ValueError(
            f"{named} has where or limits, which tell segments apart. Add their keys to input.by."
        )
    for key in check.where:
        if key.lower() not in map(str.lower, job.input.by):
            raise ValueError(f"{named}: {key!r} in where is no key of input.by. {suggest(key, job.input.by)}")


def _check_gate(gate: Gate, baseline: Baseline | None) -> None:
    if not (baseline and baseline.is_rows):
        raise ValueError(
            '[gate] compares two sets of rows. Give [baseline] a unit, and filters such as [["arm", "==", "old"]].'
        )
    if baseline.min_effect not in (0, gate.margin):
        raise ValueError("gate.margin is the comparison's min_effect. Take out baseline.min_effect.")


def _check_alert(job: Job) -> None:
    if not job.gives_verdicts:
        raise ValueError("[alert] has nothing to tell. Add a [[check]] or a [baseline].")
    possible = ["missing-rows", "no-data"]
    if job.check:
        possible += ["breach", "blind"]
    if job.baseline:
        possible += [job.gate.worse] if job.gate else ["up", "down"]
    if not set(job.alerts_on) & set(possible):
        raise ValueError(
            f"alert.on = {list(job.alerts_on)} lists nothing that this job can find. "
            f"Choose from: {', '.join(possible)}."
        )
