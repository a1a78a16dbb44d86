# SPDX-License-Identifier: GPL-2.0-only
# kubectl apply -k dist/kubernetes. docs/kubernetes.md is the manual.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: pagepilot
resources:
  - namespace.yaml
  - daemonset.yaml

# Set newName to where you have pushed the image of `make image`.
images:
  - name: localhost/pagepilot
    newName: localhost/pagepilot
    newTag: 0.1.0

# Step 1 is a dry run. For step 2, in which the agent acts, uncomment act.yaml and apply again.
# Before deleting the DaemonSet, apply once with uninstall.yaml in place of act.yaml.
patches:
  # - {path: act.yaml, target: {kind: DaemonSet}}
  # - {path: uninstall.yaml, target: {kind: DaemonSet}}

configMapGenerator:
  - name: pagepilot-policy
    files:
      - policy.conf
    # A name that changed with the contents would restart every agent instead of reloading it.
    options:
      disableNameSuffixHash: true
