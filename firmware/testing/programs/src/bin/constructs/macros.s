.ifndef macros_defined
.set macros_defined, 1

.macro function name
    .balign 4
    .global \name
    .type \name, %function
    .thumb_func
\name:
.endm

.macro end_function name
    .size \name, . - \name
.endm

.endif

@ "R" keeps the section although nothing refers to it.
.section .text.constructs, "axR", %progbits
.syntax unified
