/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Waiting time: from when a thread goes to sleep for a read until it runs again. The scheduler does
 * not say what a thread sleeps for, so that is taken from the thread's latest I/O.
 */
#include "swap.h"
#include "thread_io.bpf.h"
#include "watched_disks.bpf.h"

/*
 * A thread that has this much unsent waiting time sends it when it sleeps for anything but a read.
 */
#define UNSENT_MAX_NS 10000000
/*
 * During its first EARLY_WAITS_MAX waits for a file, a thread also sends its waiting time after
 * every EARLY_WAITS waits. The agent often acts within one tick, and the estimate of time saved
 * needs to know what a wait cost before the agent acted.
 */
#define EARLY_WAITS 4
#define EARLY_WAITS_MAX 33
/* A plain uninterruptible sleep this soon after a metadata read is taken to be for that read. */
#define METADATA_WAIT_NS 5000000

/* If more processes than this have waited and are still running, some exits are not reported. */
#define WAITERS_MAX 8192

/* Maps the ID of each process that has waited to the cgroup in which it last did. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, WAITERS_MAX);
	__type(key, __u64);
	__type(value, __u64);
} waiters SEC(".maps");

static __always_inline bool is_swap_in(const struct bio *bio)
{
	unsigned long flags =
		read_word(BPF_CORE_READ((const struct bio___swap *)bio, bi_io_vec, bv_page));
	unsigned long backed = 1UL
			       << bpf_core_enum_value(enum pageflags___swap, PG_swapbacked___swap);

	/* The target of a direct read may be anonymous memory too, but it is uptodate. */
	return (flags & (backed | page_flag(PG_uptodate))) == backed;
}

static __always_inline void note_read(struct thread_io *io, struct gendisk *disk, __u32 flags)
{
	if (io->disk != disk || io->disk_tick != tick_count) {
		struct bdi_key bdi;

		name_bdi(&bdi, BPF_CORE_READ(disk, bdi));
		io->disk = disk;
		io->disk_tick = tick_count;
		io->disk_in_scope = device_in_scope(&bdi) && current_in_scope();
	}
	if (!(flags & request_flag(__REQ_META)) && io->in_window && io->file_id) {
		io->kind = IO_DATA;
	} else if (!io->disk_in_scope) {
		io->kind = IO_OTHER;
	} else if (flags & request_flag(__REQ_META)) {
		io->kind = IO_METADATA;
		io->active_ns = bpf_ktime_get_ns();
	} else {
		io->kind = IO_DATA;
		/*
		 * A read that is not readahead is a direct read, so forget the file. Keep it for
		 * readahead: ext4 may wait for the extent tree in the middle of a window, and
		 * submit the window's data afterwards.
		 */
		if (!(flags & request_flag(__REQ_RAHEAD)))
			io->file_id = 0;
	}
}

SEC("tp_btf/block_bio_queue")
int BPF_PROG(bio_queued, struct bio *bio)
{
	struct task_struct___io *task = (void *)bpf_get_current_task_btf();
	struct gendisk *disk = bio->bi_bdev->bd_disk;
	__u32 flags = bio->bi_opf, operation = flags & REQ_OP_MASK;
	struct dependent_event event = {};
	struct watched_disk *watched;
	struct thread_io *io;
	bool dependent;
	__u32 *tick;

	count_run(bio_queued);
	/*
	 * Ignore kernel threads. Their journal commits and writeback are synchronous writes too,
	 * but that does not show that a program is waiting for them.
	 */
	if (task->flags & PF_KTHREAD)
		return 0;
	io = current_io();
	if (!io || io->is_worker)
		return 0;
	/* A worker may read metadata before its first window, so recognise it here too. */
	if ((flags & request_flag(__REQ_META)) && current_is_prefetcher()) {
		io->is_worker = true;
		io->kind = IO_OTHER;
		return 0;
	}
	if (operation != REQ_OP_READ) {
		io->kind = IO_OTHER;
		dependent = operation == REQ_OP_WRITE && (flags & request_flag(__REQ_SYNC));
	} else {
		dependent = !(flags & request_flag(__REQ_RAHEAD)) &&
			    (!io->in_window || (flags & request_flag(__REQ_META)));
		/* With bio_list set, LVM or md is passing on a read that has been noted already. */
		if (!task->bio_list && !io->in_window && is_swap_in(bio))
			io->kind = IO_OTHER;
		else if (!task->bio_list)
			note_read(io, disk, flags);
	}
	if (operation != REQ_OP_READ || !(flags & request_flag(__REQ_META)))
		event.flags = DEPENDENT_UNCACHED;
	tick = event.flags ? &io->uncached_tick : &io->dependent_tick;
	if (!dependent || !dependent_is_due(io, tick))
		return 0;
	watched = watched_disk_of(disk);
	if (!watched) {
		/*
		 * Allow another event in this tick, since the disk beneath this one may be watched.
		 */
		(*tick)--;
		return 0;
	}
	event.file_id = operation == REQ_OP_READ ? io->file_id : 0;
	event.pid = visible_pid(current_task());
	name_bdi((struct bdi_key *)event.bdi, BPF_CORE_READ(disk, bdi));
	send_at_next_tick(&event, EVENT_DEPENDENT, sizeof(event));
	return 0;
}

/*
 * Fires before the kernel pauses a writer that has dirtied too much. The pause is an iowait sleep,
 * so reset the thread's kind of I/O to keep it from counting as a wait for a read.
 */
SEC("tp_btf/balance_dirty_pages")
int BPF_PROG(writer_paused)
{
	struct thread_io *io =
		bpf_task_storage_get(&thread_ios, bpf_get_current_task_btf(), NULL, 0);

	if (io)
		io->kind = IO_OTHER;
	return 0;
}

static __always_inline bool sleeps_for_read(const struct thread_io *io, struct task_struct *task,
					    unsigned int state)
{
	if (io->kind == IO_OTHER || !(state & TASK_UNINTERRUPTIBLE))
		return false;
	/* NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): libbpf has no default case. */
	if (BPF_CORE_READ_BITFIELD((struct task_struct___io *)task, in_iowait))
		return true;
	/* XFS waits for metadata on a completion or a semaphore, which does not count as iowait. */
	return io->kind == IO_METADATA && state == TASK_UNINTERRUPTIBLE &&
	       bpf_ktime_get_ns() - io->active_ns < METADATA_WAIT_NS;
}

static __always_inline __u64 current_running_ns(void)
{
	return BPF_CORE_READ((struct task_struct___io *)current_task(), se.sum_exec_runtime);
}

/* Completes @event with the facts of the current process, and sends it. */
static __always_inline void send_process(struct process_event *event)
{
	struct task_struct *task = current_task();

	event->start_ns = BPF_CORE_READ(task, group_leader, start_time);
	BPF_CORE_READ_STR_INTO(&event->comm, task, group_leader, comm);
	send_at_next_tick(event, EVENT_PROCESS, sizeof(*event));
}

/* Sends the current thread's unsent waiting time and, once in a tick, its process_event. */
static __outlined void send_wait(struct thread_io *io)
{
	struct process_event event = { .process_id = io->wait.process_id,
				       .cgroup_id = io->wait.cgroup_id };
	__u64 *cgroup_id;

	send_at_next_tick(&io->wait, EVENT_WAIT, sizeof(io->wait));
	io->wait.waits = 0;
	io->wait.wait_ns = 0;
	if (io->process_tick == tick_count + 1)
		return;
	io->process_tick = tick_count + 1;
	event.running_ns = current_running_ns() - io->running_ns;
	io->running_ns += event.running_ns;
	cgroup_id = bpf_map_lookup_elem(&waiters, &event.process_id);
	if (cgroup_id)
		*cgroup_id = event.cgroup_id;
	else
		bpf_map_update_elem(&waiters, &event.process_id, &event.cgroup_id, BPF_ANY);
	send_process(&event);
}

/*
 * Runs while @task is still current. The pid is saved when a wait begins and not when the event is
 * sent, because by then the task may be exiting and have no pid.
 */
static __always_inline void switch_out(struct thread_io *io, struct task_struct *task,
				       unsigned int state)
{
	bool reads = sleeps_for_read(io, task, state);
	__u64 file_id = io->kind == IO_DATA ? io->file_id ?: WAIT_DIRECT : 0;
	struct wait_event *wait = &io->wait;
	bool early = reads && io->kind == IO_DATA && io->file_waits % EARLY_WAITS == 0;

	if (wait->waits &&
	    (io->wait_tick != tick_count || early || state == TASK_DEAD ||
	     (reads ? file_id != wait->file_id : state && wait->wait_ns >= UNSENT_MAX_NS)))
		send_wait(io);
	io->asleep_ns = reads ? bpf_ktime_get_ns() : 0;
	if (state)
		io->in_window = false;
	if (reads)
		io->file_waits = file_id != wait->file_id ?
					 1 :
					 io->file_waits + (io->file_waits < EARLY_WAITS_MAX);
	if (!reads || wait->waits)
		return;
	task = current_task();
	if (!io->waited_ns)
		io->running_ns = current_running_ns();
	io->wait_tick = tick_count;
	wait->process_id = process_id_of(task);
	wait->cgroup_id = bpf_get_current_cgroup_id();
	wait->file_id = file_id;
	wait->pid = visible_pid(task);
	BPF_CORE_READ_STR_INTO(&wait->comm, task, group_leader, comm);
}

SEC("tp_btf/sched_switch")
int BPF_PROG(task_switched, bool preempted, struct task_struct *previous, struct task_struct *next,
	     unsigned int previous_state)
{
	struct thread_io *io;

	/* Skip the lookup for kernel threads and the idle task, which have no mm. */
	if (previous->mm || previous_state == TASK_DEAD) {
		io = bpf_task_storage_get(&thread_ios, previous, NULL, 0);
		if (io)
			switch_out(io, previous, preempted ? 0 : previous_state);
	}
	io = next->mm ? bpf_task_storage_get(&thread_ios, next, NULL, 0) : NULL;
	if (io && io->asleep_ns) {
		io->active_ns = bpf_ktime_get_ns();
		io->wait.wait_ns += io->active_ns - io->asleep_ns;
		io->waited_ns += io->active_ns - io->asleep_ns;
		io->wait.waits++;
		io->asleep_ns = 0;
	}
	return 0;
}

SEC("tp_btf/sched_process_exit")
int BPF_PROG(thread_exited, struct task_struct *task)
{
	struct thread_io *io = bpf_task_storage_get(&thread_ios, task, NULL, 0);
	struct process_event event = { .flags = PROCESS_EXITED };
	__u64 *cgroup_id;

	if (io && io->wait.waits)
		send_wait(io);
	task = current_task();
	if (BPF_CORE_READ((struct task_struct___io *)task, signal, live.counter))
		return 0;
	event.process_id = process_id_of(task);
	cgroup_id = bpf_map_lookup_elem(&waiters, &event.process_id);
	if (!cgroup_id)
		return 0;
	event.cgroup_id = *cgroup_id;
	bpf_map_delete_elem(&waiters, &event.process_id);
	send_process(&event);
	return 0;
}
