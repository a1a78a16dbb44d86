/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/device_label.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "probe/disk.h"
#include "util/file.h"

#define BTRFS_CLASS "/sys/fs/btrfs/"

/* Best first. */
static const char *const attributes[] = { "dm/uuid",	      "md/uuid", "wwid",
					  "device/wwid",      "serial",	 "device/serial",
					  "loop/backing_file" };

static int label_btrfs(const char *bdi, char label[DEVICE_LABEL_BYTES])
{
	char name[EVENT_BDI_BYTES];
	glob_t folders;
	int err = -ENODEV;

	disk_list(&folders, BTRFS_CLASS "*");
	for (size_t i = 0; err && i < folders.gl_pathc; i++) {
		if (disk_link_name(name, folders.gl_pathv[i], "bdi") || strcmp(name, bdi) != 0)
			continue;
		snprintf(label, DEVICE_LABEL_BYTES, "btrfs:%s",
			 folders.gl_pathv[i] + strlen(BTRFS_CLASS));
		err = 0;
	}
	globfree(&folders);
	return err;
}

static int label_by_place(const char *bdi, char label[DEVICE_LABEL_BYTES])
{
	char link[PATH_MAX], place[PATH_MAX];

	snprintf(link, sizeof(link), "/sys/dev/block/%s/device", bdi);
	if (!realpath(link, place))
		return -ENODEV;
	snprintf(label, DEVICE_LABEL_BYTES, "path:%s", place);
	return 0;
}

int device_label(const char *bdi, char label[DEVICE_LABEL_BYTES])
{
	char value[DEVICE_LABEL_BYTES];

	if (!strncmp(bdi, "btrfs-", strlen("btrfs-")))
		return label_btrfs(bdi, label);
	for (size_t i = 0; i < ARRAY_SIZE(attributes); i++) {
		if (file_read_text(value, sizeof(value), "/sys/dev/block/%s/%s", bdi,
				   attributes[i]) ||
		    !*value)
			continue;
		snprintf(label, DEVICE_LABEL_BYTES, "%s:%s", attributes[i], value);
		return 0;
	}
	return label_by_place(bdi, label);
}
