/* What surrounds the generated functions. */
#include <setjmp.h>
#include <stdint.h>
#define KEEP __attribute__((noipa))
typedef uint32_t u32;
typedef uint64_t u64;
volatile u32 port = 5, never;
jmp_buf rescue;
void (*volatile logger)(u32);

KEEP __attribute__((noreturn)) void fatal(u32 code) {
    logger(code);
    for (;;) __asm volatile("bkpt");
}

KEEP void may_throw(u32 a) {
    if (a & 1) {
        volatile u32 scratch[40];
        scratch[39] = port, port = scratch[39] * 3;
        longjmp(rescue, 1);
    }
}

GENERATED

void reset(void) {
    *(volatile u32 *)0xe000ed88 = 0xf << 20; /* The floating-point unit. */
    __asm volatile("dsb; isb" ::: "memory");
    for (u32 i = 0; i < sizeof all / sizeof *all; i++)
        for (u32 j = 0; j < sizeof inputs / sizeof *inputs; j++)
            port = all[i](inputs[j][0], inputs[j][1]);
    __asm volatile("movs r0, #0x18; mov r1, %0; bkpt 0xab" :: "r"(0x20026) : "r0", "r1");
}
