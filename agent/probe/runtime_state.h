/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Finds the name of a Docker or Podman container in the runtime's own files. Reading them can
 * block, so only a worker does it.
 */
#pragma once

#include "events.h"
#include "util/container_path.h"

/*
 * Sets names->container if the files below @host_root have a container with @ids. The files of a
 * rootless container are opened with its owner's file system user ID.
 */
void runtime_state_find(const char *host_root, const struct container_ids *ids,
			struct container_names *names);
