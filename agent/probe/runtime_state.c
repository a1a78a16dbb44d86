/* SPDX-License-Identifier: GPL-2.0-only */
#include "probe/runtime_state.h"

#include <fcntl.h>
#include <json.h>
#include <pwd.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/text.h"

/* Podman's list takes about 600 bytes for each container. A larger file is not parsed. */
#define FILE_BYTES_MAX (8 * MIB)

struct search {
	const char *host_root;
	const char *id;
	char home[PATH_MAX]; /* of a rootless container's owner; otherwise empty */
	struct container_names *names;
};

/* Opens a regular file of bounded size below the host's root. Returns the stream or NULL. */
static FILE *open_file(const struct search *search, const char *path)
{
	char whole[2 * PATH_MAX];
	FILE *file = NULL;
	struct stat st;
	int fd;

	snprintf(whole, sizeof(whole), "%s%s", search->host_root, path);
	fd = open(whole, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	if (fd < 0)
		return NULL;
	if (!fstat(fd, &st) && S_ISREG(st.st_mode) && (uint64_t)st.st_size <= FILE_BYTES_MAX)
		file = fdopen(fd, "r");
	if (!file)
		close(fd);
	return file;
}

/* Returns the document in a file, for json_object_put(), or NULL. */
PRINTF(2, 3)
static struct json_object *read_json(const struct search *search, const char *path_format, ...)
{
	struct json_object *document;
	char path[PATH_MAX];
	va_list args;
	FILE *file;

	va_start(args, path_format);
	vsnprintf(path, sizeof(path), path_format, args);
	va_end(args);
	file = open_file(search, path);
	if (!file)
		return NULL;
	document = json_object_from_fd(fileno(file));
	fclose(file);
	return document;
}

static const char *string_of(struct json_object *value)
{
	return json_object_is_type(value, json_type_string) ? json_object_get_string(value) : "";
}

static const char *member_of(const struct json_object *object, const char *key)
{
	return string_of(json_object_object_get(object, key));
}

static void set_name(const struct search *search, const char *name)
{
	text_copy(search->names->container, sizeof(search->names->container), name);
}

/* Docker writes a container's name with a slash in front. */
static void find_in_docker(const struct search *search)
{
	bool rootless = search->home[0];
	struct json_object *settings = read_json(search, "%s/%s/docker/daemon.json", search->home,
						 rootless ? ".config" : "etc");
	const char *data_root = member_of(settings, "data-root"), *name;
	struct json_object *config;

	if (*data_root)
		config =
			read_json(search, "%s/containers/%s/config.v2.json", data_root, search->id);
	else
		config = read_json(search, "%s/%s/docker/containers/%s/config.v2.json",
				   search->home, rootless ? ".local/share" : "var/lib", search->id);
	name = member_of(config, "Name");
	set_name(search, name + (*name == '/'));
	json_object_put(config);
	json_object_put(settings);
}

static void find_in_podman_list(const struct search *search, const struct json_object *list)
{
	size_t count =
		json_object_is_type(list, json_type_array) ? json_object_array_length(list) : 0;

	for (size_t i = 0; i < count; i++) {
		const struct json_object *container = json_object_array_get_idx(list, i);
		const struct json_object *names = json_object_object_get(container, "names");

		if (!strcmp(member_of(container, "id"), search->id) &&
		    json_object_is_type(names, json_type_array))
			set_name(search, string_of(json_object_array_get_idx(names, 0)));
	}
}

/* Each storage driver has its own lists. Containers started with --rm are in the volatile one. */
static void find_in_podman_store(const struct search *search, const char *store)
{
	static const char *const drivers[] = { "overlay", "btrfs", "zfs", "vfs" };
	static const char *const lists[] = { "containers.json", "volatile-containers.json" };

	for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
		for (size_t j = 0; j < ARRAY_SIZE(lists) && !search->names->container[0]; j++) {
			struct json_object *list = read_json(search, "%s/%s-containers/%s", store,
							     drivers[i], lists[j]);

			find_in_podman_list(search, list);
			json_object_put(list);
		}
	}
}

static void find_in_podman(const struct search *search)
{
	bool rootless = search->home[0];
	char store[2 * PATH_MAX], line[PATH_MAX];
	FILE *settings;

	snprintf(store, sizeof(store), "%s/%s/containers/storage.conf", search->home,
		 rootless ? ".config" : "etc");
	settings = open_file(search, store);
	snprintf(store, sizeof(store), "%s/%s/containers/storage", search->home,
		 rootless ? ".local/share" : "var/lib");
	while (settings && fgets(line, sizeof(line), settings))
		if (sscanf(line, " graphroot = \"%4095[^\"]", store) == 1)
			break;
	if (settings)
		fclose(settings);
	find_in_podman_store(search, store);
	/* With --transient-store the lists are here instead. */
	if (!rootless)
		find_in_podman_store(search, "/run/containers/storage");
}

/* Reads the host's own file, since getpwuid() would read that of the agent's container. */
static bool find_home(struct search *search, uint32_t uid)
{
	FILE *users = open_file(search, "/etc/passwd");
	const struct passwd *user;

	if (!users)
		return false;
	while (!search->home[0] && (user = fgetpwent(users)))
		if (user->pw_uid == uid)
			text_copy(search->home, sizeof(search->home), user->pw_dir);
	fclose(users);
	return search->home[0];
}

/* setfsuid() reports no failure, but a call with an invalid ID returns the one in force. */
static bool access_files_as(uid_t uid)
{
	setfsuid(uid);
	return (uid_t)setfsuid((uid_t)-1) == uid;
}

void runtime_state_find(const char *host_root, const struct container_ids *ids,
			struct container_names *names)
{
	struct search search = { .host_root = host_root, .id = ids->container_id, .names = names };

	if (ids->owner && (!find_home(&search, ids->owner) || !access_files_as(ids->owner)))
		return;
	if (ids->podman)
		find_in_podman(&search);
	else
		find_in_docker(&search);
	access_files_as(geteuid());
}
