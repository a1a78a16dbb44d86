# SPDX-License-Identifier: GPL-2.0-only
# For `promtool test rules`. In each case the instance "bad" must alert, and no other.
rule_files: [../../dist/alerts.yml]
tests:
  - input_series:
      - {series: 'up{job="pagepilot",instance="bad"}', values: 0x10}
      - {series: 'up{job="pagepilot",instance="blip"}', values: 1x7 0x2}
      - {series: 'up{job="node",instance="foreign"}', values: 0x10}
    interval: 1m
    alert_rule_test:
      - alertname: PagepilotDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, job: pagepilot, instance: bad}
            exp_annotations:
              summary: pagepilot does not answer, so nothing is being tuned.

  - input_series:
      - {series: 'pagepilot_start_time_seconds{instance="bad"}', values: 1x4 2x4 3x4 4x4}
      - {series: 'pagepilot_start_time_seconds{instance="upgraded"}', values: 1x9 2x9}
    interval: 1m
    alert_rule_test:
      - alertname: PagepilotRestarting
        eval_time: 19m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: pagepilot keeps restarting. See journalctl -u pagepilot.

  - input_series:
      - {series: 'pagepilot_policy_stale{instance="bad"}', values: 0 1x15}
      - {series: 'pagepilot_policy_stale{instance="mended"}', values: 0 1x12 0x2}
    interval: 1m
    alert_rule_test:
      - alertname: PagepilotPolicyRefused
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: A bad policy was refused, and will keep pagepilot from restarting. See pagepilot check.

  - input_series:
      - {series: 'pagepilot_lost_events_total{instance="bad"}', values: 0+5x30}
      - {series: 'pagepilot_lost_events_total{instance="burst"}', values: 0x26 9000x3}
      - {series: 'pagepilot_lost_events_total{instance="preempted"}', values: 0+5x30}
      - {series: 'pagepilot_skipped_runs_total{instance="bad"}', values: 0x30}
      - {series: 'pagepilot_skipped_runs_total{instance="burst"}', values: 0x30}
      - {series: 'pagepilot_skipped_runs_total{instance="preempted"}', values: 0+5x30}
    interval: 1m
    alert_rule_test:
      - alertname: PagepilotLosingEvents
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: pagepilot misses events, so its counts are low. Narrow it with --device or --cgroup.

  - input_series:
      - {series: 'pagepilot_changes_total{instance="bad"}', values: 0+3x90}
      - {series: 'pagepilot_rollbacks_total{instance="bad"}', values: 0+2x90}
      - {series: 'pagepilot_changes_total{instance="busy"}', values: 0+30x90}
      - {series: 'pagepilot_rollbacks_total{instance="busy"}', values: 0+2x90}
      - {series: 'pagepilot_changes_total{instance="quiet"}', values: 0x40 1x50}
      - {series: 'pagepilot_rollbacks_total{instance="quiet"}', values: 0x40 1x50}
    interval: 1m
    alert_rule_test:
      - alertname: PagepilotNotSettling
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: info, instance: bad}
            exp_annotations:
              summary: Most changes are being rolled back. See pagepilot status, and consider readahead = keep.

  - input_series:
      - {series: 'pagepilot_cpu_seconds_total{instance="bad",by="cpu"}', values: 0+30x30}
      - {series: 'pagepilot_resident_memory_bytes{instance="bad",by="memory"}', values: 200000000x30}
      - {series: 'pagepilot_cpu_seconds_total{instance="good"}', values: 0+3x30}
      - {series: 'pagepilot_resident_memory_bytes{instance="good"}', values: 60000000x30}
    interval: 1m
    alert_rule_test:
      - alertname: PagepilotCostly
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, by: cpu}
            exp_annotations: &costly
              summary: pagepilot takes over a quarter of a core, or over 128 MiB.
          - exp_labels: {severity: warning, instance: bad, by: memory}
            exp_annotations: *costly

  - input_series:
      - {series: 'pagepilot_device_fetched_bytes_total{instance="bad",device="sda"}', values: 0+900000000x30}
      - {series: 'pagepilot_device_wasted_bytes_total{instance="bad",device="sda"}', values: 0+800000000x30}
      - {series: 'pagepilot_device_fetched_bytes_total{instance="busy",device="sda"}', values: 0+900000000x30}
      - {series: 'pagepilot_device_wasted_bytes_total{instance="busy",device="sda"}', values: 0+100000000x30}
      - {series: 'pagepilot_device_fetched_bytes_total{instance="idle",device="sda"}', values: 0+9000x30}
      - {series: 'pagepilot_device_wasted_bytes_total{instance="idle",device="sda"}', values: 0+8000x30}
    interval: 1m
    alert_rule_test:
      - alertname: ReadaheadWasted
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, device: sda}
            exp_annotations:
              summary: Over half of what sda reads is evicted unused. See pagepilot report.

  - input_series:
      - {series: 'pagepilot_cgroup_thrashing_files{instance="bad",cgroup="/db"}', values: 3x30}
      - {series: 'pagepilot_cgroup_thrashing_files{instance="cured",cgroup="/db"}', values: 3x25 0x5}
    interval: 1m
    alert_rule_test:
      - alertname: ReadaheadThrashing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, cgroup: /db}
            exp_annotations:
              summary: Readahead in /db is evicted before use and read again. It needs more memory.
