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

static int fail(char *error, int err, const char *path, const char *cause)
{
	snprintf(error, POLICY_ERROR_BYTES, "%s: %s", path, cause ? cause : strerror(-err));
	return err;
}

static int check_trust(const char *path, char *error)
{
	char cause[TRUST_ERROR_BYTES];
	int err = trust_check(path, cause);

	if (err == -EPERM)
		snprintf(error, POLICY_ERROR_BYTES, "%s: unsafe permissions: %s", path, cause);
	else if (err)
		fail(error, err, path, NULL);
	return err;
}

/* Reads one byte more than the size limit, so that the parser can refuse a larger file. */
static int parse_file(struct policy *policy, const char *path, char *error)
{
	char *bytes = malloc(POLICY_FILE_BYTES_MAX + 1);
	FILE *file = bytes ? fopen(path, "re") : NULL;
	size_t size = file ? fread(bytes, 1, POLICY_FILE_BYTES_MAX + 1, file) : 0;
	int err;

	if (!file || ferror(file))
		err = fail(error, -errno, path, NULL);
	else
		err = policy_parse(policy, path, bytes, size, error);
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

static int load_file(struct policy *policy, const char *folder, const char *name, char *error)
{
	const char *slash = folder[strlen(folder) - 1] == '/' ? "" : "/";
	char path[PATH_MAX];
	struct stat st;
	int err;

	if (snprintf(path, sizeof(path), "%s%s%s", folder, slash, name) >= (int)sizeof(path))
		return fail(error, -ENAMETOOLONG, name, NULL);
	if (fnmatch("*.conf", name, FNM_PERIOD))
		return note_skipped(policy, path, error);
	if (stat(path, &st))
		return fail(error, -errno, path, NULL);
	if (!S_ISREG(st.st_mode))
		return fail(error, -EINVAL, path, "not a regular file");
	err = check_trust(path, error);
	return err ? err : parse_file(policy, path, error);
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

static int load_folder(struct policy *policy, const struct policy_input *input, char *error)
{
	const char *folder = input->config_dir;
	int err = check_trust(folder, error), count;
	struct dirent **entries;

	if (err)
		return err == -ENOENT && !input->config_dir_required ? 0 : err;
	count = scandir(folder, &entries, may_be_policy, by_name);
	if (count < 0)
		return fail(error, -errno, folder, NULL);
	for (int i = 0; i < count; i++) {
		if (!err)
			err = load_file(policy, folder, entries[i]->d_name, error);
		free(entries[i]);
	}
	free(entries);
	return err;
}

int policy_load(const struct policy_input *input, struct policy **policy,
		char error[POLICY_ERROR_BYTES])
{
	struct policy *loaded = policy_new();
	int err = loaded ? 0 : fail(error, -ENOMEM, "policy", NULL);

	if (!err && input->config_dir)
		err = load_folder(loaded, input, error);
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
