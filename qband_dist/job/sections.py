"""The sections of a job file. Their docstrings and descriptions are the JSON Schema's too."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ByteSize, ConfigDict, Field, field_validator, model_validator

from qband_dist.errors import suggest
from qband_dist.job.spellings import as_filters, as_folder_text, as_gamma, as_list, as_python
from qband_dist.stats.method import Direction, FamilyName, KappaName, Method, Shape

MOST_GAMMAS = 200
MOST_SIMULATIONS = 100_000_000


Gamma = Annotated[float, BeforeValidator(as_gamma, json_schema_input_type=float | str)]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list, json_schema_input_type=str | list[str])]
Location = Annotated[str, Field(min_length=1), BeforeValidator(as_python)]
Partition = dict[str, Annotated[str, BeforeValidator(as_folder_text, json_schema_input_type=str | int)]]
Options = Annotated[
    dict[str, Any],
    Field(
        repr=False,
        description='Options of the file system, as fsspec\'s; "${NAME}" keeps a secret out of the file.',
    ),
]
Filters = Annotated[
    tuple[tuple[tuple[str, str, Any], ...], ...],
    BeforeValidator(as_filters, json_schema_input_type=list[Any]),
]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", hide_input_in_errors=True, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {cls._hint(str(key))}")
        return given

    @classmethod
    def _hint(cls, key: str) -> str:
        homes = [name for name, section in SECTIONS.items() if key in section.model_fields]
        return f"It belongs under [{homes[0]}]." if homes else suggest(key, cls.model_fields)


class Input(Section):
    """Which rows to read."""

    path: Annotated[Names, Field(min_length=1)]
    """A file, folder, glob or list of them; local, or s3:// and other URLs."""
    x: str
    """The column along which the quantile is monotone."""
    y: str
    """The column whose quantile is bounded."""
    by: Names = ()
    """Columns or partition keys that make a group."""
    filters: Filters = ()
    """[[column, operator, value], ...], all of which must hold; or a list of such lists, one of which must."""
    missing_y: Literal["drop", "inf"] = "drop"
    """"inf" counts a row without a y as a time-out."""
    block: str | None = None
    """A column whose rows may be alike, such as the day: measures their dependence."""
    types: dict[str, str] = Field(default_factory=dict)
    """Types of partition keys, where a guess from the folder names would be wrong."""
    storage_options: Options = Field(default_factory=dict)

    @field_validator("path", "by")
    @classmethod
    def _each_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if "" in names:
            raise ValueError("holds an empty name. Fill it in or take it out.")
        return tuple(dict.fromkeys(names))


class BandSettings(Section):
    """Which bands to build."""

    model_config = ConfigDict(json_schema_extra=lambda schema: _allow_gamma(schema))

    gammas: Annotated[tuple[Gamma, ...], BeforeValidator(as_list, json_schema_input_type=Gamma | list[Gamma])]
    """Quantile levels, as 0.95 or "p95"."""
    alpha: float = Method.alpha
    """The chance that a band misses its curve somewhere."""
    direction: Direction = Method.direction
    shape: Shape = Method.shape
    """What else is known of the curve; it narrows the band."""
    family: FamilyName | Annotated[tuple[Annotated[int, Field(ge=1, lt=2**62)], ...], Field(min_length=1)] = (
        Method.family
    )
    """The intervals that are tested: a name, or a list of sizes."""
    kappa: KappaName | Annotated[float, Field(ge=1e-200, lt=1)] = Method.kappa
    """How the level of each interval is found. A number promises nothing."""
    simulations: Annotated[int, Field(ge=1, le=MOST_SIMULATIONS)] = Method.simulations
    """For "monte-carlo"."""
    seed: Annotated[int, Field(ge=0)] = Method.seed
    simultaneous: Literal["band", "group", "job"] = "band"
    """What alpha holds for: each band, a group's gammas together, or all bands."""

    @model_validator(mode="before")
    @classmethod
    def _singular(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or "gamma" not in given:
            return given
        if "gammas" in given:
            raise ValueError("has both gamma and gammas. Keep one.")
        return {"gammas" if key == "gamma" else key: value for key, value in given.items()}

    @field_validator("gammas")
    @classmethod
    def _ascending(cls, gammas: tuple[float, ...]) -> tuple[float, ...]:
        if not 1 <= len(set(gammas)) <= MOST_GAMMAS:
            raise ValueError(f"has {len(gammas)} levels. A job takes 1 to {MOST_GAMMAS}; split a larger one.")
        return tuple(sorted(set(gammas)))

    @field_validator("alpha")
    @classmethod
    def _error_rate(cls, alpha: float) -> float:
        if 0.5 < alpha < 100:
            meant = 1 - alpha if alpha < 1 else (alpha if alpha <= 50 else 100 - alpha) / 100
            raise ValueError(f"{alpha:g} would be the chance of a miss. Did you mean {meant:.6g}?")
        if not 1e-30 <= alpha <= 0.5:
            raise ValueError(f"{alpha:g} is not above 0 and at most 0.5. For 95% confidence, write 0.05.")
        return alpha

    @field_validator("family", mode="before")
    @classmethod
    def _sizes(cls, family: Any) -> Any:
        return as_python(family)

    @model_validator(mode="after")
    def _enough_simulations(self) -> Self:
        self.method(groups=1)
        return self

    def method(self, groups: int) -> Method:
        """The settings of each band, in a job with this many groups."""
        bands = {"band": 1, "group": len(self.gammas), "job": len(self.gammas) * max(groups, 1)}
        alpha = self.alpha / bands[self.simultaneous]
        method = Method(
            alpha, self.direction, self.shape, self.family, self.kappa, self.simulations, self.seed
        )
        method.check()
        return method


def _allow_gamma(schema: dict[str, Any]) -> None:
    schema["properties"]["gamma"] = schema["properties"]["gammas"]
    schema["oneOf"] = [{"required": [key]} for key in (*schema.pop("required"), "gamma")]


class Output(Section):
    """Where the tables go."""

    path: Location
    partition: Partition = Field(default_factory=dict)
    """A run replaces this partition only, such as { day = "{date}" }."""
    at: Literal["steps", "all"] | Annotated[tuple[Any, ...], Field(min_length=1)] = "steps"
    """The rows of `bands`: those that rebuild the band exactly, each distinct x, or a list of x."""
    storage_options: Options = Field(default_factory=dict)

    @field_validator("at", mode="before")
    @classmethod
    def _values(cls, at: Any) -> Any:
        return (
            at
            if isinstance(at, str)
            else [*at]
            if hasattr(at, "dtype") and at.dtype.kind in "mM"
            else as_list(at)
        )

    @field_validator("partition")
    @classmethod
    def _folder_names(cls, partition: dict[str, str]) -> dict[str, str]:
        for key, value in partition.items():
            if not re.fullmatch(r"[^\W_][\w-]*", key) or not value:
                raise ValueError(
                    f"{key!r} needs a name of letters, digits and _, and a value that is not empty."
                )
        return partition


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
    timeout: Annotated[float, Field(gt=0)] = 30
    """Seconds to wait for the scheduler, and for a worker while there is none."""
    batch_rows: Annotated[int, Field(ge=1, le=100_000_000)] | None = None
    """Rows in a batch of groups. None: by the size of the input, up to a million."""


Limit = Annotated[float, Field(allow_inf_nan=False)]


class Check(Section):
    """An objective that each group's band may prove or disprove."""

    name: Annotated[str, Field(min_length=1)]
    gamma: Gamma | None = None
    """One of band.gammas; may be left out where there is only one."""
    max: Limit | Annotated[tuple[tuple[Any, Limit], ...], Field(min_length=2)] | None = None
    """A number, or a line through [x, limit] points that is not extended."""
    min: Limit | Annotated[tuple[tuple[Any, Limit], ...], Field(min_length=2)] | None = None
    """Likewise."""
    x_range: tuple[Any, Any] | None = None
    """[from, to]. None: the group's own range."""
    max_dropped_fraction: Annotated[float, Field(ge=0, le=1)] = 0
    """A group that dropped a larger share of its rows cannot pass."""

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.max is None) == (self.min is None):
            raise ValueError(f"{self.name!r} needs either max or min. For both, write two checks.")
        return self


class Baseline(Section):
    """The bands to compare with."""

    path: Location | None = None
    """The output of a run. None: that of this job."""
    partition: Partition = Field(default_factory=dict)
    """Such as { day = "{date-7d}" }. None: the previous run."""
    min_effect: float | str = 0.0
    """In units of y, or as "10%" of the old bound's absolute value."""
    storage_options: Options = Field(default_factory=dict)

    @field_validator("min_effect")
    @classmethod
    def _amount(cls, effect: float | str) -> float | str:
        text = str(effect).strip()
        try:
            if 0 <= float(text.removesuffix("%")) < math.inf:
                return text if text.endswith("%") else float(text)
        except ValueError:
            pass
        raise ValueError(
            f'{effect!r} is no size of an effect. Write a number from 0 up, or a share such as "10%".'
        )

    @property
    def margin(self) -> tuple[float, float]:
        """`min_effect` as (units of y, share of the old bound)."""
        effect = self.min_effect
        return (0.0, float(effect[:-1]) / 100) if isinstance(effect, str) else (effect, 0.0)


class Alert(Section):
    """Who is told of what is new or resolved."""

    webhook: Annotated[str, Field(repr=False)]
    """An http or https URL that takes a JSON POST, such as Slack's; best given as "${NAME}"."""
    timeout: Annotated[float, Field(gt=0)] = 10
    """Seconds for each attempt."""

    @field_validator("webhook")
    @classmethod
    def _url(cls, webhook: str) -> str:
        if not re.fullmatch(r"https?://[!-~]+", webhook.strip()):
            raise ValueError("is no URL. It must start with https:// or http://, and hold no spaces.")
        return webhook.strip()


SECTIONS: dict[str, type[Section]] = {
    "input": Input,
    "band": BandSettings,
    "output": Output,
    "cluster": Cluster,
    "check": Check,
    "baseline": Baseline,
    "alert": Alert,
}
