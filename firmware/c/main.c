/* A C program on newlib, whose allocations all come from heap.rs. For the MPS2 boards. */
#include <assert.h>
#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "steadyheap.h"

size_t heap_used(void);
void _start(void);

/* The stack pointer and the entry. QEMU loads .data, and newlib's _start does the rest. */
__attribute__((used, section(".vectors"))) static void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, _start};

static void blocks_are_aligned_and_keep_their_contents(void) {
    char *text = malloc(6);
    int *zeros = calloc(50, sizeof *zeros);
    void *page = aligned_alloc(1024, 1024), *empty = malloc(0);
    assert(text && zeros && page && empty);
    assert((uintptr_t)text % _Alignof(max_align_t) == 0 && (uintptr_t)page % 1024 == 0);
    for (int index = 0; index < 50; index++) assert(zeros[index] == 0);
    strcpy(text, "hello");
    text = realloc(text, 5000);
    assert(text && strcmp(text, "hello") == 0);
    assert(realloc(text, 0) == NULL);
    free(zeros);
    free(page);
    free(empty);
    free(NULL);
}

static void sizes_that_wrap_fail(void) {
    char *kept = strdup("kept");
    for (size_t less = 0; less <= 64; less++) {
        assert(!malloc(SIZE_MAX - less) && !malloc(SIZE_MAX / 2 - less));
        assert(!realloc(kept, SIZE_MAX - less) && !aligned_alloc(64, SIZE_MAX - less));
        assert(!calloc(SIZE_MAX / 2 + 1 + less, 2));
    }
    assert(!aligned_alloc(24, 48) && strcmp(kept, "kept") == 0);
    free(kept);
}

static void blocks_land_in_their_sets(void) {
    for (size_t set = 0; set < 128; set++) {
        void *block = steadyheap_alloc_in_set(8, 40, set);
        assert(block && (uintptr_t)block / 32 % 128 == set);
        free(block);
    }
    assert(!steadyheap_alloc_in_set(8, 40, 128));
}

static void newlib_allocates_here_too(size_t used) {
    char *line = NULL;
    assert(asprintf(&line, "%d bottles", 99) == 10 && heap_used() > used);
    free(line);
    static char longer_than_the_heap[70000];
    memset(longer_than_the_heap, 'x', sizeof longer_than_the_heap - 1);
    assert(!strdup(longer_than_the_heap) && errno == ENOMEM);
}

int main(void) {
    puts("C on a Steadyheap heap");
    size_t used = heap_used();
    blocks_are_aligned_and_keep_their_contents();
    sizes_that_wrap_fail();
    blocks_land_in_their_sets();
    newlib_allocates_here_too(used);
    assert(heap_used() == used);
    puts("every block came back");
    return 0;
}
