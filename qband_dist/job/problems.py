"""pydantic's findings as one message that names the key and the cure."""

from typing import Any, TypeVar

from pydantic import ValidationError

from qband_dist.errors import JobError, suggest
from qband_dist.job.sections import SECTIONS, Section

Model = TypeVar("Model", bound=Section)

_FORMS = {
    "family": '"multiscale", "triangular", "fibonacci", "dyadic", "all", or a list of sizes from 1 up',
    "kappa": '"auto", "monte-carlo", "bonferroni", "simple", or a number between 0 and 1',
    "at": '"steps", "all", or a list of x',
    "max": "a number, or a line such as [[0, 500], [1000, 4000]]",
    "min": "a number, or a line such as [[0, 500], [1000, 4000]]",
    "x_range": "two values of x, such as [1, 1000]",
    "margin": 'a number, or a share such as "10%"',
    "min_effect": 'a number, or a share such as "10%"',
}
_KEYS = {*SECTIONS, *(key for section in SECTIONS.values() for key in section.model_fields)}


def validated(model: type[Model], settings: dict[str, Any]) -> Model:
    try:
        return model(**settings)
    except ValidationError as error:
        raise explain(error) from None


def explain(error: ValidationError) -> JobError:
    problems: dict[str, str] = {}
    for found in error.errors():
        keys = [part for part in found["loc"] if part in _KEYS]
        where = ".".join(map(str, keys))
        problems.setdefault(where, _sentence(where, str(keys[-1]) if keys else "", found))
    return JobError(" ".join(list(problems.values())[:3]))


def _sentence(where: str, key: str, found: Any) -> str:
    if found["type"] == "value_error":
        return f"{where}: {found['ctx']['error']}" if where else str(found["ctx"]["error"])
    if found["type"] == "missing":
        return f"{f'[{where}]' if where in SECTIONS else where} is missing. Add it to the job."
    if key in _FORMS:
        return f"{where}: {found['input']!r} is not allowed. Write {_FORMS[key]}."
    if found["type"] == "literal_error":
        choices = found["ctx"]["expected"].split("'")[1::2]
        return f"{where}: {found['input']!r} is not allowed. {suggest(str(found['input']), choices)}"
    if key in SECTIONS:
        return f"{where} must be a section. Start it with a line [{where}]."
    text = found["msg"].replace("Input should", "must").replace("valid integer", "whole number")
    return f"{where}: {text.replace('valid ', '')}."
