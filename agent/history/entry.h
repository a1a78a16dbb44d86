/* SPDX-License-Identifier: GPL-2.0-only */
/* One thing that is remembered: a program's list of files and pages, or a device. */
#pragma once

#include "events.h"
#include "history/pages.h"

#define LIST_FILES_MAX 16384

enum entry_kind {
	ENTRY_START = 1, /* the list of a program that ends soon after it has started */
	ENTRY_HOT_SET, /* the list of a program that keeps running */
	ENTRY_DEVICE,
};

/*
 * The program writes the file, or the file changed while in use. It is therefore recognised by its
 * inode number and generation, not by its size and modification time.
 */
#define LISTED_MUTABLE (1U << 0)

struct listed_file {
	char *path; /* absolute, from the program's root */
	uint64_t device; /* entry_device_id() of the device that holds it */
	struct file_version version;
	uint32_t flags;
	struct page_set pages;
};

/*
 * The program began before the agent did, so the hashes of its arguments (script and variant) are
 * not known.
 */
#define LIST_NO_ARGUMENTS (1U << 0)
/* The paths start at a root other than the host's, as in a container or a chroot. */
#define LIST_FOREIGN_ROOT (1U << 1)

struct program_list {
	char *cgroup; /* the cgroup of the program's latest run */
	struct container_names names; /* of that cgroup */
	uint32_t uid;
	uint32_t gid;
	uint32_t flags;
	uint16_t script; /* this and variant are hashes of arguments; see struct run_event */
	uint16_t variant;
	uint32_t page_shift;
	uint32_t replays;
	uint32_t used_percent; /* how much of the list the run used after the latest replay */
	uint64_t wait_ns; /* how long the program waited when the list was first learned */
	size_t count;
	struct listed_file *files; /* in order of first use */
};

struct device_facts {
	uint64_t latency_ns; /* this field and the next three are as in struct device_model */
	uint64_t iops;
	uint64_t seek_ns;
	uint64_t bandwidth_bytes_per_s;
	uint64_t mapped_window_bytes; /* the read_ahead_kb that its random mappings need, or 0 */
	uint64_t mapped_s; /* when such a mapping was last seen, in Unix time */
};

struct history_entry {
	uint64_t id; /* names its file in the store */
	enum entry_kind kind;
	char *name; /* the executable's path, or the device's label */
	uint64_t useful_s; /* when it was learned, or last proved useful, in Unix time */
	struct program_list list; /* zeroed for a device */
	struct device_facts device; /* zeroed for a list */
};

/* The ID of a device's entry. */
uint64_t entry_device_id(const char *label);

/* Whether the file at a listed path, of version @now, is still the one that was listed. */
bool listed_file_is(const struct listed_file *file, const struct file_version *now);

/* The size of all the pages in a list. */
uint64_t entry_listed_bytes(const struct history_entry *entry);

/* Frees @entry and all that it points to. Does nothing if @entry is NULL. */
void entry_free(struct history_entry *entry);
