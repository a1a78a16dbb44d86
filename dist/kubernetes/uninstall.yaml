# SPDX-License-Identifier: GPL-2.0-only
# Cleans every node: undoes the journal of an agent that was killed, and deletes the history.
# The agent that then starts is a dry run. It is given --state-dir without --history-dir, so it
# stores no new history.
- op: add
  path: /spec/template/spec/initContainers
  value:
    - name: restore
      image: localhost/pagepilot:0.1.0
      args: [restore]
    - name: forget
      image: localhost/pagepilot:0.1.0
      args: [history, --forget, all]
      securityContext:
        capabilities: {drop: [ALL]}
        readOnlyRootFilesystem: true
        seLinuxOptions: {type: spc_t}
      volumeMounts:
        - {name: state, mountPath: /run/pagepilot}
        - {name: history, mountPath: /var/lib/pagepilot}
- op: copy
  from: /spec/template/spec/containers/0/securityContext
  path: /spec/template/spec/initContainers/0/securityContext
- op: copy
  from: /spec/template/spec/containers/0/volumeMounts
  path: /spec/template/spec/initContainers/0/volumeMounts
- op: add
  path: /spec/template/spec/containers/0/args/-
  value: --state-dir=/run/pagepilot
# `restore` refuses to run beside the old agent, so the old pod must end before the new one starts.
- op: add
  path: /spec/updateStrategy/rollingUpdate
  value: {maxUnavailable: 100%, maxSurge: 0}
