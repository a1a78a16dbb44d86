/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Ties cache misses to the program that caused them. execve tags the task and fork passes the tag
 * on, but nothing is sent until a tagged task reads from a disk, so a warm start sends nothing.
 */
#include "history.bpf.h"
#include "arguments.bpf.h"
#include "reads.bpf.h"

#define RUNS_MAX 4096
/* A task announces at most this many files in 2^36 ns, which is about a minute. */
#define TASK_FILES_MAX 16384
#define TASK_FILES_SLOT_SHIFT 36
/*
 * Any of a task's first files could start a replay, so the events for this many files wake the
 * agent at once.
 */
#define URGENT_FILES 64
/* Faults are noted for this long after execve. */
#define START_NS 60000000000ULL

struct program_tag {
	__u64 exec_id;
	__u64 exec_ns;
	__u64 last_window; /* identifies the latest window, so that only its first folio counts */
	/*
	 * The epoch (see announced_runs) of the run that this task has been reported as a member
	 * of. It is 0 until the task is first reported.
	 */
	__u64 member_of;
	__u32 owner; /* the tgid that called execve */
	__u32 files;
	__u32 files_slot;
	__u16 script;
	__u16 variant;
};

struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct program_tag);
} program_tags SEC(".maps");

/*
 * Maps each run_id and exec_id that has been sent to the agent to the time of sending, called the
 * epoch. The epoch is part of the keys of run_files, so deleting a run here causes all its files to
 * be announced again.
 */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, RUNS_MAX);
	__type(key, __u64);
	__type(value, __u64);
} announced_runs SEC(".maps");

/*
 * A buffer for building an event that ends in a path. The event's fixed part is placed at the end
 * of @head, so that @names follows it directly.
 */
struct run_draft {
	char head[sizeof(struct run_file_event)];
	struct path_names names;
};

#define draft_event(draft, type) ((type *)((draft)->head + sizeof((draft)->head) - sizeof(type)))

/*
 * One buffer for each CPU is enough: only program_read uses it, and the kernel never nests a BPF
 * program within itself on one CPU.
 */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct run_draft);
} run_drafts SEC(".maps");

static __always_inline struct program_tag *tag_of(struct task_struct *task, __u64 create)
{
	return bpf_task_storage_get(&program_tags, task, NULL, create);
}

static __always_inline void send_exit(const struct program_tag *tag, const struct task_struct *task)
{
	struct run_exit_event event = { .exec_id = tag->exec_id };

	if (tag->owner != (__u32)task->tgid ||
	    !bpf_map_lookup_elem(&announced_runs, &event.exec_id))
		return;
	/*
	 * Delete the key, since keys of ended programs would otherwise push those of long-running
	 * services out of the LRU map.
	 */
	bpf_map_delete_elem(&announced_runs, &event.exec_id);
	send_event(&event, EVENT_RUN_EXIT, sizeof(event), true);
}

/*
 * Only 16 bits of each hash leave the kernel. That is too few to recover a long argument from, but
 * enough to test a guess at a short one.
 */
SEC("tp_btf/sched_process_exec")
int BPF_PROG(program_started, struct task_struct *task)
{
	struct task_struct___history *self = (void *)current_task();
	struct dentry___history *folder = (void *)BPF_CORE_READ(self, fs, pwd.dentry);
	struct program_tag *tag = tag_of(task, BPF_LOCAL_STORAGE_GET_F_CREATE);
	__u64 now_ns = bpf_ktime_get_ns();
	const struct argument_walk *walk = hash_arguments();

	if (!tag || !walk)
		return 0;
	send_exit(tag, task);
	*tag = (struct program_tag){
		.exec_id = mix(now_ns, task->tgid),
		.exec_ns = now_ns,
		.owner = task->tgid,
		.script = walk->operands[0],
		.variant = stable_mix(walk->operands[1], BPF_CORE_READ(folder, d_inode, i_ino)),
	};
	return 0;
}

SEC("tp_btf/sched_process_fork")
int BPF_PROG(program_forked, struct task_struct *parent, struct task_struct *child)
{
	struct program_tag *tag = tag_of(parent, 0), *copy;

	copy = tag ? tag_of(child, BPF_LOCAL_STORAGE_GET_F_CREATE) : NULL;
	if (copy) {
		*copy = *tag;
		copy->member_of = 0;
	}
	return 0;
}

SEC("tp_btf/sched_process_exit")
int BPF_PROG(program_ended, struct task_struct *task)
{
	struct task_struct___history *self = (void *)current_task();
	struct program_tag *tag = tag_of(task, 0);

	if (tag && !BPF_CORE_READ(self, signal, live.counter))
		send_exit(tag, task);
	return 0;
}

/* Adds the bitmap @pages to the group that holds page @index. */
static __always_inline void note_faulted_pages(__u64 exec_id, __u64 inode_id, __u64 index,
					       __u64 pages)
{
	__u64 key = faulted_key(exec_id, inode_id, index);
	__u64 *bits = bpf_map_lookup_elem(&faulted_pages, &key);

	if (bits)
		*bits |= pages;
	else
		bpf_map_update_elem(&faulted_pages, &key, &pages, BPF_NOEXIST);
}

/*
 * Returns the current task's exec_id if its program is starting and has missed the cache, in any of
 * its threads or forks. Otherwise, as for a warm start, returns 0.
 */
static __always_inline __u64 cold_start_exec_id(void)
{
	struct program_tag *tag = tag_of(bpf_get_current_task_btf(), 0);
	__u64 exec_id = tag ? tag->exec_id : 0;

	if (!tag || !(tag->member_of || bpf_map_lookup_elem(&announced_runs, &exec_id)))
		return 0;
	return bpf_ktime_get_ns() - tag->exec_ns > START_NS ? 0 : exec_id;
}

static __always_inline void note_fault(const struct address_space *mapping, __u64 index)
{
	__u64 exec_id = cold_start_exec_id();

	if (exec_id)
		note_faulted_pages(exec_id, inode_id_of(mapping_host(mapping)), index,
				   1ULL << index % GROUP_PAGES);
}

/* Whether unmapping marks the area's accessed pages as referenced: vma_has_recency(). */
static __always_inline bool records_use(struct vm_area_struct *area)
{
	return !(BPF_CORE_READ(area, vm_flags) & (VM_RAND_READ | VM_SEQ_READ)) &&
	       !(BPF_CORE_READ(area, vm_file, f_mode) & FMODE_NOREUSE);
}

/*
 * Notes the cached pages from @first to @last, which a fault has mapped. They are 16 by default, so
 * only the groups at the two ends are noted. Where unmapping will mark them as referenced, a note
 * would only push others out of the map.
 */
static __always_inline void note_fault_around(struct address_space *mapping, __u64 first,
					      __u64 last)
{
	__u64 from_first = ~0ULL << first % GROUP_PAGES;
	__u64 to_last = ~0ULL >> (GROUP_PAGES - 1 - last % GROUP_PAGES);
	__u64 exec_id = cold_start_exec_id(), inode_id;
	struct vm_area_struct *area;

	if (!exec_id)
		return;
	/* Any VMA of the file stands for the rest, since a search would slow every fault. */
	area = any_mapping_area(mapping);
	if (!area || records_use(area))
		return;
	inode_id = inode_id_of(mapping_host(mapping));
	if (first / GROUP_PAGES == last / GROUP_PAGES)
		from_first &= to_last;
	else
		note_faulted_pages(exec_id, inode_id, last, to_last);
	note_faulted_pages(exec_id, inode_id, first, from_first);
}

/* These two tracepoints exist since Linux 6.12. Earlier kernels use the fentry hooks below. */

SEC("tp_btf/mm_filemap_fault")
int BPF_PROG(program_faulted, struct address_space *mapping, unsigned long index)
{
	note_fault(mapping, index);
	return 0;
}

SEC("tp_btf/mm_filemap_map_pages")
int BPF_PROG(program_mapped, struct address_space *mapping, unsigned long first, unsigned long last)
{
	note_fault_around(mapping, first, last);
	return 0;
}

SEC("fentry/filemap_fault")
int BPF_PROG(enter_program_fault, struct vm_fault *fault)
{
	note_fault(BPF_CORE_READ(fault, vma, vm_file, f_mapping), BPF_CORE_READ(fault, pgoff));
	return 0;
}

SEC("fentry/filemap_map_pages")
int BPF_PROG(enter_program_map, struct vm_fault *fault, unsigned long first, unsigned long last)
{
	note_fault_around(BPF_CORE_READ(fault, vma, vm_file, f_mapping), first, last);
	return 0;
}

/*
 * Returns the current task's tag, and makes one if needed. An io_uring thread copies the tag of its
 * process. A task that started before the agent is identified by its cgroup and executable.
 */
static __always_inline struct program_tag *current_tag(void)
{
	struct task_struct___history *self = (void *)current_task();
	struct task_struct *task = bpf_get_current_task_btf();
	struct program_tag *tag = tag_of(task, BPF_LOCAL_STORAGE_GET_F_CREATE), *leader;

	if (!tag || tag->exec_id)
		return tag;
	leader = tag_of(task->group_leader, 0);
	if (leader && leader->exec_id)
		*tag = *leader;
	else
		tag->exec_id = mix(bpf_get_current_cgroup_id(),
				   inode_id_of(BPF_CORE_READ(self, mm, exe_file, f_inode)));
	return tag;
}

/* Sends the event in the last @size bytes of @draft's head, followed by the names in @path. */
static __always_inline bool send_with_path(struct run_draft *draft, __u64 size, __u16 type,
					   const struct path *path, bool urgent)
{
	__u64 used = name_dentry(&draft->names, path);

	return draft->names.whole &&
	       send_event(draft->head + sizeof(draft->head) - size, type, size + used, urgent);
}

static __always_inline bool has_foreign_root(struct task_struct___history *task)
{
	struct task_struct___history *init =
		BPF_CORE_READ(task, thread_pid, numbers[0].ns, child_reaper);

	return BPF_CORE_READ(task, fs, root.dentry) != BPF_CORE_READ(init, fs, root.dentry);
}

/* Announces the run to the agent. Returns the time of the announcement, or 0 if it failed. */
static __always_inline __u64 announce_run(struct run_draft *draft, const struct program_tag *tag,
					  __u64 run_id)
{
	struct task_struct___history *self = (void *)current_task();
	struct run_event *event = draft_event(draft, struct run_event);
	struct run_root_event *root = draft_event(draft, struct run_root_event);
	struct fs_struct___history *fs = BPF_CORE_READ(self, fs);
	__u64 now_ns = bpf_ktime_get_ns(), exec_id = tag->exec_id;

	event->run_id = run_id;
	event->exec_id = exec_id;
	event->exec_ns = tag->exec_ns;
	event->cgroup_id = bpf_get_current_cgroup_id();
	event->pid = visible_pid(current_task());
	event->uid = BPF_CORE_READ(self, cred, euid.val);
	event->gid = BPF_CORE_READ(self, cred, egid.val);
	event->script = tag->script;
	event->variant = tag->variant;
	if (!send_with_path(draft, sizeof(*event), EVENT_RUN,
			    file_user_path(BPF_CORE_READ(self, mm, exe_file)), false))
		return 0;
	root->run_id = run_id;
	root->flags = has_foreign_root(self) ? RUN_ROOT_FOREIGN : 0;
	root->reserved = 0;
	if (!send_with_path(draft, sizeof(struct run_root_event), EVENT_RUN_ROOT,
			    __builtin_preserve_access_index(&fs->root), false))
		return 0;
	bpf_map_update_elem(&announced_runs, &exec_id, &now_ns, BPF_ANY);
	bpf_map_update_elem(&announced_runs, &run_id, &now_ns, BPF_ANY);
	return now_ns;
}

static __always_inline void announce_member(struct program_tag *tag, __u64 run_id, __u64 epoch)
{
	struct run_member_event event = { .run_id = run_id };

	if (tag->member_of == epoch)
		return;
	tag->member_of = epoch;
	event.pid = visible_pid(current_task());
	send_event(&event, EVENT_RUN_MEMBER, sizeof(event), false);
}

static __always_inline bool over_file_limit(struct program_tag *tag)
{
	__u32 slot = bpf_ktime_get_ns() >> TASK_FILES_SLOT_SHIFT;

	if (slot != tag->files_slot) {
		tag->files_slot = slot;
		tag->files = 0;
	}
	return ++tag->files > TASK_FILES_MAX;
}

/* Returns the file in which the current task is reading a window, or NULL if it is not in scope. */
static __always_inline struct file *file_being_read(const struct read_operation *operation)
{
	__u64 file_id = operation->window.file_id;
	struct file_record *record;

	if (operation->window.trigger == TRIGGER_PREFETCH)
		return file_by_descriptor(syscall_argument(0), operation->mapping);
	record = bpf_map_lookup_elem(&read_files, &file_id);
	return record ? record->file : NULL;
}

static __always_inline void announce_run_file(struct run_draft *draft, struct program_tag *tag,
					      const struct read_operation *operation, __u64 run_id,
					      __u64 key)
{
	struct task_struct___history *self = (void *)current_task();
	struct run_file_event *event = draft_event(draft, struct run_file_event);
	struct inode *inode = mapping_host(operation->mapping);
	struct run_file_record fresh = { .mapping = operation->mapping,
					 .inode_id = inode_id_of(inode) };
	struct file *file = file_being_read(operation);

	name_bdi((struct bdi_key *)event->bdi, inode_bdi(inode));
	if (!file || !inode_is(inode, S_IFREG) || !device_in_scope((struct bdi_key *)event->bdi) ||
	    over_file_limit(tag))
		return;
	event->run_id = run_id;
	event->record = key;
	event->cgroup_id = bpf_get_current_cgroup_id();
	event->index = operation->window.index;
	event->pid = visible_pid(current_task());
	event->uid = BPF_CORE_READ(self, cred, fsuid.val);
	event->flags = BPF_CORE_READ(file, f_mode) & FMODE_WRITE ? RUN_FILE_WRITABLE : 0;
	read_version(&event->version, inode);
	if (send_with_path(draft, sizeof(*event), EVENT_RUN_FILE, file_user_path(file),
			   run_id && tag->files <= URGENT_FILES))
		bpf_map_update_elem(&run_files, &key, &fresh, BPF_NOEXIST);
}

/*
 * Set-user-ID and set-group-ID programs are not followed. Their caller could otherwise write into
 * another user's history, or have a list replayed with a group that the caller is not in.
 */
static __always_inline bool is_set_id(struct task_struct___history *task)
{
	const struct cred___history *cred = BPF_CORE_READ(task, cred);

	return BPF_CORE_READ(cred, euid.val) != BPF_CORE_READ(cred, uid.val) ||
	       BPF_CORE_READ(cred, egid.val) != BPF_CORE_READ(cred, gid.val);
}

/*
 * This hook is attached after folio_added, so that hook has already recorded in the task's
 * read_operation which window the folio belongs to.
 */
SEC("tp_btf/mm_filemap_add_to_page_cache")
int BPF_PROG(program_read, struct folio *folio)
{
	struct task_struct___history *self = (void *)current_task();
	struct read_operation *operation = current_operation(0);
	__u64 window, run_id = 0, epoch, key, *announced;
	struct run_file_record *record;
	struct program_tag *tag;
	struct run_draft *draft;
	__u32 zero = 0, uid;
	bool worker;

	count_run(program_read);
	if (!operation || operation->mapping != folio->mapping)
		return 0;
	worker = operation->window.trigger == TRIGGER_PREFETCH;
	tag = (worker || operation->window.file_id) && bpf_get_current_task_btf()->mm ?
		      current_tag() :
		      NULL;
	window = (__u64)operation->mapping + (operation->window.index << 20);
	if (!tag || tag->last_window == window)
		return 0;
	tag->last_window = window;
	draft = bpf_map_lookup_elem(&run_drafts, &zero);
	uid = BPF_CORE_READ(self, cred, euid.val);
	if (!draft || (!worker && is_set_id(self)))
		return 0;
	epoch = tag->exec_id;
	if (!worker) {
		run_id = mix(tag->exec_id, uid);
		announced = bpf_map_lookup_elem(&announced_runs, &run_id);
		epoch = announced ? *announced : announce_run(draft, tag, run_id);
		if (!epoch)
			return 0;
		announce_member(tag, run_id, epoch);
	}
	key = mix(run_id ^ epoch, inode_id_of(mapping_host(operation->mapping)));
	record = bpf_map_lookup_elem(&run_files, &key);
	if (!record)
		announce_run_file(draft, tag, operation, run_id, key);
	else if (operation->window.trigger == TRIGGER_MARKER)
		record->markers++;
	else if (!worker)
		record->misses++;
	return 0;
}
