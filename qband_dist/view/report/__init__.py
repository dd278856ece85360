"""The report: one HTML page that needs no network, and draws each segment in the browser from embedded data."""

from qband_dist.view.report.page import report

__all__ = ["report"]
