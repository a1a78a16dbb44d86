/* SPDX-License-Identifier: GPL-2.0-only */
/* Messages that carry one file descriptor over a Unix socket, with SCM_RIGHTS. */
#pragma once

#include <sys/types.h>

/* Sends without blocking. The caller keeps @fd. Returns 0 or -errno. */
int pass_fd_send(int socket, const void *message, size_t size, int fd);

/*
 * Receives without blocking. Returns the message's size, 0 at the end, or -errno. Sets *fd to the
 * descriptor that came with it, which is the caller's to close, or to -1.
 */
ssize_t pass_fd_receive(int socket, void *message, size_t size, int *fd);
