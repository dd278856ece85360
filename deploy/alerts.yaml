# Prometheus rules for the file that `qband run --metrics` writes.
groups:
  - name: qband
    rules:
      - alert: QbandNoRecentResult
        expr: time() - qband_last_success_timestamp_seconds > 30 * 3600
        annotations:
          summary: "{{ $labels.name }} has had no successful run for 30 hours"
      - alert: QbandNoMetrics
        expr: absent(qband_last_success_timestamp_seconds{name="nightly"})
        for: 1h
        annotations:
          summary: "The metrics of {{ $labels.name }} are not collected"
      - alert: QbandJobIsWrong
        expr: qband_exit_status == 2
        annotations:
          summary: "The job or the data of {{ $labels.name }} is wrong, and no retry will follow"
      - alert: QbandNewBreach
        expr: qband_new_breaches > 0
        annotations:
          summary: "{{ $labels.name }} has proven {{ $value }} new breaches"
      - alert: QbandMissingRows
        expr: qband_missing_rows > 0
        annotations:
          summary: "{{ $value }} findings of {{ $labels.name }} have too many rows without an x or a y"
      - alert: QbandAlertsNotDelivered
        expr: qband_alerts_waiting + qband_alerts_refused > 0
        annotations:
          summary: "A receiver has not taken {{ $value }} messages of {{ $labels.name }}"
