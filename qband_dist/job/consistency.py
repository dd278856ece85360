"""What the sections of a job must agree on. Each fault is a ValueError that names its cure."""

from typing import TYPE_CHECKING

from qband_dist.errors import suggest
from qband_dist.job.sections import BandSettings, Check

if TYPE_CHECKING:
    from qband_dist.job.job import Job


def check(job: "Job") -> None:
    if problem := band_problem(
        job.band, has_x=job.input.x is not None, has_block=job.input.block is not None
    ):
        raise ValueError(problem.format(x="input.x", block="input.block"))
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
    if job.baseline and job.baseline.filters and not job.input.filters:
        raise ValueError(
            "Without input.filters every row is current, so those of baseline.filters would be in both sets. "
            "Add input.filters that leave them out."
        )
    if job.alert:
        _check_alert(job)


def band_problem(band: BandSettings, *, has_x: bool, has_block: bool) -> str | None:
    """What a band lacks of its input, with {x} and {block} for the names of those settings."""
    if band.independent == "blocks" and not has_block:
        return (
            'independent = "blocks" needs to know the blocks. Give {block}, such as the day or the customer.'
        )
    if band.shape != "monotone" and not has_x:
        return f"Without {{x}} there is no curve to be {band.shape}. Give {{x}}, or take out shape."
    return None


def _check_objective(job: "Job", check: Check) -> None:
    named = f"check {check.name!r}"
    if job.gamma_of(check) not in job.band.gammas:
        raise ValueError(f"{named}: set gamma to one of band.gammas, {list(job.band.gammas)}.")
    if job.input.x is None and (check.x_range or isinstance(check.limit, tuple)):
        raise ValueError(
            f"{named} has a range or a line along x. Add input.x, or give one number and no range."
        )
    if (check.where or check.limits) and not job.input.by:
        raise ValueError(f"{named} has where or limits, which tell groups apart. Add their keys to input.by.")
    for key in check.where:
        if key.lower() not in map(str.lower, job.input.by):
            raise ValueError(f"{named}: {key!r} in where is no key of input.by. {suggest(key, job.input.by)}")


def _check_alert(job: "Job") -> None:
    if not job.gives_verdicts:
        raise ValueError("[alert] has nothing to tell. Add a [[check]] or a [baseline].")
    possible = (
        ["missing-rows", "no-data"]
        + ["breach", "blind"] * bool(job.check)
        + ["up", "down"] * bool(job.baseline)
    )
    if not set(job.alerts_on) & set(possible):
        raise ValueError(
            f"alert.on = {list(job.alerts_on)} lists nothing that this job can find. "
            f"Choose from: {', '.join(possible)}."
        )
