/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Finds which cached pages of a file have been used, from their flags. It walks the file's xarray
 * and skips empty subtrees, so its cost depends on how much is cached and not on the file's size.
 * It takes no lock and no reference, so a page that changes during the scan can be reported as
 * either used or unused.
 */
#include "history.bpf.h"

/*
 * A step examines one xarray slot, in under 100 ns. This many steps are enough to fill a page_scan
 * if every page is cached.
 */
#define SCAN_STEPS (SCAN_GROUPS_MAX * (GROUP_PAGES + XA_MAX_LEVELS))

struct scan_walk {
	struct page_scan result;
	struct address_space *mapping;
	/* the current node on the path to @index; NULL to start at the root */
	struct xa_node *node;
	__u64 shift; /* node->shift */
	__u64 index;
	__u64 end;
	__u64 exec_id;
	__u64 inode_id;
	struct scanned_group group; /* the used pages found so far in the group of @index */
	__u64 cached; /* a bitmap of the cached pages found so far in that group */
};

/*
 * The state of the scan. One slot is enough, since only the agent's one thread runs the program.
 * The agent reads the result from page_scans below.
 */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct scan_walk);
} scan_walks SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct page_scan);
} page_scans SEC(".maps");

/*
 * An evicted inode keeps its identifying numbers until its memory is reused, so they do not show
 * that it is gone. Eviction does remove it from its superblock's list, so test for that.
 */
static __always_inline bool inode_is_freed(const struct inode *inode)
{
	const struct inode___history *listed = (const void *)inode;

	return BPF_CORE_READ(listed, i_sb_list.next) ==
	       __builtin_preserve_access_index(&listed->i_sb_list);
}

static __always_inline void note_folio(struct scan_walk *walk, unsigned long entry, __u64 bits)
{
	/*
	 * Reclaim and MGLRU can clear PG_active on a page that is in repeated use, and set
	 * PG_workingset instead. So either flag counts as active.
	 */
	unsigned long workingset =
		1UL << bpf_core_enum_value(enum pageflags___history, PG_workingset___history);
	struct folio *folio = (struct folio *)entry;
	unsigned long flags;

	if (!entry || (entry & 3))
		return;
	walk->cached |= bits;
	flags = folio_flags(folio);
	if ((flags & page_flag(PG_referenced)) || folio_is_mapped(folio, flags))
		walk->group.touched |= bits;
	if (flags & (page_flag(PG_active) | workingset))
		walk->group.active |= bits;
}

/* Moves on to @index. Returns whether the result is full. */
static __always_inline bool advance(struct scan_walk *walk, __u64 index)
{
	__u64 key = faulted_key(walk->exec_id, walk->inode_id, walk->index), count, *faulted;

	walk->group.group = walk->index / GROUP_PAGES;
	walk->index = index;
	if ((index % GROUP_PAGES && index < walk->end) || !walk->cached)
		return false;
	faulted = bpf_map_lookup_elem(&faulted_pages, &key);
	if (faulted)
		walk->group.touched |= *faulted & walk->cached;
	walk->cached = 0;
	if (!(walk->group.touched | walk->group.active))
		return false;
	count = walk->result.count;
	barrier_var(count);
	if (count >= SCAN_GROUPS_MAX)
		return true;
	walk->result.groups[count] = walk->group;
	walk->group = (struct scanned_group){};
	return ++walk->result.count == SCAN_GROUPS_MAX;
}

static __always_inline void enter_node(struct scan_walk *walk, unsigned long entry)
{
	struct xa_node *node = (struct xa_node *)(entry - 2);

	walk->node = node;
	walk->shift = BPF_CORE_READ(node, shift);
}

static __always_inline bool enter_root(struct scan_walk *walk)
{
	struct address_space *mapping = walk->mapping;
	unsigned long root = (unsigned long)BPF_CORE_READ(mapping, i_pages.xa_head);

	if ((root & 3) == 2) {
		enter_node(walk, root);
		if (walk->index >> (walk->shift & 63) < XA_CHUNK_SIZE)
			return true;
	} else if (!walk->index) {
		note_folio(walk, root, 1);
	}
	advance(walk, walk->end);
	return false;
}

static long scan_slot(__u32 step, struct scan_walk **context)
{
	struct scan_walk *walk = *context;
	struct xa_node *node = walk->node;
	__u64 shift = walk->shift & 63, next;
	unsigned long entry;
	void **slots;

	if (walk->index >= walk->end)
		return 1;
	if (!node)
		return !enter_root(walk);
	slots = __builtin_preserve_access_index(&node->slots[0]);
	entry = read_word(slots + (walk->index >> shift) % XA_CHUNK_SIZE);
	/*
	 * A large folio fills several slots. The later ones are sibling entries, which hold the
	 * number of the first slot.
	 */
	if ((entry & 3) == 2 && entry >> 2 < XA_CHUNK_SIZE)
		entry = read_word(slots + (entry >> 2));
	if ((entry & 3) == 2 && shift) {
		enter_node(walk, entry);
		return 0;
	}
	note_folio(walk, entry, shift ? ~0ULL : 1ULL << walk->index % GROUP_PAGES);
	/* Above the leaves, a folio covers whole groups, which are reported one at a time. */
	next = shift && entry && !(entry & 3) ? (walk->index | (GROUP_PAGES - 1)) + 1 :
						((walk->index >> shift) + 1) << shift;
	if (next >> shift >> 6 != walk->index >> shift >> 6)
		walk->node = NULL;
	return advance(walk, next);
}

/* Returns 0 with the result in page_scans, or 1 if the inode or its record is gone. */
SEC("syscall")
int scan_pages(struct page_scan_request *request)
{
	__u64 key = request->record;
	struct run_file_record *record = bpf_map_lookup_elem(&run_files, &key);
	struct scan_walk *walk;
	struct inode *inode;
	__u32 zero = 0;

	walk = bpf_map_lookup_elem(&scan_walks, &zero);
	if (!record || !walk)
		return 1;
	inode = mapping_host(record->mapping);
	if (inode_id_of(inode) != record->inode_id || inode_is_freed(inode))
		return 1;
	read_version(&walk->result.version, inode);
	walk->result.count = 0;
	walk->result.links = BPF_CORE_READ((struct inode___history *)inode, i_nlink);
	walk->result.misses = record->misses;
	walk->result.markers = record->markers;
	walk->mapping = record->mapping;
	walk->node = NULL;
	walk->index = request->index;
	walk->end = (walk->result.version.size_bytes + (1U << probe_config.page_shift) - 1) >>
		    probe_config.page_shift;
	walk->exec_id = request->exec_id;
	walk->inode_id = record->inode_id;
	walk->group = (struct scanned_group){};
	walk->cached = 0;
	bpf_loop(SCAN_STEPS, scan_slot, &walk, 0);
	walk->result.next_index = walk->index < walk->end ? walk->index & -(__u64)GROUP_PAGES : 0;
	return bpf_map_update_elem(&page_scans, &zero, &walk->result, BPF_ANY) != 0;
}
