/* SPDX-License-Identifier: GPL-2.0-only */
/* Loads a policy from a directory of files and the --set options. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "policy/rules.h"
#include "util/trust.h"

/* A volume is read again if the kubelet has updated it meanwhile, up to this many times in all. */
#define LOAD_ATTEMPTS 3

static int fail(char *error, int err, const char *path, const char *cause)
{
	snprintf(error, POLICY_ERROR_BYTES, "%s: %s", path, cause ? cause : strerror(-err));
	return err;
}

static int check_trust(const char *path, char *error)
{
	char cause[TRUST_ERROR_BYTES];
	int err = trust_check_config(path, cause);

	if (err == -EPERM)
		snprintf(error, POLICY_ERROR_BYTES, "%s: unsafe permissions: %s", path, cause);
	else if (err)
		fail(error, err, path, NULL);
	return err;
}

/* Reads one byte more than the size limit, so that the parser can refuse a larger file. */
static int parse_file(struct policy *policy, const char *path, const char *shown, char *error)
{
	char *bytes = malloc(POLICY_FILE_BYTES_MAX + 1);
	FILE *file = bytes ? fopen(path, "re") : NULL;
	size_t size = file ? fread(bytes, 1, POLICY_FILE_BYTES_MAX + 1, file) : 0;
	int err;

	if (!file || ferror(file))
		err = fail(error, -errno, shown, NULL);
	else
		err = policy_parse(policy, shown, bytes, size, error);
	if (file)
		fclose(file);
	free(bytes);
	return err;
}

static int note_skipped(struct policy *policy, const char *path, char *error)
{
	if (policy->skipped_count < POLICY_SKIPPED_MAX) {
		policy->skipped[policy->skipped_count] = strdup(path);
		if (!policy->skipped[policy->skipped_count])
			return fail(error, -ENOMEM, path, NULL);
	}
	policy->skipped_count++;
	return 0;
}

/*
 * Loads @name from @folder's subdirectory @version, which is empty for @folder itself. Messages
 * name the file without that subdirectory.
 */
static int load_file(struct policy *policy, const char *folder, const char *version,
		     const char *name, char *error)
{
	const char *slash = folder[strlen(folder) - 1] == '/' ? "" : "/";
	char path[PATH_MAX], shown[PATH_MAX];
	struct stat st;
	int err;

	if (snprintf(path, sizeof(path), "%s/%s/%s", folder, version, name) >= (int)sizeof(path))
		return fail(error, -ENAMETOOLONG, name, NULL);
	snprintf(shown, sizeof(shown), "%s%s%s", folder, slash, name);
	if (fnmatch("*.conf", name, FNM_PERIOD))
		return note_skipped(policy, shown, error);
	if (stat(path, &st))
		return fail(error, -errno, shown, NULL);
	if (!S_ISREG(st.st_mode))
		return fail(error, -EINVAL, shown, "not a regular file");
	err = check_trust(*version ? path : shown, error);
	return err ? err : parse_file(policy, path, shown, error);
}

/* Leaves out the hidden files of editors and version control, which nobody meant as policy. */
static int may_be_policy(const struct dirent *entry)
{
	return entry->d_name[0] != '.' || !fnmatch(".[!#]*.conf", entry->d_name, 0);
}

/* alphasort() is not used, because the order must not depend on the locale. */
static int by_name(const struct dirent **a, const struct dirent **b)
{
	return strcmp((*a)->d_name, (*b)->d_name);
}

struct listing {
	struct dirent **entries;
	int count;
};

static int list_folder(const char *folder, const char *version, struct listing *listing,
		       char *error)
{
	char path[PATH_MAX + NAME_MAX + 1];
	int count;

	snprintf(path, sizeof(path), "%s/%s", folder, version);
	count = scandir(path, &listing->entries, may_be_policy, by_name);
	listing->count = MAX(count, 0);
	return count < 0 ? fail(error, -errno, *version ? path : folder, NULL) : 0;
}

static void free_listing(struct listing *listing)
{
	for (int i = 0; i < listing->count; i++)
		free(listing->entries[i]);
	free(listing->entries);
}

/* Writes the target of a link, or an empty string if it is none or the target does not fit. */
static bool read_link(const char *folder, const char *name, char *target, size_t size)
{
	char path[PATH_MAX + NAME_MAX + 1];
	ssize_t length;

	snprintf(path, sizeof(path), "%s/%s", folder, name);
	length = readlink(path, target, size);
	target[length > 0 && (size_t)length < size ? length : 0] = '\0';
	return *target;
}

bool policy_volume_version(const char *folder, char version[NAME_MAX + 1])
{
	return read_link(folder, VOLUME_LINK, version, NAME_MAX + 1);
}

static bool leads_into_volume(const char *folder, const char *name)
{
	char target[PATH_MAX];

	/* The link of a removed key can vanish after the directory was listed. */
	if (!read_link(folder, name, target, sizeof(target)))
		return errno == ENOENT;
	return !strncmp(target, VOLUME_LINK "/", sizeof(VOLUME_LINK));
}

/*
 * Loads the files of both listings, merged by name. The kubelet adds and removes the links to a
 * volume's files before or after it replaces VOLUME_LINK, depending on its release. Those links are
 * therefore left out, and the files are read from the directory that VOLUME_LINK points to, which
 * always holds a complete set.
 */
static int load_listings(struct policy *policy, const char *folder, const struct listing *own,
			 const struct listing *volume, char *error)
{
	int err = 0, i = 0, j = 0;

	while (!err && (i < own->count || j < volume->count)) {
		const char *name;

		if (j < volume->count &&
		    (i == own->count ||
		     strcmp(volume->entries[j]->d_name, own->entries[i]->d_name) <= 0)) {
			err = load_file(policy, folder, VOLUME_LINK, volume->entries[j++]->d_name,
					error);
			continue;
		}
		name = own->entries[i++]->d_name;
		if (!policy->volume_version[0] || !leads_into_volume(folder, name))
			err = load_file(policy, folder, "", name, error);
	}
	return err;
}

static int load_folder(struct policy *policy, const struct policy_input *input, char *error)
{
	const char *folder = input->config_dir;
	struct listing own = { 0 }, volume = { 0 };
	int err = check_trust(folder, error);

	if (err)
		return err == -ENOENT && !input->config_dir_required ? 0 : err;
	err = list_folder(folder, "", &own, error);
	if (!err && policy->volume_version[0])
		err = list_folder(folder, VOLUME_LINK, &volume, error);
	err = err ?: load_listings(policy, folder, &own, &volume, error);
	free_listing(&own);
	free_listing(&volume);
	return err;
}

/* Returns -EAGAIN if a volume was updated meanwhile, so that its files may be of two versions. */
static int load_once(const struct policy_input *input, struct policy **policy, char *error)
{
	struct policy *loaded = policy_new();
	int err = loaded ? 0 : fail(error, -ENOMEM, "policy", NULL);
	char version[NAME_MAX + 1];

	if (!err && input->config_dir) {
		policy_volume_version(input->config_dir, loaded->volume_version);
		err = load_folder(loaded, input, error);
		policy_volume_version(input->config_dir, version);
		if (strcmp(version, loaded->volume_version) != 0)
			err = fail(error, -EAGAIN, input->config_dir, "it keeps changing");
	}
	for (size_t i = 0; !err && i < input->settings_count; i++)
		err = policy_parse_setting(loaded, input->settings[i], error);
	if (!err)
		err = policy_validate(loaded, error);
	if (err)
		policy_free(loaded);
	else
		*policy = loaded;
	return err;
}

int policy_load(const struct policy_input *input, struct policy **policy,
		char error[POLICY_ERROR_BYTES])
{
	int err = -EAGAIN;

	for (int i = 0; i < LOAD_ATTEMPTS && err == -EAGAIN; i++)
		err = load_once(input, policy, error);
	return err;
}
