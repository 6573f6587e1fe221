/* QEMU loads the data straight into RAM. */
ENTRY(reset)
SECTIONS
{
  .text 0 : { LONG(0x20100000) LONG(reset | 1) *(.text .text.*) }
  .rodata : { *(.rodata .rodata.*) }
  .ARM.exidx : { __exidx_start = .; *(.ARM.exidx*) __exidx_end = .; }
  .data 0x20000000 : { *(.data .data.*) }
  .bss : { *(.bss .bss.* COMMON) }
}
