/* SPDX-License-Identifier: GPL-2.0-only */
/* Notes which file pages reclaim evicts, and for which memory limit. */
#include "reclaim.h"
#include "reads.bpf.h"

/* A longer path of a cgroup loses its first components. */
#define LIMIT_PATH_BYTES 1024

struct reclaim_draft {
	struct reclaim_event event;
	char names[LIMIT_PATH_BYTES + NAME_BYTES];
	__u64 used;
	struct cgroup_subsys_state___reclaim *css;
};

/* It needs no lock, since the kernel never runs one program twice at once on a CPU. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct reclaim_draft);
} reclaim_drafts SEC(".maps");

/* Whether reclaim has evicted anything yet. Until then, other deletions need no lookup. */
static bool any_reclaimed;

static long name_cgroup_level(__u32 level, struct reclaim_draft **context)
{
	struct reclaim_draft *draft = *context;
	struct cgroup_subsys_state___reclaim *css = draft->css;
	const char *name = BPF_CORE_READ(css, cgroup, kn, name);
	__u64 used;
	long length;

	draft->css = BPF_CORE_READ(css, parent);
	used = draft->used;
	if (!draft->css || used >= LIMIT_PATH_BYTES)
		return 1;
	length = bpf_probe_read_kernel_str(draft->names + used, NAME_BYTES, name);
	if (length <= 0)
		return 1;
	draft->used = used + length;
	return 0;
}

static __always_inline void send_reclaim(struct mem_cgroup *memcg, __u64 limit_id)
{
	struct read_operation *operation = current_operation(0);
	struct cgroup_subsys_state___reclaim *css = (void *)memcg;
	struct reclaim_draft *draft;
	__u64 max, high, used;
	__u32 zero = 0;

	if (!operation || !operation->window.file_id || operation->reclaim_tick == tick_count)
		return;
	operation->reclaim_tick = tick_count;
	draft = bpf_map_lookup_elem(&reclaim_drafts, &zero);
	if (!draft)
		return;
	max = BPF_CORE_READ(memcg, memory.max);
	high = BPF_CORE_READ(memcg, memory.high) ?: max;
	draft->event.file_id = operation->window.file_id;
	draft->event.limit_id = limit_id;
	draft->event.limit_pages = high < max ? high : max;
	draft->event.flags = high < max ? RECLAIM_HIGH : 0;
	if (BPF_CORE_READ(css, cgroup, root, hierarchy_id))
		draft->event.flags |= RECLAIM_CGROUP_V1;
	draft->used = 0;
	draft->css = css;
	bpf_loop(CGROUP_MAX_DEPTH, name_cgroup_level, &draft, 0);
	used = *(volatile __u64 *)&draft->used;
	if (used > sizeof(draft->names))
		used = 0;
	/* See name_dentry() for why 6.1's verifier needs this barrier. */
	barrier_var(used);
	send_at_next_tick(&draft->event, EVENT_RECLAIM, sizeof(draft->event) + used);
}

static __always_inline void set_pages(struct reclaimed_chunk *chunk, const struct folio *folio,
				      __u64 index, bool reclaimed)
{
	__u64 pages = 1ULL << folio_order(folio, folio_flags(folio));
	__u64 bits = pages < 64 ? ((1ULL << pages) - 1) << index % 64 : ~0ULL;

	for (__u64 i = 0; i < RECLAIMED_CHUNK_WORDS && i * 64 < pages; i++) {
		__u64 *word = &chunk->pages[(index / 64 + i) % RECLAIMED_CHUNK_WORDS];

		*word = reclaimed ? *word | bits : *word & ~bits;
	}
}

/*
 * Returns the reclaim that the current task is running for want of memory, or NULL. Reclaim that
 * somebody asked for, through memory.reclaim or MADV_PAGEOUT, does not count.
 */
static __always_inline struct scan_control *current_reclaim(void)
{
	struct task_struct *task = current_task();
	struct reclaim_state *state = BPF_CORE_READ(task, reclaim_state);
	struct scan_control *control = outer(state, struct scan_control, reclaim_state);

	/* NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): libbpf has no default case. */
	return !state || BPF_CORE_READ_BITFIELD_PROBED(control, proactive) ? NULL : control;
}

/* Runs under the mapping's lock, so no other task changes the chunk meanwhile. */
SEC("tp_btf/mm_filemap_delete_from_page_cache")
int BPF_PROG(folio_reclaimed, struct folio *folio)
{
	struct scan_control *control = NULL;
	struct reclaimed_chunk *chunk;
	__u64 index = folio->index, key;
	struct mem_cgroup *memcg;

	if (bpf_get_current_task_btf()->flags & PF_MEMALLOC)
		control = current_reclaim();
	if (!control && !any_reclaimed)
		return 0;
	key = reclaimed_chunk_key(inode_id_of_folio(folio), index);
	chunk = bpf_map_lookup_elem(&reclaimed_chunks, &key);
	if (!chunk && control) {
		struct reclaimed_chunk fresh = {};

		any_reclaimed = true;
		bpf_map_update_elem(&reclaimed_chunks, &key, &fresh, BPF_NOEXIST);
		chunk = bpf_map_lookup_elem(&reclaimed_chunks, &key);
	}
	if (!chunk)
		return 0;
	set_pages(chunk, folio, index, control);
	if (!control)
		return 0;
	memcg = BPF_CORE_READ(control, target_mem_cgroup);
	chunk->limit_id = memcg ? mix(probe_config.salt, (__u64)memcg) : 0;
	chunk->time_ns = bpf_ktime_get_ns();
	if (memcg)
		send_reclaim(memcg, chunk->limit_id);
	return 0;
}
