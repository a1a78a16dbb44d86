/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Names what a thread is about to wait for, when it queues a read: the file of its readahead
 * window, the name that it is looking up, or the directory that it is listing.
 */
#include "walks.h"
#include "reads.bpf.h"
#include "walk_events.h"
#include "watched_disks.bpf.h"

/*
 * Windows are reported only until this much of a file has been read; after that it counts as a
 * stream.
 */
#define HEAD_BYTES (16U << 20)
/*
 * If a thread's wait for a miss was shorter than this, the event is sent without waking the agent.
 */
#define PROMPT_WAIT_NS 40000

/*
 * One miss can queue many reads. To report it once, a hash of the latest miss of each kind is kept.
 */
struct thread_misses {
	__u64 window;
	__u64 metadata;
	__u64 waited_ns; /* thread_io.waited_ns at its last event */
};

struct miss_draft {
	struct path_miss_event event;
	struct path_names names;
	__u64 in_use;
};

struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct thread_misses);
} thread_misses SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct miss_draft);
} miss_drafts SEC(".maps");

struct miss {
	const struct path *path;
	struct backing_dev_info *bdi;
	const unsigned char *sought;
	__u64 wait_ns;
	__u32 sought_length;
	__u32 kind;
	__u32 start_byte;
	__u32 end_byte;
};

/*
 * Linux 6.3 changed the capability set from two 32-bit words to one 64-bit word, so it is read as
 * raw memory.
 */
static __always_inline __u64 capabilities_of(const struct cred___walks *cred)
{
	return read_word(__builtin_preserve_access_index(&cred->cap_effective));
}

/* Uses real_cred, because overlayfs replaces task->cred with that of its mounter while it reads. */
static __outlined __u64 access_id_of(const struct task_struct *any)
{
	const struct task_struct___walks *task = (const void *)any;
	const struct cred___walks *cred = BPF_CORE_READ(task, real_cred);
	__u64 id = mix(BPF_CORE_READ(cred, fsuid.val), (__u64)BPF_CORE_READ(cred, group_info));

	id = mix(mix(id, BPF_CORE_READ(cred, fsgid.val)), capabilities_of(cred));
	id = mix(mix(id, (__u64)BPF_CORE_READ(cred, user_ns)), (__u64)BPF_CORE_READ(task, cgroups));
	id = mix(id, (__u64)BPF_CORE_READ(task, fs, root.mnt));
	return mix(id, (__u64)BPF_CORE_READ(task, fs, root.dentry));
}

static __outlined void identify_walker(struct walker_identity *walker, const struct path *path)
{
	struct mount___walks *mount = (void *)outer(BPF_CORE_READ(path, mnt), struct mount, mnt);
	struct task_struct *task = current_task();
	const struct cred___walks *cred =
		BPF_CORE_READ((struct task_struct___walks *)task, real_cred);

	*walker = (struct walker_identity){ .cgroup_id = bpf_get_current_cgroup_id(),
					    .access_id = access_id_of(task),
					    .mount_id = BPF_CORE_READ(mount, mnt_id),
					    .uid = BPF_CORE_READ(cred, fsuid.val),
					    .gid = BPF_CORE_READ(cred, fsgid.val),
					    .capabilities = capabilities_of(cred) };
	walker->lineage[0] = visible_pid(task);
	for (int i = 1; i < LINEAGE_MAX; i++) {
		task = BPF_CORE_READ(task, real_parent);
		if (access_id_of(task) != walker->access_id)
			break;
		walker->lineage[i] = visible_pid(task);
	}
}

static __always_inline void send_miss(const struct miss *miss)
{
	struct task_struct *task = current_task();
	struct path_miss_event *event;
	struct miss_draft *draft;
	__u32 zero = 0;
	__u64 used;

	draft = bpf_map_lookup_elem(&miss_drafts, &zero);
	if (!draft || __sync_lock_test_and_set(&draft->in_use, true))
		return;
	event = &draft->event;
	identify_walker(&event->walker, miss->path);
	event->wait_ns = miss->wait_ns;
	event->kind = miss->kind;
	event->start_byte = miss->start_byte;
	event->end_byte = miss->end_byte;
	BPF_CORE_READ_STR_INTO(&event->comm, task, group_leader, comm);
	name_bdi((struct bdi_key *)event->bdi, miss->bdi);
	/*
	 * The name is followed by the rest of the path, so it is cut to its length below. A failed
	 * read leaves zeros.
	 */
	bpf_probe_read_kernel_str(event->sought, sizeof(event->sought), miss->sought);
	used = *(volatile __u32 *)&miss->sought_length;
	event->sought[used % sizeof(event->sought)] = '\0';
	used = name_dentry(&draft->names, miss->path);
	if (draft->names.whole)
		send_event(event, EVENT_PATH_MISS, sizeof(*event) + used,
			   !miss->wait_ns || miss->wait_ns >= PROMPT_WAIT_NS);
	draft->in_use = false;
}

static __always_inline bool is_new(__u64 *latest, __u64 hash)
{
	bool differs = *latest != hash;

	*latest = hash;
	return differs;
}

static __always_inline bool find_window(struct thread_misses *latest, struct miss *miss)
{
	const struct read_operation *operation = current_operation(0);
	const __u32 head_pages = HEAD_BYTES >> probe_config.page_shift;
	const struct window_event *window;
	const struct file_record *record;
	struct file *file;

	if (!operation)
		return false;
	window = &operation->window;
	if (!window->file_id || window->trigger > TRIGGER_FAULT || window->start >= head_pages ||
	    (window->flags & WINDOW_PROGRAM) ||
	    (window->start && !(window->flags & WINDOW_STATEFUL)) ||
	    !is_new(&latest->window, window->file_id + window->start))
		return false;
	record = bpf_map_lookup_elem(&read_files, &window->file_id);
	if (!record || record->counters.fetched_pages >= head_pages)
		return false;
	file = record->file;
	if (BPF_CORE_READ(file, f_flags) & __FMODE_EXEC)
		return false;
	miss->kind = MISS_DATA;
	miss->path = file_user_path(file);
	miss->bdi = inode_bdi(BPF_CORE_READ(file, f_mapping, host));
	miss->start_byte = window->start << probe_config.page_shift;
	miss->end_byte = (window->start + (window->pages < head_pages ? window->pages : head_pages))
			 << probe_config.page_shift;
	return true;
}

static __always_inline bool find_metadata(struct thread_misses *latest, struct miss *miss)
{
	struct task_struct___walks *task = (void *)current_task();
	struct nameidata *lookup = BPF_CORE_READ(task, nameidata);
	const struct dentry___walks *directory;
	const struct path *path;
	struct inode *inode;
	__u64 name = 0;

	if (lookup) {
		miss->kind = MISS_LOOKUP;
		miss->sought = BPF_CORE_READ(lookup, last.name);
		miss->sought_length = BPF_CORE_READ(lookup, last.len);
		path = __builtin_preserve_access_index(&lookup->path);
		/* A qstr begins with the name's hash and length. */
		name = read_word(__builtin_preserve_access_index(&lookup->last));
	} else {
		struct file *file = current_file(syscall_argument(0));

		miss->kind = MISS_LISTING;
		path = __builtin_preserve_access_index(&file->f_path);
	}
	directory = (const void *)BPF_CORE_READ(path, dentry);
	inode = BPF_CORE_READ(directory, d_inode);
	if (!inode_is(inode, S_IFDIR) || !is_new(&latest->metadata, mix((__u64)directory, name)))
		return false;
	miss->path = path;
	/* overlayfs has no bdi of its own, so the disk's stands for it. */
	if (BPF_CORE_READ(inode, i_sb, s_magic) != OVERLAYFS_SUPER_MAGIC)
		miss->bdi = inode_bdi(inode);
	return true;
}

SEC("tp_btf/block_bio_queue")
int BPF_PROG(path_missed, struct bio *bio)
{
	struct task_struct *task = bpf_get_current_task_btf();
	bool metadata = bio->bi_opf & request_flag(__REQ_META);
	struct thread_misses *latest;
	struct miss miss = {};
	struct thread_io *io;
	struct bdi_key bdi;

	if ((bio->bi_opf & REQ_OP_MASK) != REQ_OP_READ || (task->flags & PF_KTHREAD))
		return 0;
	io = current_io();
	if (!io || io->is_worker || !(metadata || io->in_window))
		return 0;
	latest = bpf_task_storage_get(&thread_misses, task, NULL, BPF_LOCAL_STORAGE_GET_F_CREATE);
	if (!latest)
		return 0;
	miss.bdi = BPF_CORE_READ(bio, bi_bdev, bd_disk, bdi);
	if (!(io->in_window && find_window(latest, &miss)) &&
	    !(metadata && find_metadata(latest, &miss)))
		return 0;
	name_bdi(&bdi, miss.bdi);
	if (!device_in_scope(&bdi) || !current_in_scope() || current_is_prefetcher())
		return 0;
	miss.wait_ns = io->waited_ns - latest->waited_ns;
	latest->waited_ns = io->waited_ns;
	send_miss(&miss);
	return 0;
}
