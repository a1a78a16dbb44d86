# SPDX-License-Identifier: GPL-2.0-only
# Step 2: removes --dry-run, so that the agent acts.
- op: test
  path: /spec/template/spec/containers/0/args/1
  value: --dry-run
- op: remove
  path: /spec/template/spec/containers/0/args/1
