"""The rules of alerts.yaml in Prometheus' own engine, on series with one sample a minute."""

import pytest
import yaml

from tests.deploy.files import DEPLOY, run, tool

HOURLY = {"qband_last_success_timestamp_seconds": "0x2000", "qband_period_seconds": "3600x2000"}
DAILY = HOURLY | {"qband_period_seconds": "86400x2000"}
UNREADABLE = {"qband_last_success_timestamp_seconds": "0x2000"}


@pytest.mark.parametrize(
    ("alert", "series", "fires_at"),
    [
        ("QbandNoRecentResult", HOURLY, {"2h20m": False, "2h40m": True, "31h": True}),
        ("QbandNoRecentResult", DAILY, {"29h": False, "31h": True}),
        ("QbandNoRecentResult", UNREADABLE, {"29h": False, "31h": True}),
        ("QbandNoMetrics", {}, {"30m": False, "2h": True}),
        ("QbandEmptyPeriod", {"qband_empty_periods": "2x60 3x2000"}, {"1h": False, "2h": True, "26h": False}),
        (
            "QbandAlertsStayOpen",
            {"qband_open_alerts": "1x4400 0x60"},
            {"71h": False, "73h": True, "74h": False},
        ),
    ],
)
def test_when_a_rule_fires(tmp_path, alert, series, fires_at):
    inputs = [{"series": f'{name}{{name="nightly"}}', "values": values} for name, values in series.items()]
    firing = f'count(ALERTS{{alertname="{alert}", alertstate="firing", name="nightly"}})'
    expectations = [
        {"expr": firing, "eval_time": time, "exp_samples": [{"labels": "{}", "value": 1}] if fires else []}
        for time, fires in fires_at.items()
    ]
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": expectations}
    rules = {"rule_files": [str(DEPLOY / "alerts.yaml")], "evaluation_interval": "10m", "tests": [test]}
    (tmp_path / "test.yaml").write_text(yaml.safe_dump(rules))
    assert "SUCCESS" in run(tool("promtool"), "test", "rules", tmp_path / "test.yaml").stdout
