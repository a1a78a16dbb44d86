/* SPDX-License-Identifier: GPL-2.0-only */
/* The shared variables, and the programs that are not specific to one kind of event. */
#include "common.bpf.h"

const char LICENSE[] SEC("license") = "GPL";

const volatile struct probe_config probe_config = {};
__u32 tick_count = 0;
__u64 lost_events = 0;
struct hook_runs hook_runs[HOOK_RUNS_CPUS] = {};
__u64 last_wake_ns = 0;
__u64 last_announced_cgroup = 0;
__u64 agent_pid_namespace = 0;
__u32 agent_pid_level = 0;

/*
 * The agent runs this once to record its pid namespace, so that events carry pids from that
 * namespace.
 */
SEC("syscall")
int note_agent(void *context)
{
	struct task_struct *task = current_task();
	struct pid *pid = BPF_CORE_READ(task, thread_pid);

	agent_pid_level = BPF_CORE_READ(pid, level);
	agent_pid_namespace = (__u64)BPF_CORE_READ(agent_upid(pid), ns);
	return 0;
}

/*
 * Reports whether a file has a lease, and the state of its cache. Workers run this before they open
 * a file. They do not read /proc/locks instead, since that stalls all file locking while it is
 * read.
 */
SEC("syscall")
int inspect_inode(struct inode_query *query)
{
	struct file *file = current_file(query->fd);
	struct inode *inode = BPF_CORE_READ(file, f_inode);
	struct address_space *mapping;
	struct bdi_key bdi;

	if (!inode)
		return 1;
	query->leased = inode_has_lease(inode);
	/*
	 * On overlayfs the pages belong to the underlying file, which can be reached only from a
	 * file that is really open. For an O_PATH descriptor, use the overlay's own file.
	 */
	file = real_file(file) ?: file;
	mapping = BPF_CORE_READ(file, f_mapping);
	query->layer_magic = BPF_CORE_READ(file, f_inode) == inode ?
				     0 :
				     BPF_CORE_READ(file, f_inode, i_sb, s_magic);
	name_bdi(&bdi, inode_bdi(BPF_CORE_READ(mapping, host)));
	__builtin_memcpy(query->bdi, bdi.name, sizeof(query->bdi));
	query->ino = BPF_CORE_READ(mapping, host, i_ino);
	query->cached_pages = BPF_CORE_READ(mapping, nrpages);
	query->page_locked =
		!!(folio_flags(cached_folio(mapping, query->page)) & page_flag(PG_locked));
	return 0;
}

SEC("iter/task_file")
int list_open_files(struct bpf_iter__task_file *context)
{
	struct open_file row = { .fd = context->fd };
	struct task_struct *task = context->task;
	struct file *file = context->file;
	struct backing_dev_info *bdi;
	struct inode *inode;

	if (!task || !file)
		return 0;
	row.ino = BPF_CORE_READ(file, f_inode, i_ino);
	file = real_file(untyped(file));
	inode = BPF_CORE_READ(file, f_mapping, host);
	if (!inode_is(inode, S_IFREG) && !inode_is(inode, S_IFBLK))
		return 0;
	bdi = inode_bdi(inode);
	name_bdi((struct bdi_key *)row.bdi, bdi);
	if (!row.bdi[0])
		return 0;
	row.inode_id = inode_id_of(inode);
	row.cookie = cookie_of(file, row.inode_id);
	row.pid = visible_pid(task);
	row.max_pages = BPF_CORE_READ(file, f_ra.ra_pages);
	row.request_pages = BPF_CORE_READ(bdi, io_pages);
	row.window_start = BPF_CORE_READ(file, f_ra.start);
	row.window_pages = BPF_CORE_READ(file, f_ra.size);
	row.async_pages = BPF_CORE_READ(file, f_ra.async_size);
	row.flags = file_flags(file) | file_traits(file);
	bpf_seq_write(context->meta->seq, &row, sizeof(row));
	return 0;
}
