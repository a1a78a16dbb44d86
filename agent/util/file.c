/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/text.h"

PRINTF(2, 0) static int open_formatted(int flags, const char *format, va_list args)
{
	char path[PATH_MAX];
	int fd;

	if (vsnprintf(path, sizeof(path), format, args) >= (int)sizeof(path))
		return -ENAMETOOLONG;
	fd = open(path, flags | O_CLOEXEC | O_NOCTTY);
	return fd < 0 ? -errno : fd;
}

PRINTF(3, 0) static int read_formatted(char *out, size_t size, const char *format, va_list args)
{
	int fd = open_formatted(O_RDONLY, format, args), err;
	size_t used = 0;
	ssize_t got;

	if (fd < 0)
		return fd;
	while ((got = read(fd, out + used, size - 1 - used)) > 0)
		used += (size_t)got;
	err = got < 0 ? -errno : 0;
	close(fd);
	out[used - (used && out[used - 1] == '\n')] = '\0';
	return err;
}

int file_read_text(char *out, size_t size, const char *path_format, ...)
{
	va_list args;
	int err;

	va_start(args, path_format);
	err = read_formatted(out, size, path_format, args);
	va_end(args);
	return err;
}

int file_read_u64(uint64_t *value, const char *path_format, ...)
{
	char text[32];
	va_list args;
	int err;

	va_start(args, path_format);
	err = read_formatted(text, sizeof(text), path_format, args);
	va_end(args);
	return err ? err : text_to_u64(text, value);
}

int file_write_u64(uint64_t value, const char *path_format, ...)
{
	char text[32];
	int length = snprintf(text, sizeof(text), "%" PRIu64 "\n", value), fd, err;
	va_list args;

	va_start(args, path_format);
	fd = open_formatted(O_WRONLY | O_TRUNC, path_format, args);
	va_end(args);
	if (fd < 0)
		return fd;
	err = write(fd, text, (size_t)length) < 0 ? -errno : 0;
	close(fd);
	return err;
}

int file_write_whole(int fd, const void *data, size_t size)
{
	for (size_t done = 0; done < size;) {
		ssize_t written = write(fd, (const char *)data + done, size - done);

		if (written < 0)
			return -errno;
		done += (size_t)written;
	}
	return 0;
}

int file_in_memory(const char *name, const void *data, size_t size)
{
	int fd = memfd_create(name, MFD_CLOEXEC);
	int err = fd < 0 || fchmod(fd, 0600) ? -errno : file_write_whole(fd, data, size);

	if (err && fd >= 0)
		close(fd);
	return err ?: fd;
}

int file_field_u64(const char *text, const char *key, uint64_t *value)
{
	size_t length = strlen(key);

	for (const char *line = text; *line; line += *line == '\n') {
		if (!strncmp(line, key, length) && (line[length] == ' ' || line[length] == ':')) {
			*value = strtoull(line + length + 1, NULL, 10);
			return 0;
		}
		line = strchrnul(line, '\n');
	}
	return -ENOENT;
}
