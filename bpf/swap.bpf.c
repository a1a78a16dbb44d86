/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Swap-ins have no tracepoint, so they are recognised by the flags of the target page when a read
 * is submitted. They are counted one folio at a time, as the kernel counts pswpin. All the reads
 * for one page fault are sent as one event.
 */
#include "swap.h"
#include "common.bpf.h"
#include "swap_events.h"

#define REQ_OP_MASK 0xff
#define REQ_OP_READ 0
#define PF_KTHREAD 0x200000
/*
 * The most threads whose swap-ins are tracked at once. For any further thread, each page is sent as
 * a window of its own.
 */
#define THREADS_MAX 1024
/*
 * A window is taken to be complete after this long without a read. That is far longer than the gap
 * between two reads of one window, even if the thread has to reclaim memory.
 */
#define WINDOW_OVER_NS 200000000
/* A thread that has not swapped in for this long is forgotten. */
#define THREAD_OVER_NS 2000000000

#define swap_flag(name) (1UL << bpf_core_enum_value(enum pageflags___swap, name##___swap))

struct swap_thread {
	/* The window being collected; there is none while pages is 0. */
	struct swap_in_event window;
	__u64 faults; /* the thread's fault count when the window began */
	__u64 last_ns;
	/*
	 * The latest read. The kernel may set PG_readahead on a page only after submitting its
	 * read, so the read is classified later, at the next read or when the window is sent.
	 */
	const struct page___swap *last_page;
	__u64 last_slot;
	__u32 last_pages;
	__u32 demand_reads;
	__u32 sent_pages; /* the size of the latest window that was sent */
	__u32 busy; /* a lock between the thread and flush_swap_ins() */
};

struct fault {
	__u64 faults;
	__u64 address;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, THREADS_MAX);
	__type(key, __u32);
	__type(value, struct swap_thread);
} swap_threads SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_TASK_STORAGE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, int);
	__type(value, struct fault);
} swap_faults SEC(".maps");

/*
 * Returns the thread's fault count. The kernel increments it only when a fault is over, so all the
 * reads for one fault see the same value.
 */
static __always_inline __u64 faults_so_far(void)
{
	struct task_struct___swap *task = (void *)bpf_get_current_task_btf();

	return task->min_flt + task->maj_flt;
}

/*
 * Whether a read into @page is a swap-in: the page is anonymous or shmem, locked, and not uptodate.
 * The target of an O_DIRECT read may be anonymous too, but is uptodate.
 */
static __always_inline bool awaits_swap_in(const struct page___swap *page)
{
	unsigned long wanted = swap_flag(PG_swapbacked) | swap_flag(PG_locked);

	return (read_word(page) & (wanted | page_flag(PG_uptodate))) == wanted;
}

static __always_inline void count_last_read(struct swap_thread *thread, bool readahead)
{
	struct swap_in_event *window = &thread->window;

	if (readahead) {
		window->readahead_pages += thread->last_pages;
	} else if (!thread->demand_reads++) {
		window->slot = thread->last_slot;
		window->pages_before = window->pages - thread->last_pages;
	}
}

/*
 * Sends the thread's window, if it has one. The last page's PG_readahead cannot be trusted here,
 * since a hit may have cleared it. But a fault demands exactly one read, so the last read counts as
 * readahead if that one has already been seen.
 */
static __always_inline void send_window(struct swap_thread *thread)
{
	if (!thread->window.pages)
		return;
	count_last_read(thread, thread->demand_reads == 1);
	send_event(&thread->window, EVENT_SWAP_IN, sizeof(thread->window), false);
	thread->sent_pages = thread->window.pages;
	thread->window.pages = 0;
}

static __always_inline void begin_window(struct swap_thread *thread, __u64 faults)
{
	struct fault *fault = bpf_task_storage_get(&swap_faults, bpf_get_current_task_btf(), 0, 0);
	struct swap_in_event *window = &thread->window;
	struct task_struct *task = current_task();

	window->begun_ns = thread->last_ns;
	window->process_id = process_id_of(task);
	window->cgroup_id = bpf_get_current_cgroup_id();
	window->pid = visible_pid(task);
	BPF_CORE_READ_STR_INTO(&window->comm, task, group_leader, comm);
	window->virtual_page =
		fault && fault->faults == faults ? fault->address >> probe_config.page_shift : 0;
	window->previous_slot = window->slot;
	window->previous_pages = thread->sent_pages;
	window->faults_between =
		thread->sent_pages && faults > thread->faults ? faults - thread->faults - 1 : 0;
	window->readahead_pages = 0;
	thread->demand_reads = 0;
	thread->faults = faults;
}

static __always_inline void add_read(struct swap_thread *thread, const struct page___swap *page,
				     __u32 pages)
{
	__u64 faults = faults_so_far();

	thread->last_ns = bpf_ktime_get_ns();
	if (faults != thread->faults || thread->window.pages + pages > SWAP_IN_PAGES_MAX)
		send_window(thread);
	if (thread->window.pages)
		count_last_read(thread, read_word(thread->last_page) & swap_flag(PG_reclaim));
	else
		begin_window(thread, faults);
	thread->window.pages += pages;
	thread->last_page = page;
	thread->last_slot = BPF_CORE_READ(page, private);
	thread->last_pages = pages;
}

static __always_inline void note_swap_in(const struct block_device *device,
					 const struct page___swap *page, __u32 pages)
{
	__u32 tid = bpf_get_current_pid_tgid();
	struct swap_thread alone = {}, *thread;
	struct bdi_key key;

	name_bdi(&key, BPF_CORE_READ(device, bd_disk, bdi));
	if (!device_in_scope(&key) || !current_in_scope())
		return;
	thread = bpf_map_lookup_elem(&swap_threads, &tid);
	if (!thread) {
		alone.last_ns = bpf_ktime_get_ns();
		bpf_map_update_elem(&swap_threads, &tid, &alone, BPF_NOEXIST);
		thread = bpf_map_lookup_elem(&swap_threads, &tid);
	}
	if (thread && !__sync_lock_test_and_set(&thread->busy, 1)) {
		add_read(thread, page, pages);
		__sync_lock_test_and_set(&thread->busy, 0);
	} else {
		add_read(&alone, page, pages);
		send_window(&alone);
	}
}

/*
 * Whether @bio repeats a read that was already counted on an upper device. LVM, md and loop devices
 * submit the same page again to the device beneath them. They do so either within the first
 * submission, when bio_list is set, or from a kernel thread.
 *
 * A kernel thread may also submit an original bio that an I/O limit had delayed. So a kernel
 * thread's bio counts as a repeat only if it borrows its pages from another bio or belongs to a
 * request.
 */
static __always_inline bool is_passed_down(const struct bio___swap *bio)
{
	struct task_struct *task = current_task();

	return BPF_CORE_READ((struct task_struct___swap *)task, bio_list) ||
	       ((BPF_CORE_READ(task, flags) & PF_KTHREAD) &&
		(!BPF_CORE_READ(bio, bi_max_vecs) || BPF_CORE_READ(bio, bi_private)));
}

struct bio_walk {
	const struct block_device *device;
	const struct bio_vec___swap *vectors;
	__s64 left_bytes;
};

/* Since 7.3 one bio holds several folios, each in a vector of its own, and bi_vcnt stays 0. */
static long note_vector(__u32 index, struct bio_walk *walk)
{
	const struct bio_vec___swap *vector =
		(const void *)((const char *)walk->vectors +
			       (__u64)index * bpf_core_type_size(struct bio_vec___swap));
	__u32 bytes = BPF_CORE_READ(vector, bv_len);

	if (walk->left_bytes <= 0 || !bytes)
		return 1;
	walk->left_bytes -= bytes;
	note_swap_in(walk->device, BPF_CORE_READ(vector, bv_page),
		     bytes >> probe_config.page_shift);
	return 0;
}

SEC("tp_btf/block_bio_queue")
int BPF_PROG(swap_request, struct bio *bio)
{
	const struct bio___swap *request = (const void *)bio;
	struct bio_walk walk;

	count_run(swap_request);
	if ((bio->bi_opf & REQ_OP_MASK) != REQ_OP_READ)
		return 0;
	walk.vectors = BPF_CORE_READ(request, bi_io_vec);
	if (!awaits_swap_in(BPF_CORE_READ(request, bi_io_vec, bv_page)) || is_passed_down(request))
		return 0;
	walk.device = BPF_CORE_READ(bio, bi_bdev);
	walk.left_bytes = request->bi_iter.bi_size;
	bpf_loop(SWAP_IN_PAGES_MAX, note_vector, &walk, 0);
	return 0;
}

/* Before 6.3, zram and persistent memory are read without a bio, so they need this hook. */
SEC("fentry/bdev_read_page")
int BPF_PROG(swap_page_read, struct block_device *device, __u64 sector, struct page___swap *page)
{
	count_run(swap_page_read);
	if (awaits_swap_in(page))
		note_swap_in(device, untyped(page), 1);
	return 0;
}

static __always_inline int note_fault(unsigned long address)
{
	struct fault *fault = bpf_task_storage_get(&swap_faults, bpf_get_current_task_btf(), 0,
						   BPF_LOCAL_STORAGE_GET_F_CREATE);

	if (fault)
		*fault = (struct fault){ faults_so_far(), address };
	return 0;
}

SEC("tp_btf/page_fault_user")
int BPF_PROG(user_fault, unsigned long address)
{
	count_run(user_fault);
	return note_fault(address);
}

SEC("tp_btf/page_fault_kernel")
int BPF_PROG(kernel_fault, unsigned long address)
{
	count_run(kernel_fault);
	return note_fault(address);
}

struct flush {
	__u64 now_ns;
	__u32 everything;
	__u32 threads;
};

static long flush_thread(void *map, __u32 *tid, struct swap_thread *thread, struct flush *flush)
{
	__s64 quiet_ns = flush->now_ns - thread->last_ns;

	flush->threads++;
	if ((quiet_ns < WINDOW_OVER_NS && !flush->everything) ||
	    __sync_lock_test_and_set(&thread->busy, 1))
		return 0;
	send_window(thread);
	if (quiet_ns > THREAD_OVER_NS)
		bpf_map_delete_elem(map, tid);
	else
		__sync_lock_test_and_set(&thread->busy, 0);
	return 0;
}

/*
 * Sends the windows that are complete, or all windows if *@everything is set. Returns how many
 * threads have swapped in recently.
 */
SEC("syscall")
int flush_swap_ins(const __u32 *everything)
{
	struct flush flush = { .now_ns = bpf_ktime_get_ns(), .everything = *everything };

	bpf_for_each_map_elem(&swap_threads, flush_thread, &flush, 0);
	return flush.threads;
}
