"""The [band] section of a job file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from qband_dist.job.sections.base import Gamma, Section
from qband_dist.job.spellings import as_list, as_python
from qband_dist.stats.method import Direction, FamilyName, Independent, KappaName, Method, Refine, Shape

MOST_GAMMAS = 200
MOST_SIMULATIONS = 100_000_000
Simultaneous = Literal["band", "group", "job"]


class BandSettings(Section):
    """Which bands to build."""

    model_config = ConfigDict(json_schema_extra=lambda schema: _amend_schema(schema))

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
    simultaneous: Simultaneous = "band"
    """What alpha holds for: each band, a segment ("group"), or the job (the default with a check or a baseline)."""
    independent: Independent = Method.independent
    """What is independent: single rows, or only whole blocks. By default blocks, if input.block names them."""
    refine: Refine = Method.refine
    """How a shape narrows the band. "rows" is far narrower, and misses if the shape is only slightly wrong."""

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
    def _consistent(self) -> Self:
        if self.independent == "blocks" and (key := self._choice_for_rows):
            raise ValueError(
                f'{key} does not apply to independent = "blocks", which tests its own intervals by betting '
                f"and has no κ. Take out {key}."
            )
        if self.refine == "rows" and self.shape == "monotone":
            raise ValueError(
                'refine = "rows" tests a shape against the rows, and the monotone band already is that test for '
                'its own. Set shape to "convex", "concave" or "s-shaped", or take out refine.'
            )
        self.method(groups=1)  # which refuses too few simulations
        return self

    @property
    def has_guarantee(self) -> bool:
        """A number for κ promises nothing."""
        return isinstance(self.kappa, str)

    @property
    def _choice_for_rows(self) -> str | None:
        """A key that only the band of independent rows has, if one is changed from its default."""
        return next((key for key in ("kappa", "family") if getattr(self, key) != getattr(Method, key)), None)

    def with_defaults(self, *, has_block: bool, gives_verdicts: bool = False) -> Self:
        """These settings with the defaults that depend on the rest of the job."""
        defaults = {
            "independent": "blocks" if has_block and not self._choice_for_rows else "rows",
            "simultaneous": "job" if gives_verdicts else "band",
        }
        return self.model_copy(
            update={key: value for key, value in defaults.items() if key not in self.model_fields_set}
        )

    def problem_with_input(self, *, has_x: bool, has_block: bool, section: str = "") -> str | None:
        """What these bands lack of their input, if anything. `section` goes before the names x and block."""
        if self.independent == "blocks" and not has_block:
            return (
                'independent = "blocks" needs to know the blocks. '
                f"Give {section}block, such as the day or the customer."
            )
        if self.shape != "monotone" and not has_x:
            return f"Without {section}x there is no curve to be {self.shape}. Give {section}x, or take out shape."
        return None

    def method(self, groups: int, *, further_tests: int = 0, has_x: bool = True) -> Method:
        """The settings of each band in a job with this many groups. Here alone is α divided.

        `further_tests` are those of one group that can err although its bands hold.
        """
        of_a_group = len(self.gammas) + further_tests
        bands = {"band": 1, "group": of_a_group, "job": of_a_group * max(groups, 1)}[self.simultaneous]
        method = Method(
            alpha=self.alpha / bands,
            direction=self.direction,
            shape=self.shape,
            family=self.family,
            kappa=self.kappa,
            simulations=self.simulations,
            seed=self.seed,
            independent=self.independent,
            has_x=has_x,
            refine=self.refine,
        )
        method.check()
        return method


def _amend_schema(schema: dict[str, Any]) -> None:
    """Let the JSON Schema take `gamma` in place of `gammas`, and name no default that depends on the job."""
    for key in ("independent", "simultaneous"):
        del schema["properties"][key]["default"]
    schema["properties"]["gamma"] = schema["properties"]["gammas"]
    schema["oneOf"] = [{"required": [key]} for key in (*schema.pop("required"), "gamma")]
