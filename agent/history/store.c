/* SPDX-License-Identifier: GPL-2.0-only */
#include "history/store.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "history/format.h"
#include "util/file.h"

#define ID_DIGITS 16
#define SUFFIX ".history"
/*
 * Every write uses this one temporary name. Crashes therefore leave at most one stray file, and the
 * next write removes it.
 */
#define TEMPORARY "next.tmp"

int store_open(const char *path, bool create, char error[TRUST_ERROR_BYTES])
{
	int fd = -1, err;

	if (!create || !mkdir(path, 0700) || errno == EEXIST)
		fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0) {
		err = -errno;
		snprintf(error, TRUST_ERROR_BYTES, "%s", strerror(-err));
		return err;
	}
	if (trust_check(path, error)) {
		close(fd);
		return -EPERM;
	}
	return fd;
}

bool store_parse_name(const char *name, uint64_t *id)
{
	if (strspn(name, "0123456789abcdef") != ID_DIGITS || strcmp(name + ID_DIGITS, SUFFIX) != 0)
		return false;
	*id = strtoull(name, NULL, 16);
	return true;
}

char *store_name(char name[STORE_NAME_BYTES], uint64_t id)
{
	snprintf(name, STORE_NAME_BYTES, "%016" PRIx64 SUFFIX, id);
	return name;
}

/* Reads a whole file into *bytes, which the caller frees. Returns 0 or -errno. */
static int read_whole(int fd, uint8_t **bytes, size_t *size)
{
	struct stat st;
	ssize_t got;

	if (fstat(fd, &st))
		return -errno;
	if (!S_ISREG(st.st_mode) || (uint64_t)st.st_size > FORMAT_BYTES_MAX)
		return -EBADMSG;
	if ((st.st_uid && st.st_uid != geteuid()) || (st.st_mode & (S_IWGRP | S_IWOTH)))
		return -EPERM;
	*bytes = malloc((size_t)st.st_size + 1);
	if (!*bytes)
		return -ENOMEM;
	got = pread(fd, *bytes, (size_t)st.st_size, 0);
	*size = (size_t)MAX(got, 0);
	return got < 0 ? -errno : 0;
}

int store_read_file(int fd, struct history_entry **entry)
{
	uint8_t *bytes = NULL;
	size_t size = 0;
	int err = read_whole(fd, &bytes, &size);

	err = err ?: format_decode(bytes, size, entry);
	free(bytes);
	return err;
}

static void visit_file(int store, const char *name, uint64_t id, store_visit_fn *visit,
		       void *context)
{
	int fd = openat(store, name, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
	struct history_entry *entry = NULL;
	int err = fd < 0 ? -errno : store_read_file(fd, &entry);

	if (fd >= 0)
		close(fd);
	if (entry && entry->id != id) {
		entry_free(entry);
		visit(id, NULL, -EBADMSG, context);
	} else if (err != -ENOENT) {
		visit(id, entry, err, context);
	}
}

int store_for_each(int store, store_visit_fn *visit, void *context)
{
	struct dirent **names;
	int count = scandirat(store, ".", &names, NULL, alphasort);
	uint64_t id;

	if (count < 0)
		return -errno;
	for (int i = 0; i < count; i++) {
		if (store_parse_name(names[i]->d_name, &id))
			visit_file(store, names[i]->d_name, id, visit, context);
		free(names[i]);
	}
	free(names);
	return 0;
}

int store_memory_file(const struct history_entry *entry)
{
	size_t size = format_size(entry);
	uint8_t *bytes = malloc(size);
	int fd;

	if (!bytes)
		return -ENOMEM;
	format_encode(entry, bytes);
	fd = file_in_memory("pagepilot-history", bytes, size);
	free(bytes);
	return fd;
}

static int write_temporary(int store, const uint8_t *bytes, size_t size)
{
	int fd, err;

	unlinkat(store, TEMPORARY, 0);
	fd = openat(store, TEMPORARY, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	if (fd < 0)
		return -errno;
	err = file_write_whole(fd, bytes, size);
	if (!err && fdatasync(fd))
		err = -errno;
	close(fd);
	return err;
}

int store_write(int store, uint64_t id, int source)
{
	char name[STORE_NAME_BYTES];
	uint8_t *bytes = NULL;
	size_t size = 0;
	int err = read_whole(source, &bytes, &size);

	/* Lock the directory, since two agents could be using it and would share TEMPORARY. */
	flock(store, LOCK_EX);
	err = err ?: write_temporary(store, bytes, size);
	if (!err && (renameat(store, TEMPORARY, store, store_name(name, id)) || fsync(store)))
		err = -errno;
	if (err)
		unlinkat(store, TEMPORARY, 0);
	flock(store, LOCK_UN);
	free(bytes);
	return err;
}

int store_remove(int store, uint64_t id)
{
	char name[STORE_NAME_BYTES];

	return unlinkat(store, store_name(name, id), 0) && errno != ENOENT ? -errno : 0;
}

const char *store_strerror(int err)
{
	if (err == -EBADMSG)
		return "it is damaged";
	if (err == -EPROTONOSUPPORT)
		return "a newer pagepilot wrote it";
	return err == -EPERM ? "somebody other than root can write it" : strerror(-err);
}
