# SPDX-License-Identifier: GPL-2.0-only
apiVersion: v1
kind: Namespace
metadata:
  name: pagepilot
  labels:
    # The baseline standard forbids hostPID, hostPath volumes and the agent's capabilities.
    pod-security.kubernetes.io/enforce: privileged
    pod-security.kubernetes.io/audit: privileged
    pod-security.kubernetes.io/warn: privileged
