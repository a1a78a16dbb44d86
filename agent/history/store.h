/* SPDX-License-Identifier: GPL-2.0-only */
/* The history directory: one file for each entry. These functions block, and log nothing. */
#pragma once

#include "history/entry.h"
#include "util/trust.h"

#define STORE_BYTES_MAX (64 * MIB)
#define STORE_ENTRIES_MAX 2048
#define STORE_NAME_BYTES 32

/*
 * Opens the directory. With @create, first makes it if it is missing. Returns a descriptor, or
 * -errno with the cause in @error. The result is -EPERM if anybody besides root and the caller
 * could change the directory.
 */
int store_open(const char *path, bool create, char error[TRUST_ERROR_BYTES]);

/* Returns whether @name is the name of an entry's file, and if so sets *id. */
bool store_parse_name(const char *name, uint64_t *id);
/* Writes the name of an entry's file, and returns @name. */
char *store_name(char name[STORE_NAME_BYTES], uint64_t id);

/*
 * The callback gets either an @entry, which it must free with entry_free(), or NULL and the reason
 * in @err.
 */
typedef void store_visit_fn(uint64_t id, struct history_entry *entry, int err, void *context);

/* Reads each entry in turn. Returns 0, or -errno if the directory cannot be listed. */
int store_for_each(int store, store_visit_fn *visit, void *context);

/* Reads the entry in an open file. Returns as format_decode() does, or another -errno. */
int store_read_file(int fd, struct history_entry **entry);

/* Returns a memfd that holds the encoded entry, to be handed to a worker; or returns -errno. */
int store_memory_file(const struct history_entry *entry);

/* Replaces entry @id, durably and atomically, with the contents of @source. 0 or -errno. */
int store_write(int store, uint64_t id, int source);

/* Removes entry @id's file. Returns 0, even if there was no such file, or -errno. */
int store_remove(int store, uint64_t id);

/* Describes an error that store_visit_fn was given. */
const char *store_strerror(int err);
