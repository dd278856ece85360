"""What the sections of a job file have in common."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from qband_dist.errors import suggest
from qband_dist.job.spellings import as_duration, as_filters, as_folder_text, as_gamma, as_list, as_python

Gamma = Annotated[float, BeforeValidator(as_gamma, json_schema_input_type=float | str)]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list, json_schema_input_type=str | list[str])]
Duration = Annotated[str, BeforeValidator(as_duration, json_schema_input_type=str)]
Location = Annotated[str, Field(min_length=1), BeforeValidator(as_python)]
# A longer wait overflows the clocks of sockets and threads, and a year is as good as for ever.
Seconds = Annotated[float, Field(gt=0), AfterValidator(lambda seconds: min(seconds, 365 * 86400.0))]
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
    """Frozen settings that refuse an unknown key, and say which one was probably meant."""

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

    @field_validator("*", mode="wrap")
    @classmethod
    def _no_truth_as_number(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        """pydantic would read true as 1, which as a margin or a limit is a guess."""
        value = validate(given)
        if isinstance(given, bool) and not isinstance(value, bool):
            raise ValueError(f"{str(given).lower()} is no number. Write one.")
        return value

    @classmethod
    def _hint(cls, key: str) -> str:
        from qband_dist.job.sections import SECTIONS  # which is made of this class

        homes = [name for name, section in SECTIONS.items() if key in section.model_fields]
        return f"It belongs under [{homes[0]}]." if homes else suggest(key, cls.model_fields)
