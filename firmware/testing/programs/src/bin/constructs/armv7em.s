@ For Cortex-M4 only. The comments give cycles.

@ A skipped instruction counts, and costs as if it ran, unless it is a jump.
function it_block
    cmp r0, #0                  @ 1
    ite eq                      @ 1
    ldreq r0, [r1]              @ 2
    movne r0, #1                @ 1
    it mi                       @ 1
    bxmi lr                     @ 4 taken, or 1
    udiv r0, r0, r1             @ 12
    bx lr                       @ 4
end_function it_block

@ The pop and the jump happen together or not at all.
function conditional_tail_call
    push {r4, lr}               @ 3
    cmp r0, #0                  @ 1
    itt ne                      @ 1
    popne {r4, lr}              @ 3
    bne leaf                    @ 4, and 10
    pop {r4, pc}
end_function conditional_tail_call

@ One conditional return, which the compiler has spread over two blocks.
function two_it_blocks
    push {r4, lr}               @ 3
    sub sp, #8                  @ 1
    it cc                       @ 1
    addcc sp, #8                @ 1
    it cc                       @ 1
    popcc {r4, pc}              @ 6
    udf #0
end_function two_it_blocks

function compare_and_branch
    cbz r0, 1f                  @ 4
    bx lr
1:  cbnz r1, 2f                 @ 1
    ldrd r0, r1, [r2]           @ 3
    strd r0, r1, [r3]           @ 3
2:  bx lr                       @ 4
end_function compare_and_branch

function byte_table
    cmp r0, #2                  @ 1
    bhi 2f                      @ 1
    tbb [pc, r0]                @ 6
1:  .byte (2f - 1b) / 2, (3f - 1b) / 2, (4f - 1b) / 2, 0
4:  nop                         @ 1
3:  nop                         @ 1
2:  bx lr                       @ 4
end_function byte_table

@ As for a `match` on an enum, there is no range check.
function halfword_table
    tbh [pc, r0, lsl #1]        @ 6
1:  .short (2f - 1b) / 2, (2f - 1b) / 2, (3f - 1b) / 2
3:  nop                         @ 1
2:  bx lr                       @ 4
end_function halfword_table

function load_to_pc
    and r0, r0, #1              @ 1
    adr r1, 1f                  @ 1 + 1
    ldr pc, [r1, r0, lsl #2]    @ 5
    .balign 4
1:  .word 2f + 1, 3f + 1
3:  nop                         @ 1
2:  bx lr                       @ 4
end_function load_to_pc

@ The second case is the tail of another function.
function table_into_other_code
    and r0, r0, #1              @ 1
    adr r1, 1f                  @ 1 + 1
    ldr pc, [r1, r0, lsl #2]    @ 5
    .balign 4
1:  .word 2f + 1, .Lshared_tail + 1
2:  bx lr
end_function table_into_other_code

@ With no range check, that word might as well be a literal.
function unchecked_into_other_code
    adr r1, 1f
    ldr pc, [r1, r0, lsl #2]
    .balign 4
1:  .word 2f + 1, .Lshared_tail + 1
2:  bx lr
end_function unchecked_into_other_code

function has_a_shared_tail
    nop
.Lshared_tail:
    udiv r0, r0, r1             @ 12
    bx lr                       @ 4
end_function has_a_shared_tail

function table_of_unknown_extent
    tbb [r1, r0]
end_function table_of_unknown_extent

function wide_veneer
    movw r12, :lower16:leaf     @ 1
    movt r12, :upper16:leaf     @ 1
    bx r12                      @ 4, and 10
end_function wide_veneer

function single_register_frame
    str lr, [sp, #-8]!          @ 2
    bl leaf                     @ 4, and 10
    ldr pc, [sp], #8            @ 5
end_function single_register_frame

function aligned_frame
    push {r4, r6, r7, lr}
    mov r7, sp
    sub r4, sp, #32
    bfc r4, #0, #5
    mov sp, r4
    mov sp, r7
    pop {r4, r6, r7, pc}
end_function aligned_frame

function raises_priority
    mrs r1, basepri
    movs r2, #0x40
    msr basepri_max, r2         @ 2
    isb                         @ 4
    msr basepri, r1             @ 2
    bx lr
end_function raises_priority

function floats
    .inst.w 0xed2d8b04          @ vpush {d8, d9}: 5
    .inst.w 0xee800a20          @ vdiv.f32 s0, s0, s1: 14 + 1
    .inst.w 0xeeb70a00          @ vmov.f32 s0, #1.0: 1
    .inst.w 0xee100a10          @ vmov r0, s0: 2
    .inst.w 0xecbd8b04          @ vpop {d8, d9}: 5
    bx lr                       @ 4
end_function floats

function doubles
    .inst.w 0xee300b01          @ vadd.f64 d0, d0, d1
    bx lr
end_function doubles
