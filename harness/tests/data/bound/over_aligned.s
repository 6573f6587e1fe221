@ Functions with the names that tlsf gives its steps for over-aligned requests, and their callers.
    .include "macros.s"

    fn _ZN15steadyheap_tlsf4fast17over_aligned_takeE
    nops 4
    bx lr
    end _ZN15steadyheap_tlsf4fast17over_aligned_takeE

@ The linker has folded this one and another function into one.
    fn _ZN15steadyheap_tlsf7aligned16over_aligned_gapE
    fn for_any_request
    nops 8
    bx lr
    end for_any_request
    end _ZN15steadyheap_tlsf7aligned16over_aligned_gapE

    fn either
    cmp r0, #7
    bhi.w _ZN15steadyheap_tlsf4fast17over_aligned_takeE
    bx lr
    end either

    fn always
    push {r4, lr}
    bl _ZN15steadyheap_tlsf4fast17over_aligned_takeE
    pop {r4, pc}
    end always

    fn shares
    cmp r0, #7
    bhi.w for_any_request
    bx lr
    end shares
