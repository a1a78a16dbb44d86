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
/* This is more than an answer needs for CONTROL_FILES_MAX files with the longest names. */
#define ANSWER_BYTES_MAX (256 * MIB)
#define FIRST_BUFFER_BYTES (64 * KIB)

static int connect_to(int fd, const char *state_dir)
{
	int folder = open(state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC), err = 0;
	struct sockaddr_un address = wire_address(folder);
	const struct timeval timeout = { .tv_sec = TIMEOUT_S };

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

static int receive_snapshot(int fd, struct snapshot **snapshot)
{
	size_t used = 0, size = 0;
	char *text = NULL;
	ssize_t got;
	int err;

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
	if (got < 0)
		err = -errno;
	else
		err = used ? snapshot_from_json(text, used, snapshot) : -ECONNRESET;
	free(text);
	return err;
}

int control_query(const char *state_dir, const struct snapshot_request *request,
		  struct snapshot **snapshot)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), err;
	char line[WIRE_REQUEST_BYTES];

	if (fd < 0)
		return -errno;
	err = connect_to(fd, state_dir);
	if (!err && send(fd, line, wire_format_request(line, request), MSG_NOSIGNAL) < 0)
		err = -errno;
	if (!err)
		err = receive_snapshot(fd, snapshot);
	close(fd);
	if (err == -ENOENT || err == -ECONNREFUSED)
		return -ESRCH;
	return err == -EAGAIN ? -ETIMEDOUT : err;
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
	case EBADMSG:
		return "the agent's answer is damaged";
	default:
		return strerror(-err);
	}
}
