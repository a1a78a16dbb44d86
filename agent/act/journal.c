/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <json.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "probe/machine.h"
#include "util/log.h"
#include "util/text.h"
#include "util/trust.h"

#define JOURNAL_VERSION 1
#define JOURNAL_FILE "journal.json"
#define JOURNAL_DRAFT "journal.new"
#define BOOT_ID_LENGTH 36

struct number_field {
	const char *name;
	size_t offset;
};

static const struct number_field knob_numbers[] = {
	{ "identity", offsetof(struct journal_knob, identity) },
	{ "original", offsetof(struct journal_knob, original) },
	{ "value", offsetof(struct journal_knob, value) },
	{ "previous", offsetof(struct journal_knob, previous) },
	{ "transient", offsetof(struct journal_knob, transient) },
	{ 0 },
};

static const struct number_field window_numbers[] = {
	{ "original_pages", offsetof(struct journal_window, original_pages) },
	{ "pages", offsetof(struct journal_window, pages) },
	{ "previous_pages", offsetof(struct journal_window, previous_pages) },
	{ 0 },
};

void journal_init(struct journal *journal, const struct state_dir *dir, uint64_t salt)
{
	*journal = (struct journal){ .dir = dir, .salt = salt };
}

void journal_release(struct journal *journal)
{
	table_clear(&journal->knobs);
	table_clear(&journal->windows);
}

static uint64_t knob_key(const char *bdi, const char *name)
{
	return table_key_pair(table_key_of(bdi ?: ""), table_key_of(name));
}

struct journal_knob *journal_find_knob(const struct journal *journal, const char *bdi,
				       const char *name)
{
	return table_find(&journal->knobs, knob_key(bdi, name));
}

struct journal_knob *journal_add_knob(struct journal *journal, const char *bdi, const char *name)
{
	struct journal_knob *knob = NULL;

	if (table_count(&journal->knobs) < JOURNAL_KNOBS_MAX &&
	    !journal_find_knob(journal, bdi, name))
		knob = table_add(&journal->knobs, knob_key(bdi, name), sizeof(*knob));
	if (knob) {
		text_copy(knob->bdi, sizeof(knob->bdi), bdi ?: "");
		text_copy(knob->name, sizeof(knob->name), name);
	}
	return knob;
}

/* Adds @value to an object, or to an array if @name is NULL. On failure clears *complete. */
static json_object *put(json_object *parent, const char *name, json_object *value, bool *complete)
{
	if (parent && value &&
	    !(name ? json_object_object_add(parent, name, value) :
		     json_object_array_add(parent, value)))
		return value;
	json_object_put(value);
	*complete = false;
	return NULL;
}

static json_object *put_entry(json_object *array, const void *entry,
			      const struct number_field *fields, bool *complete)
{
	json_object *object = put(array, NULL, json_object_new_object(), complete);

	for (; fields->name; fields++)
		put(object, fields->name,
		    json_object_new_uint64(
			    *(const uint64_t *)((const char *)entry + fields->offset)),
		    complete);
	return object;
}

static bool encode(const struct journal *journal, const char *boot_id, json_object *root)
{
	const struct journal_window *window;
	const struct journal_knob *knob;
	json_object *list;
	bool complete = true;

	put(root, "version", json_object_new_int(JOURNAL_VERSION), &complete);
	put(root, "boot_id", json_object_new_string(boot_id), &complete);
	put(root, "salt", json_object_new_uint64(journal->salt), &complete);
	list = put(root, "knobs", json_object_new_array(), &complete);
	table_for_each(&journal->knobs, knob) {
		json_object *object = put_entry(list, knob, knob_numbers, &complete), *given;

		put(object, "bdi", json_object_new_string(knob->bdi), &complete);
		put(object, "name", json_object_new_string(knob->name), &complete);
		given = put(object, "given", json_object_new_array(), &complete);
		for (size_t i = 0; i < knob->given_count; i++)
			put(given, NULL, json_object_new_uint64(knob->given[i]), &complete);
	}
	list = put(root, "windows", json_object_new_array(), &complete);
	table_for_each(&journal->windows, window)
		put(put_entry(list, window, window_numbers, &complete), "cookie",
		    json_object_new_uint64(window->node.key), &complete);
	return complete;
}

/* There is no fsync, since the changes that the journal records do not survive a reboot either. */
static int replace_file(int dir_fd, const char *text)
{
	int fd = openat(dir_fd, JOURNAL_DRAFT,
			O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600);
	int err;

	if (fd < 0)
		return -errno;
	err = dprintf(fd, "%s\n", text) < 0 ? -errno : 0;
	if (close(fd) || (!err && renameat(dir_fd, JOURNAL_DRAFT, dir_fd, JOURNAL_FILE)))
		err = -errno;
	if (err)
		unlinkat(dir_fd, JOURNAL_DRAFT, 0);
	return err;
}

int journal_save(struct journal *journal)
{
	json_object *root = json_object_new_object();
	char boot_id[BOOT_ID_BYTES];
	int err = machine_boot_id(boot_id);
	const char *text = NULL;

	if (!err && encode(journal, boot_id, root))
		text = json_object_to_json_string_ext(root, 0);
	err = err ?: text ? replace_file(journal->dir->fd, text) : -ENOMEM;
	json_object_put(root);
	if (err && !journal->failing)
		log_error(
			"cannot write the undo journal in %s: %s; nothing is changed until it can be",
			journal->dir->path, strerror(-err));
	else if (!err && journal->failing)
		log_info("the undo journal can be written again");
	journal->failing = err;
	return err;
}

void journal_remove(struct journal *journal)
{
	unlinkat(journal->dir->fd, JOURNAL_DRAFT, 0);
	if (!faccessat(journal->dir->fd, JOURNAL_FILE, F_OK, 0) &&
	    unlinkat(journal->dir->fd, JOURNAL_FILE, 0))
		log_warn("cannot remove the finished undo journal in %s: %s", journal->dir->path,
			 strerror(errno));
}

static json_object *member(const json_object *object, const char *name, json_type type)
{
	json_object *value = json_object_object_get(object, name);

	return json_object_is_type(value, type) ? value : NULL;
}

static bool to_number(const json_object *value, uint64_t *number)
{
	if (!json_object_is_type(value, json_type_int) || json_object_get_int64(value) < 0)
		return false;
	*number = json_object_get_uint64(value);
	return true;
}

static bool get_entry(const json_object *object, void *entry, const struct number_field *fields)
{
	for (; entry && fields->name; fields++)
		if (!to_number(json_object_object_get(object, fields->name),
			       (uint64_t *)((char *)entry + fields->offset)))
			return false;
	return entry;
}

/* Returns a name that is safe in a path that root writes to, or NULL. */
static const char *get_name(const json_object *object, const char *key, size_t size)
{
	const char *name = json_object_get_string(member(object, key, json_type_string));

	return name && strlen(name) < size && !strchr(name, '/') && name[0] != '.' ? name : NULL;
}

static bool decode_knob(struct journal *journal, const json_object *object)
{
	const char *bdi = get_name(object, "bdi", EVENT_BDI_BYTES);
	const char *name = get_name(object, "name", KNOB_NAME_BYTES);
	struct journal_knob *knob = bdi && name ? journal_add_knob(journal, bdi, name) : NULL;
	json_object *given = member(object, "given", json_type_array);

	if (!knob || !get_entry(object, knob, knob_numbers) || !given ||
	    json_object_array_length(given) > KNOB_GIVEN_MAX)
		return false;
	for (; knob->given_count < json_object_array_length(given); knob->given_count++)
		if (!to_number(json_object_array_get_idx(given, knob->given_count),
			       &knob->given[knob->given_count]))
			return false;
	return true;
}

static bool decode_window(struct journal *journal, const json_object *object)
{
	uint64_t cookie;

	return table_count(&journal->windows) < JOURNAL_WINDOWS_MAX &&
	       to_number(json_object_object_get(object, "cookie"), &cookie) &&
	       !table_find(&journal->windows, cookie) &&
	       get_entry(object,
			 table_add(&journal->windows, cookie, sizeof(struct journal_window)),
			 window_numbers);
}

static bool decode_list(struct journal *journal, const json_object *root, const char *name,
			bool (*decode_one)(struct journal *, const json_object *))
{
	json_object *list = member(root, name, json_type_array);

	for (size_t i = 0; list && i < json_object_array_length(list); i++)
		if (!decode_one(journal, json_object_array_get_idx(list, i)))
			return false;
	return list;
}

/* Returns as journal_load(), with the cause of a failure in *problem. */
static int decode(struct journal *journal, const json_object *root, const char **problem)
{
	const char *written = json_object_get_string(member(root, "boot_id", json_type_string));
	int version = json_object_get_int(member(root, "version", json_type_int));
	char boot_id[BOOT_ID_BYTES];

	*problem = "it is damaged. Check read_ahead_kb and vm.page-cluster by hand, then remove it";
	if (version > JOURNAL_VERSION) {
		*problem = "a newer pagepilot wrote it. Run that version's 'pagepilot restore'";
		return -EPROTONOSUPPORT;
	}
	/*
	 * Check the boot ID's form first, so that a damaged journal is reported instead of being
	 * dropped as another boot's.
	 */
	if (version != JOURNAL_VERSION || !written || strlen(written) != BOOT_ID_LENGTH)
		return -EBADMSG;
	if (machine_boot_id(boot_id)) {
		*problem = "cannot read the boot ID in /proc/sys/kernel/random";
		return -ENODATA;
	}
	if (strcmp(written, boot_id) != 0) {
		log_info("the undo journal is from an earlier boot, whose changes ended with it");
		return 0;
	}
	return to_number(json_object_object_get(root, "salt"), &journal->salt) &&
			       decode_list(journal, root, "knobs", decode_knob) &&
			       decode_list(journal, root, "windows", decode_window) ?
		       1 :
		       -EBADMSG;
}

int journal_load(struct journal *journal)
{
	char path[PATH_MAX], distrust[TRUST_ERROR_BYTES];
	const char *problem = distrust;
	json_object *root;
	struct stat st;
	int result;

	snprintf(path, sizeof(path), "%s/%s", journal->dir->path, JOURNAL_FILE);
	result = trust_check(path, distrust);
	if (result == -ENOENT)
		return 0;
	if (!result) {
		/* Accept only a regular file, since opening a FIFO would block forever. */
		root = !stat(path, &st) && S_ISREG(st.st_mode) ? json_object_from_file(path) : NULL;
		result = decode(journal, root, &problem);
		json_object_put(root);
	}
	if (result < 0) {
		log_error("cannot use the undo journal %s: %s", path, problem);
		journal_release(journal);
	}
	return result;
}
