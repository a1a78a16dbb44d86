/* SPDX-License-Identifier: GPL-2.0-only */
#include "act/worker/pass_fd.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

union control {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(int))];
};

int pass_fd_send(int socket, const void *message, size_t size, int fd)
{
	union control control = { .space = { 0 } };
	struct iovec body = { (void *)message, size };
	const struct msghdr whole = { .msg_iov = &body,
				      .msg_iovlen = 1,
				      .msg_control = &control,
				      .msg_controllen = sizeof(control) };

	control.header.cmsg_len = CMSG_LEN(sizeof(fd));
	control.header.cmsg_level = SOL_SOCKET;
	control.header.cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(&control.header), &fd, sizeof(fd));
	return sendmsg(socket, &whole, MSG_NOSIGNAL | MSG_DONTWAIT) < 0 ? -errno : 0;
}

ssize_t pass_fd_receive(int socket, void *message, size_t size, int *fd)
{
	union control control = { .space = { 0 } };
	struct iovec body = { message, size };
	struct msghdr whole = { .msg_iov = &body,
				.msg_iovlen = 1,
				.msg_control = &control,
				.msg_controllen = CMSG_LEN(sizeof(*fd)) };
	ssize_t got = recvmsg(socket, &whole, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);

	*fd = -1;
	if (got < 0)
		return -errno;
	if (whole.msg_controllen && control.header.cmsg_type == SCM_RIGHTS)
		memcpy(fd, CMSG_DATA(&control.header), sizeof(*fd));
	return got;
}
