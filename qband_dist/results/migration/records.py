"""A run record of an earlier format, in today's form."""

from typing import Any

from qband_dist.period import Schedule
from qband_dist.results.dated import dated_path, steady_keys
from qband_dist.results.formats import FORMAT_VERSION, digest


def bring_up_to_date(record: dict[str, Any]) -> None:
    """Change a record's JSON in place. Its own `format_version` stays, since that speaks of its files."""
    settings, summary, period = record["settings"], record["summary"], Schedule().recorded(record["date"])
    record["series"] = steady_keys(record["series"], period)
    record["dated_path"] = dated_path(settings["output"]["path"], period)
    record["alerting"] = bool(record.get("alerting"))
    summary["format_version"] = FORMAT_VERSION
    if summary.get("alpha") is None:
        summary["alpha"] = _alpha_of_each_band(settings["band"], summary["bands"])
    for check in settings["check"]:
        check["name_digest"] = check.get("name_digest") or digest(check["name"])
    delta_tables = record["input"].pop("delta_versions", {})
    record["input"].setdefault(
        "table_versions",
        {url: {"kind": "delta", "version": version} for url, version in delta_tables.items()},
    )


def _alpha_of_each_band(band: dict[str, Any], bands: int) -> float | None:
    if not isinstance(band["kappa"], str):
        return None
    divisor = {"band": 1, "group": len(band["gammas"]), "job": max(bands, 1)}[band["simultaneous"]]
    return float(band["alpha"] / divisor)
