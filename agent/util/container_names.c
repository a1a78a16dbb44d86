/* SPDX-License-Identifier: GPL-2.0-only */
#include "util/container_names.h"

#include <stdio.h>

char *container_format_label(char out[CONTAINER_LABEL_BYTES], const struct container_names *names)
{
	snprintf(out, CONTAINER_LABEL_BYTES, "%s%s%s%s%s", names->pod_namespace,
		 names->pod_namespace[0] ? "/" : "", names->pod,
		 names->pod[0] && names->container[0] ? "/" : "", names->container);
	return out;
}
