/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The part of the kernel's BTF that CO-RE relocation needs. libbpf searches all the types that it
 * is given once for each type that the programs read, and the kernel has over 100,000 of them.
 */
#pragma once

struct btf;

/*
 * Copies the structs, unions and enums of @kernel that @programs also names, with the types that
 * they embed, into a memfd as raw BTF. Pointers lose their targets, which relocation does not
 * compare. Returns the descriptor, which the caller closes, or -errno.
 *
 * Type IDs differ from the kernel's, so the programs must not use bpf_core_type_id_kernel() or
 * bpf_core_cast(). Nor may they use bpf_core_type_matches(), which does follow pointers.
 */
int core_types_extract(const struct btf *kernel, const struct btf *programs);
