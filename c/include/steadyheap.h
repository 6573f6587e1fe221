/* The C calls of a Steadyheap heap. `steadyheap_c::export!` defines them.
 *
 * Each block is aligned for any type. A call that fails returns NULL and changes nothing.
 * A size of 0 gives a block of its own, except that realloc(block, 0) frees and returns NULL.
 */
#ifndef STEADYHEAP_H
#define STEADYHEAP_H

#include <stddef.h>

#ifdef __cplusplus
#include <stdlib.h>
extern "C" {
#else
void *malloc(size_t size);
void *calloc(size_t count, size_t size);
void *realloc(void *block, size_t size);
/* `alignment` is a power of two. `size` need not be a multiple of it. */
void *aligned_alloc(size_t alignment, size_t size);
void free(void *block);
#endif

/* A block whose first byte maps to exactly the cache set `set`, to be freed with free().
 * NULL also if the set does not exist, or holds no multiple of `alignment`.
 * A realloc() that moves the block does not keep the set.
 * Defined by `export!(unsafe HEAP, sets)`, on a CAMA or PRADA heap. */
void *steadyheap_alloc_in_set(size_t alignment, size_t size, size_t set);

#ifdef __cplusplus
}
#endif

#endif
