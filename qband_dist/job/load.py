"""A whole job: reading its file, overriding its keys, and fixing it to one day."""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PrivateAttr, ValidationError, model_validator

from qband_dist.errors import JobError
from qband_dist.job import secrets, templates
from qband_dist.job.problems import explain
from qband_dist.job.sections import Alert, BandSettings, Baseline, Check, Cluster, Input, Output, Section

MOST_BYTES = 1 << 20
_PATHS = (("input", "path"), ("output", "path"), ("baseline", "path"), ("cluster", "scheduler_file"))


def _one_or_many(checks: Any) -> Any:
    return [checks] if isinstance(checks, Mapping) else checks


class Job(Section):
    """The settings of a qband job."""

    input: Input
    band: BandSettings
    output: Output
    cluster: Cluster = Cluster()
    check: Annotated[
        tuple[Check, ...], BeforeValidator(_one_or_many, json_schema_input_type=Check | list[Check])
    ] = ()
    baseline: Baseline | None = None
    alert: Alert | None = None

    _name: str = PrivateAttr("qband")
    _secrets: tuple[str, ...] = PrivateAttr(())
    # Relative paths are resolved late, so that a folder's own name is never read as a glob or a date.
    _folders: dict[str, str] = PrivateAttr(default_factory=dict)

    def __init__(self, **sections: Any) -> None:
        """Each section is a dict, as in the job file. Relative paths start at the working directory."""
        sections, variables = templates.with_environment(sections)
        found = tuple(secrets.find({"job": sections, "environment": variables}))
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise JobError(secrets.scrub(str(explain(error)), found)) from None
        self._secrets = found

    @classmethod
    def load(cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> "Job":
        """Read a job file. `overrides` maps keys such as "band.alpha" to values."""
        file, overrides = Path(path), overrides or {}
        settings = _read(file)
        for key, value in overrides.items():
            _override(settings, key, value)
        try:
            job = cls(**settings)
        except JobError as error:
            raise JobError(f"{file}: {error}") from None
        job._name, folder = file.stem, os.path.abspath(file.parent)
        job._folders = {
            section: folder for section, key in _PATHS if not {section, f"{section}.{key}"} & set(overrides)
        }
        return job

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.check or self.baseline) and not isinstance(self.band.kappa, str):
            raise ValueError(
                'A number for band.kappa proves nothing, so checks and baselines need kappa = "auto".'
            )
        if self.alert and not (self.check or self.baseline):
            raise ValueError("[alert] has nothing to tell. Add a [[check]] or a [baseline].")
        if len({check.name for check in self.check}) < len(self.check):
            raise ValueError("Two checks have one name. Rename one: alerts follow a check by its name.")
        for check in self.check:
            if self.gamma_of(check) not in self.band.gammas:
                raise ValueError(
                    f"check {check.name!r}: set gamma to one of band.gammas, {list(self.band.gammas)}."
                )
        return self

    def gamma_of(self, check: Check) -> float | None:
        return self.band.gammas[0] if check.gamma is None and len(self.band.gammas) == 1 else check.gamma

    @property
    def name(self) -> str:
        """The job file's name, without its ending."""
        return self._name

    def folder_of(self, section: str) -> str:
        """Where that section's relative paths start."""
        return self._folders.get(section) or os.getcwd()

    def on(self, day: date) -> "Job":
        """This job with every `{date}` filled in."""

        def dated(section: Any, *keys: str) -> Any:
            values = {key: getattr(section, key) for key in keys} if section else {}
            filled = templates.each_string(values, lambda text: templates.with_date(text, day))
            return section and section.model_copy(update=filled)

        return self.model_copy(
            update={
                "input": dated(self.input, "path", "filters"),
                "output": dated(self.output, "path", "partition", "at"),
                "check": tuple(dated(check, "x_range", "max", "min") for check in self.check),
                "baseline": dated(self.baseline, "path", "partition"),
            }
        )

    def scrub(self, text: str) -> str:
        """The text without this job's secrets."""
        return secrets.scrub(text, self._secrets)

    def public_settings(self) -> dict[str, Any]:
        return secrets.without_secrets(self.model_dump(warnings=False), self._secrets)


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise JobError("--set takes KEY=VALUE, such as --set band.alpha=0.01.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def _override(settings: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    table: Any = settings
    for part in parents:
        if isinstance(table, list) and part.isdigit() and int(part) < len(table):
            table = table[int(part)]
        elif isinstance(table, dict):
            table = table.setdefault(part, {})
    if not isinstance(table, dict):
        raise JobError(f"--set {key} leads to no key of the job. Write it as band.alpha, or as check.0.max.")
    if parents == ["band"] and last in ("gamma", "gammas"):
        table.pop("gamma", None)
        table.pop("gammas", None)
    table[last] = value


def _read(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise JobError(
            f"The job file {file} cannot be read: {error.strerror}. `qband init DATA` prints one."
        ) from None
    if content.startswith(b"PAR1"):
        raise JobError(f"{file} is data, not a job file. `qband init {file}` prints a job for it.")
    if len(content) > MOST_BYTES:
        raise JobError(
            f"{file} is over the limit of 1 MiB for a job file. Name a folder or glob in place of many files."
        )
    try:
        text = content.decode(
            "utf-16" if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        )
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        return tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise JobError(f"{file} is not UTF-8 on line {line}. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise JobError(f"{file} is not valid TOML: {error}. {_cure(text, str(error))}") from None


def _cure(text: str, error: str) -> str:
    """Names the character, never the line: that may hold a secret."""
    place = re.search(r"line (\d+), column (\d+)", error)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found == "`" or not found.isascii():
        return (
            f"The character there is a {unicodedata.name(found, 'stray one').lower()}: remove or retype it."
        )
    return "Text needs straight \"quotes\", and a Windows path 'single' ones."
