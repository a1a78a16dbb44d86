/* SPDX-License-Identifier: GPL-2.0-only */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include "control/control.h"
#include "control/wire.h"
#include "view/snapshot_json.h"

/*
 * The timeout for each connect, send and receive. A daemon that takes longer is stopped or stuck.
 */
#define TIMEOUT_S 5
/* The timeout for a command is longer, since a pause can wait for files that hang. */
#define COMMAND_TIMEOUT_S 15
/* This is more than an answer needs for CONTROL_FILES_MAX files with the longest names. */
#define ANSWER_BYTES_MAX (256 * MIB)
#define FIRST_BUFFER_BYTES (64 * KIB)

static int connect_to(int fd, const char *state_dir, time_t timeout_s)
{
	int folder = open(state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC), err = 0;
	struct sockaddr_un address = wire_address(folder);
	const struct timeval timeout = { .tv_sec = timeout_s };

	if (folder < 0)
		return -errno;
	if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)) ||
	    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout)) ||
	    TEMP_FAILURE_RETRY(connect(fd, (struct sockaddr *)&address, sizeof(address))))
		err = -errno;
	else if (!wire_peer_is_trusted(fd))
		err = -EPERM;
	close(folder);
	return err;
}

/* Reads to the end. Returns the length and sets *answer to a terminated string, or -errno. */
static ssize_t receive_answer(int fd, char **answer)
{
	size_t used = 0, size = 0;
	char *text = NULL;
	ssize_t got;

	do {
		if (used == size) {
			char *larger;

			size = MAX(2 * size, FIRST_BUFFER_BYTES);
			larger = size <= ANSWER_BYTES_MAX ? realloc(text, size) : NULL;
			if (!larger) {
				free(text);
				return -ENOMEM;
			}
			text = larger;
		}
		got = TEMP_FAILURE_RETRY(recv(fd, text + used, size - used, 0));
		used += (size_t)MAX(got, 0);
	} while (got > 0);
	if (got < 0 || !used) {
		got = got < 0 ? -errno : -ECONNRESET;
		free(text);
		return got;
	}
	text[used] = '\0';
	*answer = text;
	return (ssize_t)used;
}

/* Sends @line. Returns the length of *answer, which the caller frees, or -errno. */
static ssize_t exchange(const char *state_dir, const char *line, time_t timeout_s, char **answer)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	ssize_t result;

	if (fd < 0)
		return -errno;
	result = connect_to(fd, state_dir, timeout_s);
	if (!result && send(fd, line, strlen(line), MSG_NOSIGNAL) < 0)
		result = -errno;
	if (!result)
		result = receive_answer(fd, answer);
	close(fd);
	if (result == -ENOENT || result == -ECONNREFUSED)
		return -ESRCH;
	return result == -EAGAIN ? -ETIMEDOUT : result;
}

int control_query(const char *state_dir, const struct snapshot_request *request,
		  struct snapshot **snapshot)
{
	char line[WIRE_REQUEST_BYTES], *answer = NULL;
	ssize_t result;

	wire_format_request(line, request);
	result = exchange(state_dir, line, TIMEOUT_S, &answer);
	if (result >= 0)
		result = snapshot_from_json(answer, (size_t)result, snapshot);
	free(answer);
	return (int)result;
}

int control_send(const char *state_dir, enum control_command command, struct pause_state *state)
{
	char line[WIRE_REQUEST_BYTES], *answer = NULL;
	ssize_t result;

	wire_format_command(line, command);
	result = exchange(state_dir, line, COMMAND_TIMEOUT_S, &answer);
	if (result >= 0)
		result = wire_parse_pause(answer, state);
	free(answer);
	return (int)result;
}

const char *control_error(int err)
{
	switch (-err) {
	case ESRCH:
		return "no agent is running there";
	case EACCES:
		return "only root may ask the agent";
	case EPERM:
		return "what listens there is not run by root";
	case ETIMEDOUT:
		return "the agent does not answer";
	case EPIPE:
	case ECONNRESET:
		return "the agent hung up without an answer";
	case EPROTONOSUPPORT:
		return "the running agent is of another release; restart it";
	case EOPNOTSUPP:
		return "the running agent is of an older release, which cannot pause; stopping it undoes its changes";
	case EBADMSG:
		return "the agent's answer is damaged";
	default:
		return strerror(-err);
	}
}
