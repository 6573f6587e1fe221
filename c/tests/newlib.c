/* A C program on newlib, whose allocations all come from heap.rs. For the MPS2 boards. */
#include <argz.h>
#include <assert.h>
#include <envz.h>
#include <errno.h>
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "steadyheap.h"

size_t heap_used(void);
int heap_is_sound(void);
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

/* reallocf frees the block if it gets NULL, so that must not mean "freed". */
static void reallocf_frees_once(size_t used) {
    for (size_t round = 0; round < 3; round++) {
        const size_t sizes[] = {0, 1000, 1 << 20};
        void *before = malloc(40), *block = malloc(40), *after = malloc(40);
        block = reallocf(block, sizes[round]);
        assert(heap_is_sound() && (block == NULL) == (round == 2));
        void *first = malloc(40), *second = malloc(40);
        assert(first != second && first != block && second != block);
        void *all[] = {before, block, after, first, second};
        for (size_t index = 0; index < 5; index++) free(all[index]);
        assert(heap_is_sound() && heap_used() == used);
    }
    free(reallocf(NULL, 0));
}

static void the_rest_of_the_malloc_family_works(void) {
    void *page = valloc(10), *pages = pvalloc(4097);
    assert(page && pages && ((uintptr_t)page | (uintptr_t)pages) % 4096 == 0);
    assert(malloc_usable_size(page) == 10 && malloc_usable_size(pages) == 8192);
    assert(malloc_usable_size(NULL) == 0);
    free(page);
    free(pages);
    int *array = reallocarray(NULL, 4, sizeof *array);
    assert(array && !reallocarray(array, SIZE_MAX / 2, 4) && !reallocarray(array, 1 << 20, 4));
    assert(!reallocarray(array, 0, 4));
}

/* Each of these ends with realloc(block, 0). */
static void string_vectors_can_be_emptied(void) {
    char *vector = NULL;
    size_t length = 0;
    assert(argz_add(&vector, &length, "only") == 0);
    assert(argz_delete(&vector, &length, vector) == ENOMEM && !vector && length == 0);
    assert(envz_add(&vector, &length, "name", "value") == 0);
    envz_remove(&vector, &length, "name");
    assert(!vector && length == 0 && heap_is_sound());
}

static void streams_grow_until_memory_runs_out(void) {
    char *text = NULL;
    size_t length = 0;
    FILE *stream = open_memstream(&text, &length);
    for (int index = 0; index < 1000; index++) fprintf(stream, "%3d,", index);
    assert(fclose(stream) == 0 && length == 4000 && strcmp(text + 3996, "999,") == 0);
    free(text);

    static char lines[100000];
    memset(lines, 'x', sizeof lines);
    lines[2999] = '\n';
    stream = fmemopen(lines, sizeof lines, "r");
    text = NULL;
    assert(__getline(&text, &length, stream) == 3000);
    __getline(&text, &length, stream);
    assert(length < sizeof lines - 3000 && strlen(text) == length - 1 && heap_is_sound());
    fclose(stream);
    free(text);
}

int main(void) {
    puts("C on a Steadyheap heap");
    /* newlib keeps the first FILEs that it allocates. */
    fclose(fmemopen(NULL, 1, "w+"));
    size_t used = heap_used();
    blocks_are_aligned_and_keep_their_contents();
    sizes_that_wrap_fail();
    blocks_land_in_their_sets();
    newlib_allocates_here_too(used);
    reallocf_frees_once(used);
    the_rest_of_the_malloc_family_works();
    string_vectors_can_be_emptied();
    streams_grow_until_memory_runs_out();
    assert(heap_is_sound() && heap_used() == used);
    puts("every block came back");
    return 0;
}
