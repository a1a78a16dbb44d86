/* SPDX-License-Identifier: GPL-2.0-only */
/* What every program shares: the ring buffer, the scope, and names for kernel objects. */
#pragma once

#include "kernel.bpf.h"

#include "hook_runs.h"
#include "probe_abi.h"
#include "read_events.h"

/*
 * The least time between wake-ups of the agent. The urgent interval applies to events that it must
 * act on quickly, such as misses that prefetch may serve, and the routine one to all others.
 */
#define URGENT_WAKE_NS 4000000
#define ROUTINE_WAKE_NS 200000000
#define CGROUP_MAX_DEPTH 32
#define NAME_BYTES 256
#define PATH_MAX_STEPS 2048

/* Defined in common.bpf.c. */
extern const volatile struct probe_config probe_config;
extern __u64 lost_events;
extern struct hook_runs hook_runs[HOOK_RUNS_CPUS];
extern __u64 last_wake_ns;
extern __u64 last_announced_cgroup;
extern __u64 agent_pid_namespace;
extern __u32 agent_pid_level;

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, RING_BYTES);
} ring __weak SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, SCOPE_MAX);
	__type(key, struct bdi_key);
	__type(value, __u8);
} scope_devices __weak SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, SCOPE_MAX);
	__type(key, __u64);
	__type(value, __u8);
} scope_pids __weak SEC(".maps"), scope_cgroups __weak SEC(".maps");

static __always_inline void count_loss(void)
{
	__sync_fetch_and_add(&lost_events, 1);
}

#define count_run(program) \
	(hook_runs[bpf_get_smp_processor_id() % HOOK_RUNS_CPUS].runs[HOOK_##program]++)

/*
 * Fills in the struct event at the start of @record, and sends the record. Returns false, and
 * counts a lost event, if the ring buffer is full.
 */
static __always_inline bool send_event(void *record, __u16 type, __u64 size, bool urgent)
{
	__u64 now_ns = bpf_ktime_get_ns(), quiet_ns = now_ns - last_wake_ns;
	__u64 flags = BPF_RB_NO_WAKEUP;

	*(struct event *)record = (struct event){ .type = type, .size = size, .time_ns = now_ns };
	if (quiet_ns > ROUTINE_WAKE_NS ||
	    (quiet_ns > URGENT_WAKE_NS &&
	     (urgent || bpf_ringbuf_query(&ring, BPF_RB_AVAIL_DATA) > RING_BYTES / 8))) {
		last_wake_ns = now_ns;
		flags = BPF_RB_FORCE_WAKEUP;
	}
	if (!bpf_ringbuf_output(&ring, record, size, flags))
		return true;
	count_loss();
	return false;
}

static __always_inline __u64 mix(__u64 seed, __u64 value)
{
	value = (seed ^ value) * 0x9e3779b97f4a7c15ULL;
	value = (value ^ value >> 32) * 0xd6e8feb86659fd93ULL;
	return (value ^ value >> 32) + probe_config.salt;
}

/* Kernel addresses get reused, so each ID also hashes fields that would differ after reuse. */
static __always_inline __u64 hash_inode(const void *address, __u64 ino, __u64 device,
					__u32 generation)
{
	return mix(mix(mix(probe_config.salt, (__u64)address), ino), device << 32 | generation);
}

static __always_inline __u64 inode_id_of(const struct inode *inode)
{
	return hash_inode(inode, BPF_CORE_READ(inode, i_ino), BPF_CORE_READ(inode, i_sb, s_dev),
			  BPF_CORE_READ(inode, i_generation));
}

/*
 * Returns the ID of the inode that owns @folio, which must be a hook's own typed pointer. That
 * allows plain loads in place of five helper calls, which matters to a hook that runs for each
 * page.
 */
static __always_inline __u64 inode_id_of_folio(const struct folio *folio)
{
	const struct inode *inode = folio->mapping->host;

	return hash_inode(untyped(inode), inode->i_ino, inode->i_sb->s_dev, inode->i_generation);
}

static __always_inline __u64 cookie_of(const struct file *file, __u64 inode_id)
{
	return mix(inode_id, (__u64)file);
}

static __always_inline __u64 process_id_of(const struct task_struct *task)
{
	return mix(BPF_CORE_READ(task, tgid), BPF_CORE_READ(task, group_leader, start_time));
}

/*
 * A process has a pid at each level of nested pid namespaces. Returns the one at the agent's level.
 */
static __always_inline struct upid *agent_upid(struct pid *pid)
{
	char *numbers = (char *)__builtin_preserve_access_index(&pid->numbers);

	return (struct upid *)(numbers + agent_pid_level * bpf_core_type_size(struct upid));
}

/* The process's number as the agent sees it, or 0 outside the agent's pid namespace. */
static __always_inline __u32 visible_pid(const struct task_struct *task)
{
	struct pid *pid = BPF_CORE_READ(task, group_leader, thread_pid);
	struct upid *number = agent_upid(pid);

	if (BPF_CORE_READ(pid, level) < agent_pid_level ||
	    (__u64)BPF_CORE_READ(number, ns) != agent_pid_namespace)
		return 0;
	return BPF_CORE_READ(number, nr);
}

/* Leaves the key empty for a file without a bdi, as on tmpfs. */
static __always_inline void name_bdi(struct bdi_key *key, const struct backing_dev_info *bdi)
{
	__builtin_memset(key, 0, sizeof(*key));
	bpf_core_read_str(key->name, sizeof(key->name), &bdi->dev_name);
}

static __always_inline bool device_in_scope(const struct bdi_key *key)
{
	return key->name[0] &&
	       (!probe_config.scope_devices || bpf_map_lookup_elem(&scope_devices, key));
}

static long match_cgroup_level(__u32 level, void *found)
{
	__u64 id = bpf_get_current_ancestor_cgroup_id(level);

	if (id && bpf_map_lookup_elem(&scope_cgroups, &id))
		*(bool *)found = true;
	return !id;
}

static __always_inline bool current_in_scope(void)
{
	bool found = !probe_config.scope_pids && !probe_config.scope_cgroups;

	if (probe_config.scope_pids) {
		__u64 pid = visible_pid(current_task());

		found = bpf_map_lookup_elem(&scope_pids, &pid);
	}
	if (probe_config.scope_cgroups && !found)
		bpf_loop(CGROUP_MAX_DEPTH, match_cgroup_level, &found, 0);
	return found;
}

static __always_inline __u32 file_flags(const struct file *file)
{
	__u32 mode = BPF_CORE_READ(file, f_mode);

	return (mode & FMODE_RANDOM ? FILE_HINT_RANDOM : 0) |
	       (mode & FMODE_NOREUSE ? FILE_HINT_NOREUSE : 0) |
	       (mode & FMODE_WRITE ? FILE_WRITABLE : 0);
}

/* Returns the FILE_* flags that are costlier to read than file_flags(), and seldom change. */
static __always_inline __u32 file_traits(const struct file *file)
{
	struct inode *inode = BPF_CORE_READ(file, f_inode);

	return (BPF_CORE_READ(file, f_op, flush) ? FILE_FLUSHES : 0) |
	       (inode_has_lease(inode) ? FILE_LEASED : 0) |
	       (inode_is(inode, S_IFBLK) ? FILE_BLOCK_DEVICE : 0);
}

/* A path as events carry it. It lives in a map, since it is too large for the stack. */
struct path_names {
	char text[EVENT_PATH_BYTES + NAME_BYTES];
	__u64 used;
	__u64 whole;
	struct dentry *dentry;
	struct mount *mount;
};

static long name_one_component(__u32 step, struct path_names **context)
{
	struct path_names *names = *context;
	struct dentry *dentry = names->dentry, *parent = BPF_CORE_READ(dentry, d_parent);
	struct mount *mount = names->mount;
	const unsigned char *name;
	__u64 used;
	long length;

	if (dentry == BPF_CORE_READ(mount, mnt.mnt_root) || dentry == parent) {
		names->dentry = BPF_CORE_READ(mount, mnt_mountpoint);
		names->mount = BPF_CORE_READ(mount, mnt_parent);
		names->whole = names->mount == mount;
		return names->whole;
	}
	name = BPF_CORE_READ(dentry, d_name.name);
	/*
	 * Make no call between this bounds check and the use of `used`. A call would spill the
	 * value to the stack, and 6.1's verifier forgets the bound of a spilled copy.
	 */
	used = names->used;
	if (used >= EVENT_PATH_BYTES)
		return 1;
	length = bpf_probe_read_kernel_str(names->text + used, NAME_BYTES, name);
	if (length <= 0)
		return 1;
	names->used = used + length;
	names->dentry = parent;
	return 0;
}

/*
 * Writes the components of @path, within its mount namespace, to names->text. Returns the bytes
 * used.
 */
static __always_inline __u64 name_dentry(struct path_names *names, const struct path *path)
{
	__u64 used;

	names->used = 0;
	names->whole = false;
	names->dentry = BPF_CORE_READ(path, dentry);
	names->mount = outer(BPF_CORE_READ(path, mnt), struct mount, mnt);
	bpf_loop(PATH_MAX_STEPS, name_one_component, &names, 0);
	used = *(volatile __u64 *)&names->used;
	if (used >= sizeof(names->text))
		used = 0;
	/*
	 * Without this barrier the compiler moves the bounds check later and applies it to a copy
	 * of `used`. 6.1's verifier then treats the original as unbounded, and rejects the program.
	 */
	barrier_var(used);
	return used;
}

static __always_inline __u64 name_path(struct path_names *names, const struct file *file)
{
	return name_dentry(names, file_user_path(file));
}
