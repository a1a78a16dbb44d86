/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Counts the bytes of file readahead that reach each disk. This uses none of the hooks of
 * reads.bpf.h, so the agent can use it as an independent check on their count.
 */
#include "readahead_io.h"
#include "thread_io.bpf.h"

#define REQ_OP_MASK 0xff
#define REQ_OP_READ 0
#define request_flag(name) (1U << bpf_core_enum_value(enum req_flag_bits, name))

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, EVENT_DEVICES_MAX);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct bdi_key);
	__type(value, __u64);
} readahead_bytes SEC(".maps");

/*
 * Whether @bio reads a regular file whose own bdi is @bdi. That excludes requests that LVM, md or a
 * loop device passes down, since the file's bdi is then the upper device's. It also excludes btrfs,
 * which has its own bdi and its own readahead, and metadata, which is cached in the block device's
 * inode.
 */
static __always_inline bool fills_file_on(const struct bio___io *bio,
					  const struct backing_dev_info *bdi)
{
	struct folio *folio = (void *)BPF_CORE_READ(bio, bi_io_vec, bv_page);
	struct inode *inode = BPF_CORE_READ(folio, mapping, host);

	return inode_is(inode, S_IFREG) && inode_bdi(inode) == bdi;
}

/*
 * A prefetch worker may read a file in which no miss has been seen yet. The read hooks do not count
 * such a file, so it must be left out here too.
 */
static __always_inline bool is_untracked_prefetch(void)
{
	const struct thread_io *io =
		bpf_task_storage_get(&thread_ios, bpf_get_current_task_btf(), NULL, 0);

	return io && io->is_worker && !io->file_id;
}

SEC("tp_btf/block_bio_queue")
int BPF_PROG(readahead_request, struct bio *bio)
{
	const struct bio___io *request = (const void *)bio;
	__u32 readahead = request_flag(__REQ_RAHEAD);
	struct backing_dev_info *bdi;
	__u64 zero = 0, *bytes;
	struct bdi_key key;

	/* All readahead I/O has REQ_RAHEAD, even a single-page miss. O_DIRECT does not. */
	if ((bio->bi_opf & (REQ_OP_MASK | readahead | request_flag(__REQ_META))) !=
	    (REQ_OP_READ | readahead))
		return 0;
	bdi = BPF_CORE_READ(bio, bi_bdev, bd_disk, bdi);
	name_bdi(&key, bdi);
	if (!device_in_scope(&key) || !fills_file_on(request, bdi) || !current_in_scope() ||
	    is_untracked_prefetch())
		return 0;
	bytes = bpf_map_lookup_elem(&readahead_bytes, &key);
	if (!bytes) {
		bpf_map_update_elem(&readahead_bytes, &key, &zero, BPF_NOEXIST);
		bytes = bpf_map_lookup_elem(&readahead_bytes, &key);
	}
	if (bytes)
		__sync_fetch_and_add(bytes, BPF_CORE_READ(request, bi_iter.bi_size));
	return 0;
}
