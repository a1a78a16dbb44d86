/* SPDX-License-Identifier: GPL-2.0-only */
#include "cmd/input.h"
#include "cmd/command.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "record/recording_format.h"
#include "util/log.h"

#define STDIN_PATH "/dev/stdin"

static const char *path_of_descriptor(int fd)
{
	static char path[32];

	snprintf(path, sizeof(path), "/dev/fd/%d", fd);
	return path;
}

/*
 * Stops early if the data is not a recording, since such input might never end. The command reports
 * the error when it reads the copy.
 */
static int copy_recording(FILE *from, FILE *to)
{
	const size_t magic_bytes = strlen(RECORDING_MAGIC);
	char block[16 * KIB];
	size_t bytes = fread(block, 1, magic_bytes, from);
	bool is_recording = bytes == magic_bytes && !memcmp(block, RECORDING_MAGIC, bytes);

	while (bytes && fwrite(block, 1, bytes, to) == bytes && is_recording)
		bytes = fread(block, 1, sizeof(block), from);
	return ferror(from) || ferror(to) || fflush(to) ? -errno : 0;
}

/* Replaces standard input with a temporary file that holds all of @from. */
static int spool_to_stdin(FILE *from, const char *name)
{
	/* The default is not /tmp, which is often held in memory. */
	const char *folder = getenv("TMPDIR") ?: "/var/tmp";
	char path[PATH_MAX];
	FILE *copy;
	int fd, err;

	snprintf(path, sizeof(path), "%s/pagepilot-input.XXXXXX", folder);
	fd = mkostemp(path, O_CLOEXEC);
	copy = fd < 0 || unlink(path) ? NULL : fdopen(fd, "wb");
	err = copy ? copy_recording(from, copy) : -errno;
	if (!err && dup2(fd, STDIN_FILENO) < 0)
		err = -errno;
	if (copy)
		fclose(copy);
	else if (fd >= 0)
		close(fd);
	if (err)
		log_error("cannot copy %s to a temporary file in %s: %s", name, folder,
			  strerror(-err));
	return err ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* Moves the recording to another descriptor, so that keys can be read from standard input. */
static void give_stdin_to_terminal(struct options *options)
{
	int terminal = open("/dev/tty", O_RDWR | O_CLOEXEC), moved;

	if (terminal < 0)
		return;
	moved = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
	if (moved >= 0 && dup2(terminal, STDIN_FILENO) >= 0)
		options->input = path_of_descriptor(moved);
	close(terminal);
}

static int prepare_stdin(struct options *options, bool reads_twice)
{
	struct stat st;

	if (isatty(STDIN_FILENO) || (fcntl(STDIN_FILENO, F_GETFL) & O_PATH) ||
	    fstat(STDIN_FILENO, &st)) {
		log_error("--input - reads standard input: pipe or redirect a recording into it");
		return EXIT_USAGE;
	}
	options->input = STDIN_PATH;
	if (access(STDIN_PATH, R_OK) == 0 &&
	    (S_ISFIFO(st.st_mode) ? !reads_twice : !S_ISSOCK(st.st_mode)))
		return EXIT_SUCCESS;
	/*
	 * Make a copy of a pipe that must be read twice, and of whatever /dev/stdin cannot open: a
	 * socket, or another user's pipe or file.
	 */
	return spool_to_stdin(stdin, "standard input");
}

static int spool_named_pipe(struct options *options)
{
	struct stat st;
	FILE *pipe;
	int status;

	/* If the path cannot be opened, leave it to the command to report that. */
	if (stat(options->input, &st) || !S_ISFIFO(st.st_mode))
		return EXIT_SUCCESS;
	pipe = fopen(options->input, "rbe");
	if (!pipe)
		return EXIT_SUCCESS;
	status = spool_to_stdin(pipe, options->input);
	fclose(pipe);
	options->input = STDIN_PATH;
	return status;
}

int input_prepare(const struct command *command, struct options *options)
{
	bool reads_twice = command->rereads_input;
	bool reads_keys = (command->options & OPT_BATCH) && !(options->given & OPT_BATCH);
	int status;

	if (!options->input)
		return EXIT_SUCCESS;
	if (strcmp(options->input, "-") != 0)
		return reads_twice ? spool_named_pipe(options) : EXIT_SUCCESS;
	status = prepare_stdin(options, reads_twice);
	if (!status && reads_keys && isatty(STDOUT_FILENO))
		give_stdin_to_terminal(options);
	return status;
}
