/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/disk.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "util/text.h"

int disk_link_name(char out[EVENT_BDI_BYTES], const char *folder, const char *link)
{
	char path[PATH_MAX], target[PATH_MAX];
	ssize_t length;

	snprintf(path, sizeof(path), "%s/%s", folder, link);
	length = readlink(path, target, sizeof(target) - 1);
	if (length < 0)
		return -errno;
	target[length] = '\0';
	text_copy(out, EVENT_BDI_BYTES, basename(target));
	return 0;
}

int disk_bdi(char out[EVENT_BDI_BYTES], const char *folder)
{
	return disk_link_name(out, folder, "bdi") ? disk_link_name(out, folder, "../bdi") : 0;
}

void disk_list(glob_t *paths, const char *pattern_format, ...)
{
	char pattern[PATH_MAX];
	va_list args;

	va_start(args, pattern_format);
	vsnprintf(pattern, sizeof(pattern), pattern_format, args);
	va_end(args);
	*paths = (glob_t){ 0 };
	if (glob(pattern, 0, NULL, paths)) {
		globfree(paths);
		*paths = (glob_t){ 0 };
	}
}
