# SPDX-License-Identifier: GPL-2.0-only
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: pagepilot
  labels:
    app.kubernetes.io/name: pagepilot
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: pagepilot
  # An agent that fails within this time stops the rollout.
  minReadySeconds: 10
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 10%
      maxSurge: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: pagepilot
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9477"
    spec:
      nodeSelector:
        kubernetes.io/os: linux
      # Nodes that are set aside for databases usually have a taint.
      tolerations:
        - operator: Exists
          effect: NoSchedule
      # Names come from the node's own files, so the agent never calls the API server.
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The BPF programs report the host's pids, and files are reached through /proc/PID.
      hostPID: true
      # Restoring the windows of open files takes up to 30 s if their disks hang.
      terminationGracePeriodSeconds: 60
      containers:
        - name: pagepilot
          image: localhost/pagepilot:0.1.0
          args:
            - run
            - --dry-run
            # Stand by while an old pod, or the systemd service, still runs on the node.
            - --wait-for-lock
            - --host-root=/host
            - --metrics=:9477
          ports:
            - name: metrics
              containerPort: 9477
          # Prefetched pages are charged to the pod that reads them, not to this one. There is no
          # CPU limit, since a throttled agent falls behind the readers that it prefetches for.
          resources:
            requests:
              cpu: 50m
              memory: 96Mi
            limits:
              memory: 512Mi
          # The agent does not answer while it undoes an old journal and loads its BPF programs, at
          # its start or after a standby. So it is restarted only after a minute of silence.
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 7
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 5
            timeoutSeconds: 3
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsUser: 0
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
              add:
                # To leave the container's cgroup namespace, for which a pod has no setting. It
                # is also needed to load BPF programs, and to open a program's mapped files.
                - SYS_ADMIN
                # To reach a program's open files, and the host's cgroup tree through /proc.
                - SYS_PTRACE
                # To open any user's file, and to join a cgroup that was delegated to a user.
                - DAC_OVERRIDE
                # To name the cgroup of a process that has ended, with open_by_handle_at(2).
                - DAC_READ_SEARCH
                # For workers to become the user nobody, and for the agent to signal them later.
                - SETUID
                - SETGID
                - KILL
                # For workers to list any user's directory without changing its access time.
                - FOWNER
                # To exempt workers from the OOM killer. A worker joins its reader's cgroup, and
                # the kubelet has the whole cgroup killed along with any process in it.
                - SYS_RESOURCE
            seccompProfile:
              type: RuntimeDefault
            # The default profile forbids writing to /sys, and access to the host's processes.
            appArmorProfile:
              type: Unconfined
            # SELinux's default type for containers forbids the same.
            seLinuxOptions:
              type: spc_t
          volumeMounts:
            # No subPath: the kubelet would never update the file.
            - name: policy
              mountPath: /etc/pagepilot/policy.d
              readOnly: true
            - name: state
              mountPath: /run/pagepilot
            - name: history
              mountPath: /var/lib/pagepilot
            - name: bdi
              mountPath: /sys/devices/virtual/bdi
            - name: pod-names
              mountPath: /host/var/log/pods
              readOnly: true
            - name: container-names
              mountPath: /host/var/log/containers
              readOnly: true
      volumes:
        - name: policy
          configMap:
            name: pagepilot-policy
        # The undo journal and the lock. They must outlive the pod, but not the boot.
        - name: state
          hostPath:
            path: /run/pagepilot
            type: DirectoryOrCreate
        # The history, which outlives the boot too.
        - name: history
          hostPath:
            path: /var/lib/pagepilot
            type: DirectoryOrCreate
        # Each device's read_ahead_kb and dirty limit. The rest of /sys stays read-only.
        - name: bdi
          hostPath:
            path: /sys/devices/virtual/bdi
            type: Directory
        # The names of pods and containers are in the names of their logs. No log is opened.
        - name: pod-names
          hostPath:
            path: /var/log/pods
            type: DirectoryOrCreate
        - name: container-names
          hostPath:
            path: /var/log/containers
            type: DirectoryOrCreate
