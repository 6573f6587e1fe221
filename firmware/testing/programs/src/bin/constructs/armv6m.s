@ For both cores. The comments give cycles on Cortex-M0+ / Cortex-M4.

function straight
    adds r0, r1                 @ 1 / 1 + 1: the next address depends on it
    ldr r0, [r0]                @ 2 / 2
    str r0, [r1]                @ 2 / 2
    muls r0, r1, r0             @ 32 / 1
    bx lr                       @ 2 / 4
end_function straight

@ One arm has more instructions, the other more cycles.
function diamond
    cmp r0, #0                  @ 1 / 1
    beq 1f                      @ 2 / 4 taken, or 1
    nop
    nop
    nop
    bx lr
1:  ldm r1!, {r0, r2, r3}       @ 4 / 4
    bx lr                       @ 2 / 4
end_function diamond

function leaf
    push {r4, r5}               @ 3 / 3
    pop {r4, r5}                @ 3 / 3
    bx lr                       @ 2 / 4
end_function leaf

function calls
    push {r4, lr}               @ 3 / 3
    sub sp, #16                 @ 1 / 1
    bl leaf                     @ 3 / 4, and 8 / 10
    bl leaf
    add sp, #16                 @ 1 / 1 + 1
    pop {r4, pc}                @ 5 / 6
end_function calls

function tail_call
    movs r0, #1                 @ 1 / 1
    b leaf                      @ 2 / 4, and 8 / 10
end_function tail_call

@ The pool lies between two pieces of code, and holds what looks like a loop and a call.
function literal_pool
    ldr r0, 1f                  @ 2 / 3
    b 2f                        @ 2 / 4
1:  .word 0x4780e7fe
2:  bx lr                       @ 2 / 4
end_function literal_pool

@ A linker's veneer.
function known_register
    ldr r3, =leaf               @ 2 / 3
    bx r3                       @ 2 / 4, and 8 / 10
    .ltorg
end_function known_register

function return_by_register
    push {lr}                   @ 2 / 2
    bl leaf                     @ 3 / 4, and 8 / 10
    pop {r1}                    @ 2 / 2
    bx r1                       @ 2 / 4
end_function return_by_register

function long_jump
    push {r4, lr}               @ 3 / 3
    bl 1f                       @ 3 / 4
    blx r0
1:  pop {r4, pc}                @ 5 / 6
end_function long_jump

@ Like a panic: it loops, calls through a pointer, and calls itself.
function fatal
    push {r4, lr}
    cmp r1, #0
    beq 1f
    bl fatal
1:  blx r0
    b 1b
end_function fatal

function checked
    push {r4, lr}               @ 3 / 3
    cmp r0, #0                  @ 1 / 1
    bne 1f                      @ 2 / 4
    bl fatal
    svc #0
1:  bmi 2f                      @ 1 / 1
    pop {r4, pc}                @ 5 / 6
2:  udf #0
end_function checked

@ That nothing follows the call does not prove that it never comes back.
function checked_at_the_end
    cmp r0, #0                  @ 1 / 1
    beq 1f                      @ 1 / 1
    bx lr                       @ 2 / 4
1:  bl indirect_jump
end_function checked_at_the_end

function stated_no_return
    push {r4, lr}               @ 3 / 3
    beq 1f                      @ 2 / 4
    bl indirect_jump
1:  pop {r4, pc}                @ 5 / 6
end_function stated_no_return

@ LLVM's table of bytes, with no range check: the last case is the longest.
function table_of_bytes
    nop                         @ 1 / 1
    add r0, pc                  @ 1 / 1 + 1
    ldrb r0, [r0, #4]           @ 2 / 2
    lsls r0, r0, #1             @ 1 / 1
1:  add pc, r0                  @ 2 / 4
    .byte (2f - 1b - 4) / 2, (3f - 1b - 4) / 2, (4f - 1b - 4) / 2, 0
2:  bx lr
3:  nop
    bx lr
4:  nop                         @ 1 / 1
    nop                         @ 1 / 1
    bx lr                       @ 2 / 4
end_function table_of_bytes

@ GCC's table of addresses, in another section. The range check excludes the last entry.
function table_of_words
    cmp r0, #1                  @ 1 / 1
    bhi 1f                      @ 1 / 1
    ldr r2, =3f                 @ 2 / 3
    lsls r0, r0, #2             @ 1 / 1 + 1
    ldr r0, [r2, r0]            @ 2 / 2
    mov pc, r0                  @ 2 / 4
2:  nop                         @ 1 / 1
1:  bx lr                       @ 2 / 4
    .ltorg
    .pushsection .rodata.constructs, "a"
    .balign 4
3:  .word 1b, 2b, countdown
    .popsection
end_function table_of_words

@ The same without optimisation: the index is checked, and then loaded again.
function table_unoptimised
    push {r0, lr}               @ 3 / 3
    ldr r3, [sp]                @ 2 / 2
    cmp r3, #0                  @ 1 / 1
    bhi 1f                      @ 1 / 1
    ldr r3, [sp]                @ 2 / 2
    lsls r2, r3, #2             @ 1 / 1
    ldr r3, =3f                 @ 2 / 3
    adds r3, r2, r3             @ 1 / 1 + 1
    ldr r3, [r3]                @ 2 / 2
    mov pc, r3                  @ 2 / 4
1:  pop {r0, pc}                @ 5 / 6
    .ltorg
    .pushsection .rodata.constructs, "a"
    .balign 4
3:  .word 1b, countdown
    .popsection
end_function table_unoptimised

@ A literal directly behind a table with no range check. As an entry, it would lead to the loop.
function table_and_pool
    ldr r1, 3f                  @ 2 / 3
    add r0, pc                  @ 1 / 1 + 1
    ldrb r0, [r0, #4]           @ 2 / 2
    lsls r0, r0, #1             @ 1 / 1
1:  add pc, r0                  @ 2 / 4
    .byte (2f - 1b - 4) / 2, (2f - 1b - 4) / 2
3:  .word (4f - 1b - 4) / 2
4:  bne 4b
2:  bx lr                       @ 2 / 4
end_function table_and_pool

@ Stands in for GCC's helper, which returns to a case of the table behind the call.
function __gnu_thumb1_case_uqi
    mov r1, lr                  @ 1 / 1
    subs r1, #1                 @ 1 / 1 + 1
    ldrb r1, [r1, r0]           @ 2 / 2
    adds r1, r1                 @ 1 / 1
    add lr, r1                  @ 1 / 1
    bx lr                       @ 2 / 4
end_function __gnu_thumb1_case_uqi

function table_by_helper
    push {r4, lr}               @ 3 / 3
    bl __gnu_thumb1_case_uqi    @ 3 / 4, and 8 / 11
1:  .byte (2f - 1b) / 2, (3f - 1b) / 2
3:  nop                         @ 1 / 1
2:  pop {r4, pc}                @ 5 / 6
end_function table_by_helper

function countdown
    movs r1, #0                 @ 1 / 1
1:  adds r1, r0                 @ 1 / 1
    subs r0, #1                 @ 1 / 1
    bne 1b                      @ 2 / 4 taken, or 1
    bx lr                       @ 2 / 4
end_function countdown

function nested_loops
1:  nop
2:  subs r1, #1
    bne 2b
    subs r0, #1
    bne 1b
    bx lr
end_function nested_loops

@ The way in at 2 is the longer.
function two_entries
    beq 3f
1:  nop
2:  subs r0, #1
    bne 1b
    bx lr
3:  nop
    b 2b
end_function two_entries

function calls_a_loop
    push {r4, lr}
    bl countdown
    pop {r4, pc}
end_function calls_a_loop

function ping
    push {r4, lr}
    beq 1f
    bl pong
1:  pop {r4, pc}
end_function ping

function pong
    push {r4, lr}
    bl ping
    pop {r4, pc}
end_function pong

function indirect_call
    push {r4, lr}               @ 3 / 3
    blx r0                      @ 2 / 4
    pop {r4, pc}                @ 5 / 6
end_function indirect_call

function indirect_jump
    bx r0
end_function indirect_jump

@ A callee may change a local variable, so what was stored there is no longer known.
function pointer_in_a_local
    ldr r0, =leaf
    push {r0, lr}
    mov r0, sp
    bl straight
    ldr r0, [sp]
    blx r0
    pop {r0, pc}
    .ltorg
end_function pointer_in_a_local

function overwritten_return
    push {r4, lr}
    str r0, [sp, #4]
    pop {r4, pc}
end_function overwritten_return

function unbalanced
    push {r4}
    bx lr
end_function unbalanced

function waits
    wfi
    bx lr
end_function waits

function garbage
    .inst.w 0xffffffff
    bx lr
end_function garbage

function runs_into_data
    nop
    .short 0x4770
end_function runs_into_data

function two_sections
    mrs r1, primask
    cpsid i
    nop
    msr primask, r1
    nop
    cpsid i                     @ 1 / 2
    ldr r0, [r0]                @ 2 / 2
    nop                         @ 1 / 1
    cpsie i                     @ 1 / 2
    bx lr
end_function two_sections

function acquire
    mrs r0, primask
    cpsid i                     @ masked from here: 2 instructions
    bx lr
end_function acquire

function release
    lsls r0, r0, #31
    bne 1f
    cpsie i                     @ 3 up to here, or 3 with the return if nested
1:  bx lr
end_function release

function nested_sections
    push {r4, lr}
    bl acquire                  @ 2
    push {r0, r1}               @ 1
    bl acquire                  @ 4
    bl release                  @ 4
    pop {r0, r1}                @ 1
    bl release                  @ 4
    bl leaf
    pop {r4, pc}
end_function nested_sections

@ The argument may unmask, and then the longer stretch follows.
function restores_an_argument
    msr primask, r0
    mrs r1, primask
    cmp r1, #0
    bne 1f
    cpsid i                     @ 8 from here
    .rept 6
    nop
    .endr
1:  cpsie i
    bx lr
end_function restores_an_argument

function masks_in_each_round
1:  cpsid i
    nop
    cpsie i
    subs r0, #1
    bne 1b
    bx lr
end_function masks_in_each_round

function masks_all_rounds
    cpsid i
1:  subs r0, #1
    bne 1b
    cpsie i
    bx lr
end_function masks_all_rounds

function large_frame
    push {r7, lr}
    ldr r7, =-2000
    add sp, r7
    ldr r7, =2000
    add sp, r7
    pop {r7, pc}
    .ltorg
end_function large_frame

function dynamic_frame
    push {r7, lr}
    mov r7, sp
    subs r0, r7, r0
    mov sp, r0
    bl leaf
    mov sp, r7
    pop {r7, pc}
end_function dynamic_frame

function _ZN4pool4Pool4takeEj
    bx lr
end_function _ZN4pool4Pool4takeEj

function _ZN3one5twins17h0123456789abcdefE
    bx lr
end_function _ZN3one5twins17h0123456789abcdefE

function _ZN3two5twins17h0123456789abcdefE
    nop
    bx lr
end_function _ZN3two5twins17h0123456789abcdefE
