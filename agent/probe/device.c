/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/device.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "probe/disk.h"
#include "util/file.h"
#include "util/table.h"
#include "util/text.h"

#define BDI_CLASS "/sys/class/bdi"
#define SECTOR_BYTES 512
/* This allows a deeper stack of devices than LVM on LUKS on md on multipath. */
#define STACK_DEPTH_MAX 16
/*
 * How many earlier diskseq values to try. All disks share one sequence, so a disk's previous value
 * can be far back. The search takes under a millisecond.
 */
#define MEDIA_SEARCHED 65536

/* The name can come from a damaged journal, and must not lead out of the class's folder. */
static bool is_bdi_name(const char *bdi)
{
	return *bdi && *bdi != '.' && strlen(bdi) < EVENT_BDI_BYTES && !strpbrk(bdi, "/*?[\\");
}

static int unless_gone(int err)
{
	return err == -ENOENT ? -ENODEV : err;
}

/*
 * Reads the two numbers that identify a device. sysfs gives each new bdi a new inode number. A loop
 * device keeps its bdi when its backing file changes, but gets a new diskseq.
 */
static int read_numbers(const char *bdi, uint64_t *inode, uint64_t *sequence)
{
	char path[sizeof(BDI_CLASS) + EVENT_BDI_BYTES];
	struct stat st;
	int err;

	snprintf(path, sizeof(path), BDI_CLASS "/%s", bdi);
	if (!is_bdi_name(bdi))
		return -ENODEV;
	if (stat(path, &st))
		return unless_gone(-errno);
	*inode = st.st_ino;
	*sequence = 0;
	err = file_read_u64(sequence, "/sys/dev/block/%s/diskseq", bdi);
	return err == -ENOENT ? 0 : err;
}

static uint64_t identity_of(uint64_t inode, uint64_t sequence)
{
	return table_key_pair(inode, sequence) ?: 1;
}

int device_identify(const char *bdi, uint64_t *identity)
{
	uint64_t inode = 0, sequence = 0;
	int err = read_numbers(bdi, &inode, &sequence);

	if (!err)
		*identity = identity_of(inode, sequence);
	return err;
}

bool device_exists(const char *bdi)
{
	uint64_t identity;

	return device_identify(bdi, &identity) != -ENODEV;
}

bool device_once_had(const char *bdi, uint64_t identity)
{
	uint64_t inode = 0, sequence = 0;

	if (read_numbers(bdi, &inode, &sequence))
		return false;
	for (uint64_t back = 1; back < MIN(sequence, MEDIA_SEARCHED); back++)
		if (identity_of(inode, sequence - back) == identity)
			return true;
	return false;
}

bool device_is_empty(const char *bdi)
{
	uint64_t sectors;

	return !file_read_u64(&sectors, "/sys/dev/block/%s/size", bdi) && !sectors;
}

/* The first fields of a disk's stat file. */
enum stat_field {
	STAT_READS = 0,
	STAT_READ_SECTORS = 2,
	STAT_WRITES = 4,
	STAT_WRITE_SECTORS = 6,
	STAT_FIELDS,
};

static int read_stat(const char *folder, uint64_t fields[STAT_FIELDS])
{
	char text[512], *rest = text;
	int err = file_read_text(text, sizeof(text), "%s/stat", folder);

	for (int i = 0; i < STAT_FIELDS && !err; i++)
		err = text_to_u64(strtok_r(rest, " ", &rest) ?: "", &fields[i]);
	return err;
}

static uint64_t bytes_read_from(const char *folder)
{
	uint64_t fields[STAT_FIELDS];

	return read_stat(folder, fields) ? 0 : fields[STAT_READ_SECTORS] * SECTOR_BYTES;
}

int device_count(const char *bdi, struct disk_counts *counts)
{
	uint64_t fields[STAT_FIELDS];
	char folder[64];
	int err;

	snprintf(folder, sizeof(folder), "/sys/dev/block/%s", bdi);
	err = read_stat(folder, fields);
	if (err)
		return err;
	counts->requests = fields[STAT_READS] + fields[STAT_WRITES];
	counts->bytes = (fields[STAT_READ_SECTORS] + fields[STAT_WRITE_SECTORS]) * SECTOR_BYTES;
	return 0;
}

uint64_t device_read_bytes(const char *bdi)
{
	char folder[64];

	snprintf(folder, sizeof(folder), "/sys/dev/block/%s", bdi);
	return bytes_read_from(folder);
}

static uint32_t setting_of(const char *disk, const char *name)
{
	uint64_t value = 0;

	file_read_u64(&value, "/sys/dev/block/%s/queue/%s", disk, name);
	return (uint32_t)MIN(value, UINT32_MAX);
}

static void read_queue(const char *disk, struct device_event *facts)
{
	facts->max_sectors_kb = setting_of(disk, "max_sectors_kb");
	if (setting_of(disk, "rotational"))
		facts->flags |= DEVICE_ROTATIONAL;
}

/* A disk's default is twice its optimal I/O size or, if it rotates, twice its largest request. */
static void read_lower_readahead(struct device_event *facts)
{
	const char *disk = facts->lower_bdi;
	uint64_t kb = facts->lower_read_ahead_kb = setting_of(disk, "read_ahead_kb");

	if (kb && (kb * KIB == 2 * (uint64_t)setting_of(disk, "optimal_io_size") ||
		   kb == 2 * (uint64_t)setting_of(disk, "max_sectors_kb")))
		facts->flags |= DEVICE_LOWER_DEFAULT;
}

/* Replaces @disk with the bottom disk of its stack, following the first slave at each level. */
static void descend(char disk[EVENT_BDI_BYTES])
{
	bool found = true;

	for (int depth = 0; found && depth < STACK_DEPTH_MAX; depth++) {
		glob_t parts;

		disk_list(&parts, "/sys/dev/block/%s/slaves/*", disk);
		found = parts.gl_pathc && !disk_bdi(disk, parts.gl_pathv[0]);
		globfree(&parts);
	}
}

static void list_btrfs_members(const char *bdi, glob_t *members)
{
	char name[EVENT_BDI_BYTES];
	glob_t mounted;

	*members = (glob_t){ 0 };
	disk_list(&mounted, "/sys/fs/btrfs/*-*");
	for (size_t i = 0; i < mounted.gl_pathc && !members->gl_pathc; i++)
		if (!disk_link_name(name, mounted.gl_pathv[i], "bdi") && !strcmp(name, bdi))
			disk_list(members, "%s/devices/*", mounted.gl_pathv[i]);
	globfree(&mounted);
}

/* btrfs and fuseblk have a bdi of their own on top of block devices. */
static void read_members(const char *bdi, struct device_event *facts)
{
	const char *suffix = strstr(bdi, "-fuseblk");
	glob_t members;

	if (suffix)
		disk_list(&members, "/sys/dev/block/%.*s", (int)(suffix - bdi), bdi);
	else if (!strncmp(bdi, "btrfs-", strlen("btrfs-")))
		list_btrfs_members(bdi, &members);
	else
		return;
	for (size_t i = 0; i < members.gl_pathc; i++)
		facts->read_bytes += bytes_read_from(members.gl_pathv[i]);
	if (members.gl_pathc && !disk_bdi(facts->lower_bdi, members.gl_pathv[0])) {
		read_queue(facts->lower_bdi, facts);
		descend(facts->lower_bdi);
	}
	globfree(&members);
}

static void read_disk(const char *bdi, struct device_event *facts)
{
	char bottom[EVENT_BDI_BYTES];

	facts->flags |= DEVICE_BLOCK;
	facts->read_bytes = device_read_bytes(bdi);
	read_queue(bdi, facts);
	text_copy(bottom, sizeof(bottom), bdi);
	descend(bottom);
	if (strcmp(bottom, bdi) != 0)
		text_copy(facts->lower_bdi, sizeof(facts->lower_bdi), bottom);
}

int device_read(const char *bdi, struct device_event *facts)
{
	struct device_event found = { .head = facts->head };
	uint64_t identity = 0, read_ahead_kb = 0;
	int err = device_identify(bdi, &identity) ?:
			  file_read_u64(&read_ahead_kb, BDI_CLASS "/%s/read_ahead_kb", bdi);

	if (err)
		return unless_gone(err);
	found.identity = identity;
	text_copy(found.bdi, sizeof(found.bdi), bdi);
	found.read_ahead_kb = (uint32_t)MIN(read_ahead_kb, UINT32_MAX);
	if (!disk_link_name(found.disk, "/sys/dev/block", bdi))
		read_disk(bdi, &found);
	else
		read_members(bdi, &found);
	if (*found.lower_bdi)
		read_lower_readahead(&found);
	*facts = found;
	return 0;
}

int device_for_each(void (*visit)(const char *bdi, void *context), void *context)
{
	DIR *class = opendir(BDI_CLASS);
	const struct dirent *entry;

	if (!class)
		return -errno;
	while ((entry = readdir(class)))
		if (is_bdi_name(entry->d_name))
			visit(entry->d_name, context);
	closedir(class);
	return 0;
}
