/* SPDX-License-Identifier: GPL-2.0-only */
#include "view/history_view.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>

#include "history/store.h"
#include "util/container_names.h"
#include "util/text.h"
#include "view/json_fields.h"
#include "view/json_names.h"

#define JSON_VERSION 1
#define DATE_BYTES 24

#define escaped(name) text_escape((char[PATH_MAX]){ 0 }, PATH_MAX, (name), TEXT_TERMINAL)

static const char *kind_name(const struct history_entry *entry)
{
	return entry->kind == ENTRY_START ? "start" : "hot-set";
}

static const char *date_of(char out[DATE_BYTES], uint64_t time_s)
{
	const time_t time = (time_t)time_s;
	struct tm local;

	return localtime_r(&time, &local) && strftime(out, DATE_BYTES, "%F %R", &local) ? out : "-";
}

static void print_list(FILE *out, const struct history_entry *entry)
{
	const struct program_list *list = &entry->list;
	char date[DATE_BYTES], used[16] = "-";

	if (list->replays)
		snprintf(used, sizeof(used), "%u%%", list->used_percent);
	fprintf(out, "%016" PRIx64 "  %-7s %6u %6zu %10s %7u %5s  %-16s  %s in %s\n", entry->id,
		kind_name(entry), list->uid, list->count, text_bytes(entry_listed_bytes(entry)),
		list->replays, used, date_of(date, entry->useful_s), escaped(entry->name),
		escaped(container_is_named(&list->names) ? container_label(&list->names) :
							   list->cgroup));
}

/* A number that is 0 has not been measured. */
static void print_number(FILE *out, uint64_t value, double unit, int decimals)
{
	if (value)
		fprintf(out, " %10.*f", decimals, (double)value / unit);
	else
		fprintf(out, " %10s", "-");
}

static void print_device(FILE *out, const struct history_entry *entry)
{
	const struct device_facts *device = &entry->device;

	fprintf(out, "%016" PRIx64 " ", entry->id);
	print_number(out, device->latency_ns, NS_PER_MS, 2);
	print_number(out, device->iops, 1, 0);
	print_number(out, device->seek_ns, NS_PER_MS, 1);
	print_number(out, device->bandwidth_bytes_per_s, 1e6, 0);
	print_number(out, device->mapped_window_bytes, KIB, 0);
	fprintf(out, "  %s\n", escaped(entry->name));
}

void history_view_print(FILE *out, const struct catalog *catalog)
{
	const struct catalog_item *item;
	size_t lists = 0, devices = 0;

	table_for_each(&catalog->items, item) {
		if (item->entry->kind == ENTRY_DEVICE)
			continue;
		if (!lists++)
			fprintf(out, "%-16s  %-7s %6s %6s %10s %7s %5s  %-16s  %s\n", "ID", "KIND",
				"UID", "FILES", "SIZE", "REPLAYS", "USED", "LAST USEFUL",
				"PROGRAM");
		print_list(out, item->entry);
	}
	table_for_each(&catalog->items, item) {
		if (item->entry->kind != ENTRY_DEVICE)
			continue;
		if (!devices++)
			fprintf(out, "%s%-16s  %10s %10s %10s %10s %10s  %s\n", lists ? "\n" : "",
				"ID", "LATENCY MS", "IOPS", "SEEK MS", "MB/S", "MAPPED KB",
				"DEVICE");
		print_device(out, item->entry);
	}
	if (lists || devices)
		fprintf(out, "\nThe store holds %s of %s.\n", text_bytes(catalog->bytes),
			text_bytes(STORE_BYTES_MAX));
	else
		fputs("Nothing is remembered.\n", out);
}

static int put_number(struct json_object *object, const char *key, uint64_t value)
{
	return json_put(object, key, json_object_new_uint64(value));
}

static int put_list(struct json_object *object, const struct history_entry *entry)
{
	const struct program_list *list = &entry->list;
	int err = json_put(object, "kind", json_name(kind_name(entry)));

	err = err ?: json_put(object, "cgroup", json_name(list->cgroup));
	err = err ?: json_put_fields(object, json_name_fields, &list->names);
	err = err ?: put_number(object, "uid", list->uid);
	err = err ?: put_number(object, "files", list->count);
	err = err ?: put_number(object, "bytes", entry_listed_bytes(entry));
	err = err ?: put_number(object, "wait_ns", list->wait_ns);
	err = err ?: put_number(object, "replays", list->replays);
	return err ?: put_number(object, "used_percent", list->used_percent);
}

static int put_device(struct json_object *object, const struct device_facts *device)
{
	int err = put_number(object, "latency_ns", device->latency_ns);

	err = err ?: put_number(object, "iops", device->iops);
	err = err ?: put_number(object, "seek_ns", device->seek_ns);
	err = err ?: put_number(object, "bandwidth_bytes_per_s", device->bandwidth_bytes_per_s);
	return err ?: put_number(object, "mapped_window_bytes", device->mapped_window_bytes);
}

static int add_entry(struct json_object *array, const struct history_entry *entry)
{
	struct json_object *object = json_object_new_object();
	char id[STORE_NAME_BYTES];
	int err = json_push(array, object);

	snprintf(id, sizeof(id), "%016" PRIx64, entry->id);
	err = err ?: json_put(object, "id", json_name(id));
	err = err ?: json_put(object, "name", json_name(entry->name));
	err = err ?: put_number(object, "last_useful_s", entry->useful_s);
	if (err)
		return err;
	return entry->kind == ENTRY_DEVICE ? put_device(object, &entry->device) :
					     put_list(object, entry);
}

static int put_entries(struct json_object *root, const struct catalog *catalog, bool devices)
{
	struct json_object *array = json_object_new_array();
	int err = json_put(root, devices ? "devices" : "programs", array);
	const struct catalog_item *item;

	table_for_each(&catalog->items, item)
		if (!err && (item->entry->kind == ENTRY_DEVICE) == devices)
			err = add_entry(array, item->entry);
	return err;
}

int history_view_print_json(FILE *out, const struct catalog *catalog)
{
	struct json_object *root = json_object_new_object();
	int err = put_number(root, "version", JSON_VERSION);
	const char *text;

	err = err ?: put_number(root, "store_bytes", catalog->bytes);
	err = err ?: put_entries(root, catalog, false);
	err = err ?: put_entries(root, catalog, true);
	text = err ? NULL : json_text(root, true);
	if (text)
		fprintf(out, "%s\n", text);
	json_object_put(root);
	return text ? 0 : -ENOMEM;
}
