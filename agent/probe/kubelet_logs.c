/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/kubelet_logs.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "util/text.h"

#define KUBELET_CONTAINERS_DIR "/var/log/containers"
/* A node runs a few hundred pods at most. This many entries take about 10 MiB. */
#define ENTRIES_MAX 65536
/*
 * The kubelet cuts a link's name to 255 bytes, which can cut the container's ID. So IDs are
 * compared by their first characters, as many as runtimes print for a short ID.
 */
#define SHORT_ID_CHARS 12

struct log_entry {
	struct table_node node;
	char name[];
};

/* Sets *key from a directory entry's name. Returns false if the name has another form. */
typedef bool entry_key_fn(const char *name, uint64_t *key);

/* A pod's directory is NAMESPACE_POD_UID. None of the three can contain an underscore. */
static bool pod_key(const char *name, uint64_t *key)
{
	const char *last = strrchr(name, '_');
	char uid[POD_UID_CHARS + 1];

	if (last == strchr(name, '_') || !container_path_read_uid(last + 1, strlen(last + 1), uid))
		return false;
	*key = table_key_of(uid);
	return true;
}

static uint64_t short_id_key(const char *id)
{
	char short_id[SHORT_ID_CHARS + 1];

	text_copy(short_id, sizeof(short_id), id);
	return table_key_of(short_id);
}

/* A container's link is POD_NAMESPACE_CONTAINER-ID.log. */
static bool container_key(const char *name, uint64_t *key)
{
	const char *last = strrchr(name, '_'), *dash = last ? strrchr(last, '-') : NULL;

	if (last == strchr(name, '_') || !dash || strcspn(dash + 1, ".") < SHORT_ID_CHARS)
		return false;
	*key = short_id_key(dash + 1);
	return true;
}

static void read_listing(struct log_listing *listing, const char *path, entry_key_fn *key_of)
{
	const struct dirent *found;
	DIR *directory;

	table_clear(&listing->entries);
	listing->read_ns = monotonic_ns();
	directory = opendir(path);
	listing->err = directory ? 0 : -errno;
	if (!directory)
		return;
	while (table_count(&listing->entries) < ENTRIES_MAX && (found = readdir(directory))) {
		size_t size = strlen(found->d_name) + 1;
		struct log_entry *entry;
		uint64_t key;

		if (!key_of(found->d_name, &key) || table_find(&listing->entries, key))
			continue;
		entry = table_add(&listing->entries, key, sizeof(*entry) + size);
		if (entry)
			memcpy(entry->name, found->d_name, size);
	}
	closedir(directory);
}

/* Returns the name of the entry with @key, or NULL. */
static const char *find_entry(struct log_listing *listing, const char *path, entry_key_fn *key_of,
			      uint64_t key, uint64_t asked_ns)
{
	const struct log_entry *entry = table_find(&listing->entries, key);

	if (!entry && listing->read_ns < asked_ns) {
		read_listing(listing, path, key_of);
		entry = table_find(&listing->entries, key);
	}
	return entry ? entry->name : NULL;
}

/* Copies the text from @start up to @end, and returns what follows the separator at @end. */
static const char *take_part(char *out, size_t size, const char *start, const char *end)
{
	text_copy(out, MIN(size, (size_t)(end - start) + 1), start);
	return end + 1;
}

static void find_pod(struct kubelet_logs *logs, const char *uid, uint64_t asked_ns,
		     struct container_names *names)
{
	char path[PATH_MAX];
	const char *name;

	snprintf(path, sizeof(path), "%s" KUBELET_PODS_DIR, logs->host_root);
	name = find_entry(&logs->pods, path, pod_key, table_key_of(uid), asked_ns);
	if (!name)
		return;
	name = take_part(names->pod_namespace, sizeof(names->pod_namespace), name,
			 strchrnul(name, '_'));
	take_part(names->pod, sizeof(names->pod), name, strchrnul(name, '_'));
}

static void find_container(struct kubelet_logs *logs, const char *id, uint64_t asked_ns,
			   struct container_names *names)
{
	struct container_names found = { 0 };
	const char *name, *dash;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s" KUBELET_CONTAINERS_DIR, logs->host_root);
	name = find_entry(&logs->containers, path, container_key, short_id_key(id), asked_ns);
	dash = name ? strrchr(name, '-') : NULL;
	if (!dash || strncmp(id, dash + 1, strcspn(dash + 1, ".")) != 0)
		return;
	name = take_part(found.pod, sizeof(found.pod), name, strchrnul(name, '_'));
	name = take_part(found.pod_namespace, sizeof(found.pod_namespace), name,
			 strchrnul(name, '_'));
	take_part(found.container, sizeof(found.container), name, dash);
	/* A cgroup of one pod must not take the name of another pod's container. */
	if (!names->pod[0] ||
	    (!strcmp(names->pod, found.pod) && !strcmp(names->pod_namespace, found.pod_namespace)))
		*names = found;
}

int kubelet_logs_find(struct kubelet_logs *logs, const struct container_ids *ids, uint64_t asked_ns,
		      struct container_names *names)
{
	if (ids->pod_uid[0])
		find_pod(logs, ids->pod_uid, asked_ns, names);
	if (ids->container_id[0] && !ids->owner)
		find_container(logs, ids->container_id, asked_ns, names);
	return ids->pod_uid[0] ? logs->pods.err : 0;
}

void kubelet_logs_release(struct kubelet_logs *logs)
{
	table_clear(&logs->pods.entries);
	table_clear(&logs->containers.entries);
}
