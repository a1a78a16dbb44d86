# SPDX-License-Identifier: GPL-2.0-only
# Prometheus alert rules for pagepilot. They expect the scrape job to be named "pagepilot".
groups:
  - name: pagepilot
    rules:
      - alert: PagepilotDown
        expr: up{job="pagepilot"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: pagepilot does not answer, so nothing is being tuned.

      - alert: PagepilotRestarting
        expr: changes(pagepilot_start_time_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: pagepilot keeps restarting. See journalctl -u pagepilot.

      - alert: PagepilotPolicyRefused
        expr: pagepilot_policy_stale == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A bad policy was refused, and will keep pagepilot from restarting. See pagepilot check.

      - alert: PagepilotLosingEvents
        # A busy Linux 7.0 or later skips a few hooks all the time, and tuning goes on.
        expr: rate(pagepilot_lost_events_total[5m]) > rate(pagepilot_skipped_runs_total[5m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: pagepilot misses events, so its counts are low. Narrow it with --device or --cgroup.

      # Occasional rollbacks are normal. On a steady workload they should stop.
      - alert: PagepilotNotSettling
        expr: >-
          increase(pagepilot_rollbacks_total[1h]) > 30
          and increase(pagepilot_rollbacks_total[1h]) > increase(pagepilot_changes_total[1h]) / 2
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Most changes are being rolled back. See pagepilot status, and consider readahead = keep.

      - alert: PagepilotCostly
        expr: >-
          rate(pagepilot_cpu_seconds_total[5m]) > 0.25
          or pagepilot_resident_memory_bytes > 128 * 1024 * 1024
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: pagepilot takes over a quarter of a core, or over 128 MiB.

      # The floor of 1 MiB/s keeps idle devices quiet.
      - alert: ReadaheadWasted
        expr: >-
          rate(pagepilot_device_wasted_bytes_total[5m]) > 1024 * 1024
          and rate(pagepilot_device_wasted_bytes_total[5m]) > rate(pagepilot_device_fetched_bytes_total[5m]) / 2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over half of what {{ $labels.device }} reads is evicted unused. See pagepilot report.

      - alert: ReadaheadThrashing
        expr: pagepilot_cgroup_thrashing_files > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Readahead in {{ $labels.cgroup }} is evicted before use and read again. It needs more memory.
