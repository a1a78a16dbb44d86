/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/trust.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* The most symbolic links followed in one path, which is also the kernel's limit. */
#define LINKS_MAX 40

enum walk_kind {
	WALK_STRICT,
	WALK_ACCEPT_VOLUME,
	WALK_LINKS_ONLY, /* checks only the owners of links, and goes on past a missing name */
};

struct walk {
	enum walk_kind kind;
	bool missing;
	char resolved[PATH_MAX]; /* the path so far, with links resolved; empty at the root */
	unsigned int links;
	char *error;
};

static const char *current_path(const struct walk *walk)
{
	return *walk->resolved ? walk->resolved : "/";
}

static int fail(struct walk *walk, int err)
{
	snprintf(walk->error, TRUST_ERROR_BYTES, "%s: %s", current_path(walk), strerror(-err));
	return err;
}

/*
 * Whether @path is a Kubernetes ConfigMap, Secret or projected volume: a read-only mount in which
 * root has made the link "..data". The kubelet gives such a directory mode 0777, but on the host it
 * lies below a directory that only root can enter.
 */
static bool is_kubelet_volume(const char *path)
{
	int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
	struct statvfs fs;
	struct statx dir;
	struct stat link;
	bool is_volume = fd >= 0 && !fstatvfs(fd, &fs) && (fs.f_flag & ST_RDONLY) &&
			 !statx(fd, "", AT_EMPTY_PATH, 0, &dir) &&
			 (dir.stx_attributes & STATX_ATTR_MOUNT_ROOT) &&
			 !fstatat(fd, VOLUME_LINK, &link, AT_SYMLINK_NOFOLLOW) &&
			 S_ISLNK(link.st_mode) && link.st_uid == 0;

	if (fd >= 0)
		close(fd);
	return is_volume;
}

/*
 * Checks the owner and mode of the current path. An access control list that grants writing shows
 * in the group's mode bits, so it needs no check of its own. A sticky directory on the way
 * (@passing) is accepted, since other users may add entries to it but cannot replace ours.
 */
static int check_component(struct walk *walk, struct stat *st, bool passing)
{
	if (lstat(current_path(walk), st)) {
		*st = (struct stat){ 0 };
		walk->missing = errno == ENOENT;
		return walk->kind == WALK_LINKS_ONLY && walk->missing ? 0 : fail(walk, -errno);
	}
	if (walk->kind == WALK_LINKS_ONLY && !S_ISLNK(st->st_mode))
		return 0;
	if (st->st_uid != 0 && st->st_uid != geteuid()) {
		snprintf(walk->error, TRUST_ERROR_BYTES,
			 "%s belongs to user %u, who could write it; chown it to root",
			 current_path(walk), st->st_uid);
		return -EPERM;
	}
	if (S_ISLNK(st->st_mode) || !(st->st_mode & (S_IWGRP | S_IWOTH)) ||
	    (passing && S_ISDIR(st->st_mode) && (st->st_mode & S_ISVTX)) ||
	    (walk->kind == WALK_ACCEPT_VOLUME && is_kubelet_volume(current_path(walk))))
		return 0;
	snprintf(walk->error, TRUST_ERROR_BYTES,
		 "%s is writable by users other than root (mode %04o); chmod go-w it",
		 current_path(walk), st->st_mode & ALLPERMS);
	return -EPERM;
}

static void step_back(struct walk *walk)
{
	char *slash = strrchr(walk->resolved, '/');

	if (slash)
		*slash = '\0';
}

static int follow(struct walk *walk, const char *path);

static int follow_link(struct walk *walk)
{
	char target[PATH_MAX];
	ssize_t length = readlink(walk->resolved, target, sizeof(target) - 1);

	if (length < 0)
		return fail(walk, -errno);
	if (++walk->links > LINKS_MAX)
		return fail(walk, -ELOOP);
	target[length] = '\0';
	step_back(walk);
	return follow(walk, target);
}

static int step(struct walk *walk, const char *name, size_t length)
{
	size_t used = strlen(walk->resolved);
	struct stat st;
	int err;

	if (length <= 2 && strspn(name, ".") == length) {
		if (length == 2)
			step_back(walk);
		return 0;
	}
	if (used + length + 2 > sizeof(walk->resolved))
		return fail(walk, -ENAMETOOLONG);
	snprintf(walk->resolved + used, length + 2, "/%s", name);
	err = check_component(walk, &st, true);
	return !err && S_ISLNK(st.st_mode) ? follow_link(walk) : err;
}

static int follow(struct walk *walk, const char *path)
{
	struct stat st;
	int err = 0;

	if (*path == '/') {
		*walk->resolved = '\0';
		err = check_component(walk, &st, true);
	}
	while (!err && *path) {
		size_t length = strcspn(path, "/");

		err = step(walk, path, length);
		path += length + (path[length] == '/');
	}
	return err;
}

static int check_path(enum walk_kind kind, const char *path, char *error)
{
	struct walk walk = { .kind = kind, .error = error };
	char start[PATH_MAX];
	struct stat st;
	int err = 0;

	if (*path != '/')
		err = getcwd(start, sizeof(start)) ? follow(&walk, start) : fail(&walk, -errno);
	if (!err)
		err = follow(&walk, path);
	return err ? err : check_component(&walk, &st, false);
}

int trust_check(const char *path, char error[TRUST_ERROR_BYTES])
{
	return check_path(WALK_STRICT, path, error);
}

int trust_check_config(const char *path, char error[TRUST_ERROR_BYTES])
{
	return check_path(WALK_ACCEPT_VOLUME, path, error);
}

int trust_resolve(const char *path, char resolved[PATH_MAX])
{
	char error[TRUST_ERROR_BYTES];
	struct walk walk = { .kind = WALK_LINKS_ONLY, .error = error };
	int err = follow(&walk, path);

	if (err)
		return err;
	snprintf(resolved, PATH_MAX, "%s", current_path(&walk));
	return walk.missing ? -ENOENT : 0;
}
