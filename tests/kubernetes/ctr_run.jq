# SPDX-License-Identifier: GPL-2.0-only
# Turns a pod's spec into the arguments of `ctr run`, as the kubelet and containerd's CRI plugin would
# on cgroup v2. $id is the container's ID, and $volumes the pod's directory of volumes.

# A setting that is not translated must not be left out unnoticed.
def only($known): (keys - $known) as $other | if $other == [] then . else error("untranslated: \($other)") end;

# Without these, a container has the runtime's default capabilities.
def default_capabilities:
	"CHOWN", "DAC_OVERRIDE", "FSETID", "FOWNER", "MKNOD", "NET_RAW", "SETGID", "SETUID", "SETFCAP",
	"SETPCAP", "NET_BIND_SERVICE", "SYS_CHROOT", "KILL", "AUDIT_WRITE";

def capabilities:
	(.add // []) as $add
	| ($add[] | "--cap-add=CAP_\(.)"),
	(select(.drop == ["ALL"]) | ([default_capabilities] - $add)[] | "--cap-drop=CAP_\(.)");

# ctr runs the image's user, which is root, and the guest has no SELinux.
def security:
	only(["runAsUser", "readOnlyRootFilesystem", "capabilities", "seccompProfile", "appArmorProfile", "seLinuxOptions"])
	| (.capabilities // {} | capabilities),
	(select(.readOnlyRootFilesystem) | "--read-only"),
	(select(.seccompProfile.type == "RuntimeDefault") | "--seccomp"),
	(select(.appArmorProfile.type != "Unconfined") | "--apparmor-default-profile=cri-containerd.apparmor.d");

def mount($pod):
	only(["name", "mountPath", "readOnly"])
	| .name as $name
	| ($pod.volumes[] | select(.name == $name) | .hostPath.path // "\($volumes)/kubernetes.io~configmap/\(.name)") as $source
	| "--mount=type=bind,src=\($source),dst=\(.mountPath),options=rbind:rprivate:\(if .readOnly then "ro" else "rw" end)";

. as $pod
| .containers[0]
| "--allow-new-privs", "--with-ns=cgroup:",
(select($pod.hostPID) | "--with-ns=pid:/proc/1/ns/pid"),
(.resources.limits.memory // empty | "--memory-limit=\(rtrimstr("Mi") | tonumber * 1048576)"),
(.securityContext // {} | security),
(.volumeMounts[] | mount($pod)),
.image, $id, (.command // ["pagepilot"])[], .args[]
