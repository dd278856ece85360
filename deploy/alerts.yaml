# Prometheus rules for the file that `qband run --metrics` writes.
groups:
  - name: qband
    rules:
      - alert: QbandNoRecentResult
        # After two and a half periods, or after 30 hours if that is sooner.
        expr: >-
          time() - qband_last_success_timestamp_seconds > 2.5 * qband_period_seconds
          or time() - qband_last_success_timestamp_seconds > 30 * 3600
        annotations:
          summary: "{{ $labels.name }} has had no successful run for {{ $value | humanizeDuration }}"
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
          summary: "{{ $labels.name }} has proven {{ $value }} new or worse breaches"
      - alert: QbandAlertsStayOpen
        expr: qband_open_alerts > 0
        for: 3d
        annotations:
          summary: "{{ $labels.name }} has had open alerts for three days, and now has {{ $value }}"
      - alert: QbandEmptyPeriod
        # An empty period stays in the window for long, so only a rise counts.
        expr: qband_empty_periods > min_over_time(qband_empty_periods[1d])
        annotations:
          summary: "The input of {{ $labels.name }} is late or has a gap: {{ $value }} periods of its window have no rows"
      - alert: QbandMissingRows
        expr: qband_missing_rows > 0
        annotations:
          summary: "{{ $value }} findings of {{ $labels.name }} have too many rows without an x or a y"
      - alert: QbandAlertsNotDelivered
        expr: qband_alerts_waiting + qband_alerts_refused > 0
        annotations:
          summary: "A receiver has not taken {{ $value }} messages of {{ $labels.name }}"
