/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Accessors for the kernel's structures. Every difference between releases is handled here.
 *
 * Test only for a member that the older layout has, and read the newer member without a test. On a
 * kernel with neither, the program then fails to load and the loader names the member. If the code
 * tested for the newer member instead, a future rename would look like an old kernel, and the
 * program would silently read wrong values.
 */
#pragma once

#include "vmlinux.h"

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

/* container_of() with the running kernel's layout. */
#define outer(pointer, type, member) \
	((type *)((char *)(pointer)-__builtin_preserve_field_info(((type *)0)->member, 0)))

/* Marks a large function in a header as not inlined, so a program holds only one copy of it. */
#define __outlined __attribute__((noinline, unused))

#define page_flag(name) (1UL << bpf_core_enum_value(enum pageflags, name))

/* An xarray node has 64 slots, so eight levels cover 2^48 pages. */
#define XA_MAX_LEVELS 8
/* How many of a file's mappings are searched for the current process's own. */
#define MAPPINGS_SEARCHED 16

static __always_inline struct task_struct *current_task(void)
{
	return (struct task_struct *)bpf_get_current_task();
}

static __always_inline unsigned long read_word(const void *address)
{
	unsigned long word = 0;

	bpf_probe_read_kernel(&word, sizeof(word), address);
	return word;
}

/*
 * Turns a hook's argument into a plain number, as the verifier forbids arithmetic on typed
 * pointers.
 */
static __always_inline void *untyped(const void *pointer)
{
	return (void *)read_word(&pointer);
}

/*
 * The flags are always a folio's first word. Read them as that, since 6.18 changed the member's
 * type.
 */
static __always_inline unsigned long folio_flags(const struct folio *folio)
{
	return read_word(folio);
}

/* 6.6 moved the order from a byte of its own into the second page's flags. */
static __always_inline __u32 folio_order(const struct folio *folio, unsigned long flags)
{
	const struct folio___6_1 *old = (const void *)folio;

	if (!(flags & page_flag(PG_head)))
		return 0;
	if (bpf_core_field_exists(old->_folio_order))
		return BPF_CORE_READ(old, _folio_order) & 0xf;
	return BPF_CORE_READ(folio, _flags_1) & 0xf;
}

/* Since 6.10 a large folio has one mapcount. On older kernels, check only its first page's. */
static __always_inline bool folio_is_mapped(const struct folio *folio, unsigned long flags)
{
	const struct folio___6_1 *old = (const void *)folio;

	/*
	 * _folio_nr_pages was not removed until 6.14, so a kernel that has it may also have
	 * _large_mapcount.
	 */
	if (!(flags & page_flag(PG_head)) || (bpf_core_field_exists(old->_folio_nr_pages) &&
					      !bpf_core_field_exists(folio->_large_mapcount)))
		return BPF_CORE_READ(folio, _mapcount.counter) >= 0;
	return BPF_CORE_READ(folio, _large_mapcount.counter) >= 0;
}

/*
 * Returns the cached folio at @index, or NULL. It takes no lock, so the result is only a hint: the
 * folio may be being evicted. If the search reaches a leaf node, *@leaf is set to its slots.
 */
static __always_inline struct folio *search_cache(const struct address_space *mapping, __u64 index,
						  void ***leaf)
{
	unsigned long entry = (unsigned long)BPF_CORE_READ(mapping, i_pages.xa_head);

	if ((entry & 3) != 2 && index)
		return NULL;
	for (int level = 0; level < XA_MAX_LEVELS && (entry & 3) == 2; level++) {
		struct xa_node *node = (struct xa_node *)(entry - 2);
		void **slots = __builtin_preserve_access_index(&node->slots[0]);
		__u64 shift = BPF_CORE_READ(node, shift) & 63, slot = index >> shift;

		if (!level && slot >= XA_CHUNK_SIZE)
			return NULL;
		if (!shift)
			*leaf = slots;
		entry = read_word(slots + slot % XA_CHUNK_SIZE);
		/* A large folio fills several slots; the later ones hold the first one's number. */
		if ((entry & 3) == 2 && entry >> 2 < XA_CHUNK_SIZE)
			entry = read_word(slots + (entry >> 2));
	}
	return entry & 3 ? NULL : (struct folio *)entry;
}

static __always_inline struct folio *cached_folio(const struct address_space *mapping, __u64 index)
{
	void **leaf;

	return search_cache(mapping, index, &leaf);
}

static __always_inline bool inode_is(const struct inode *inode, unsigned int type)
{
	return (BPF_CORE_READ(inode, i_mode) & S_IFMT) == type;
}

/* As the kernel's inode_to_bdi(), for the inode that hosts a mapping. */
static __always_inline struct backing_dev_info *inode_bdi(const struct inode *inode)
{
	struct bdev_inode *device = outer(inode, struct bdev_inode, vfs_inode);

	if (inode_is(inode, S_IFBLK))
		return BPF_CORE_READ(device, bdev.bd_disk, bdi);
	return BPF_CORE_READ(inode, i_sb, s_bdi);
}

/*
 * Tells a write from a read: a buffered writer holds i_rwsem exclusively while it adds pages to the
 * cache, and a reader never does.
 */
static __always_inline bool inode_locked_by_current(const struct inode *inode)
{
	return BPF_CORE_READ(inode, i_rwsem.owner.counter) == (__s64)bpf_get_current_task();
}

static __always_inline bool inode_has_lease(const struct inode *inode)
{
	struct file_lock_context *locks = BPF_CORE_READ(inode, i_flctx);

	return locks && BPF_CORE_READ(locks, flc_lease.next) !=
				__builtin_preserve_access_index(&locks->flc_lease);
}

/*
 * True before 6.13, when struct file had f_count. It also serves as a version test for layouts that
 * the kernel's BTF does not describe, such as those of the overlayfs module.
 */
static __always_inline bool file_has_plain_count(void)
{
	const struct file___6_12 *old = NULL;

	return bpf_core_field_exists(old->f_count);
}

/*
 * Whether @file still has a reference. 6.13 replaced f_count by f_ref, which is negative once the
 * last reference is dropped.
 */
static __always_inline bool file_is_alive(const struct file *file)
{
	const struct file___6_12 *old = (const void *)file;

	if (file_has_plain_count())
		return BPF_CORE_READ(old, f_count.counter) > 0;
	return BPF_CORE_READ(file, f_ref.refcnt.counter) >= 0;
}

/*
 * Returns the file that does the I/O for @file: on overlayfs the underlying file, and otherwise
 * @file itself. Before 6.13, overlayfs's private_data is that file. Since then it points to two
 * pointers: to the file that was first opened, and to its copy in the upper layer, if any.
 */
static __always_inline struct file *real_file(struct file *file)
{
	void **inner;

	if (BPF_CORE_READ(file, f_inode, i_sb, s_magic) != OVERLAYFS_SUPER_MAGIC ||
	    !inode_is(BPF_CORE_READ(file, f_inode), S_IFREG))
		return file;
	inner = BPF_CORE_READ(file, private_data);
	if (file_has_plain_count())
		return (struct file *)inner;
	return (struct file *)(read_word(inner + 1) ?: read_word(inner));
}

/*
 * Returns the path that the program opened. Since 6.7, a file beneath overlayfs is embedded in a
 * struct backing_file, whose user_path holds that path. But a copy-up opens plain files on the same
 * internal mounts, and for those the place of user_path holds unrelated memory.
 *
 * The kernel tells the two apart by FMODE_BACKING, a macro whose value differs between releases. So
 * this function checks instead that user_path looks like a path: its mount and its dentry must
 * belong to the same file system.
 */
static __always_inline const struct path *file_user_path(const struct file *file)
{
	const struct path *own = __builtin_preserve_access_index(&file->f_path), *user;
	struct mount *mount = outer(BPF_CORE_READ(own, mnt), struct mount, mnt);
	const struct backing_file *backing = (const void *)file;
	struct super_block *super;

	if (BPF_CORE_READ(mount, mnt_ns) != MNT_NS_INTERNAL ||
	    (file_has_plain_count() && !bpf_core_field_exists(backing->user_path)))
		return own;
	user = __builtin_preserve_access_index(&backing->user_path);
	super = BPF_CORE_READ(user, mnt, mnt_sb);
	return super && super == BPF_CORE_READ(user, dentry, d_sb) ? user : own;
}

/*
 * Returns the dentry that contains @alias, a node of the list inode->i_dentry. The node is in a
 * union that was named d_u until 7.1 made it anonymous.
 */
static __always_inline struct dentry *dentry_of_alias(const struct hlist_node *alias)
{
	const struct dentry___7_0 *old = NULL;

	if (bpf_core_field_exists(old->d_u.d_alias))
		return (struct dentry *)outer(alias, struct dentry___7_0, d_u.d_alias);
	return outer(alias, struct dentry, d_alias);
}

/* One of the first three arguments of the current system call; meaningless outside one. */
static __always_inline unsigned long syscall_argument(int position)
{
	void *regs = (void *)bpf_task_pt_regs(bpf_get_current_task_btf());
	struct pt_regs___arm64 *arm = regs;
	struct pt_regs___x86 *x86 = regs;

	if (bpf_core_field_exists(x86->di))
		return position == 0 ? BPF_CORE_READ(x86, di) :
		       position == 1 ? BPF_CORE_READ(x86, si) :
				       BPF_CORE_READ(x86, dx);
	return position == 0 ? BPF_CORE_READ(arm, orig_x0) :
	       position == 1 ? BPF_CORE_READ(arm, regs[1]) :
			       BPF_CORE_READ(arm, regs[2]);
}

/* The current process's file behind fd, or NULL. */
static __always_inline struct file *current_file(__u32 fd)
{
	struct task_struct *task = current_task();
	struct fdtable *table = BPF_CORE_READ(task, files, fdt);

	if (fd >= BPF_CORE_READ(table, max_fds))
		return NULL;
	return (struct file *)read_word(BPF_CORE_READ(table, fd) + fd);
}

/* As current_file(), but resolves overlayfs, and returns NULL unless the file uses @mapping. */
static __always_inline struct file *file_by_descriptor(__u32 fd,
						       const struct address_space *mapping)
{
	struct file *file = real_file(current_file(fd));

	return BPF_CORE_READ(file, f_mapping) == mapping ? file : NULL;
}

/* Returns some VMA that maps the file, or NULL if it is not mapped. */
static __always_inline struct vm_area_struct *any_mapping_area(const struct address_space *mapping)
{
	struct rb_node *root = BPF_CORE_READ(mapping, i_mmap.rb_root.rb_node);

	return root ? outer(root, struct vm_area_struct, shared.rb) : NULL;
}

/*
 * Returns a VMA that maps the file, or NULL if it is not mapped. It prefers a VMA of the current
 * process, but searches only the first few, and otherwise returns any.
 */
static __always_inline struct vm_area_struct *mapping_area(const struct address_space *mapping)
{
	struct rb_node *root = BPF_CORE_READ(mapping, i_mmap.rb_root.rb_node);
	struct task_struct *task = current_task();
	struct mm_struct *mm = BPF_CORE_READ(task, mm);
	struct rb_node *nodes[MAPPINGS_SEARCHED];

	if (!root)
		return NULL;
	/* Breadth first: node n has the children 2n and 2n + 1. A missing node reads as zeroes. */
	nodes[1] = root;
#pragma unroll
	for (int n = 1; n < MAPPINGS_SEARCHED; n++) {
		struct rb_node *node = nodes[n];
		struct vm_area_struct *area = outer(node, struct vm_area_struct, shared.rb);

		if (BPF_CORE_READ(area, vm_mm) == mm)
			return area;
		if (2 * n < MAPPINGS_SEARCHED) {
			nodes[2 * n] = BPF_CORE_READ(node, rb_left);
			nodes[2 * n + 1] = BPF_CORE_READ(node, rb_right);
		}
	}
	return any_mapping_area(mapping);
}

/* Whether the file is a program or a library, to judge by the first few areas that map it. */
static __always_inline bool is_mapped_executable(const struct address_space *mapping)
{
	struct rb_node *root = BPF_CORE_READ(mapping, i_mmap.rb_root.rb_node);
	struct rb_node *nodes[MAPPINGS_SEARCHED];
	unsigned long flags = 0;

	/* Breadth first, as in mapping_area(). */
	nodes[1] = root;
#pragma unroll
	for (int n = 1; n < MAPPINGS_SEARCHED; n++) {
		struct rb_node *node = nodes[n];
		struct vm_area_struct *area = outer(node, struct vm_area_struct, shared.rb);

		flags |= BPF_CORE_READ(area, vm_flags);
		if (2 * n < MAPPINGS_SEARCHED) {
			nodes[2 * n] = BPF_CORE_READ(node, rb_left);
			nodes[2 * n + 1] = BPF_CORE_READ(node, rb_right);
		}
		/* Most data files have one mapping. */
		if (n == 1 && !nodes[2] && !nodes[3])
			break;
	}
	return flags & VM_EXEC;
}

/* Returns a counter that each execve of the current process increments, just after it sets comm. */
static __always_inline __u32 current_exec_id(void)
{
	return bpf_get_current_task_btf()->self_exec_id;
}
