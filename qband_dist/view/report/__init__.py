"""The report: one HTML page that needs no network, and draws each segment in the browser from embedded data."""
