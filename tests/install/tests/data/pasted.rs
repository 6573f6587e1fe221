//! Runs `TRACE` on `HEAP`, and prints the size of that static. The test adds both.
// The standard library's start-up would allocate.
#![no_main]

use std::alloc::{GlobalAlloc, Layout};

#[unsafe(no_mangle)]
extern "C" fn main() -> i32 {
    let mut blocks = [(std::ptr::null_mut(), Layout::new::<u8>()); 1024];
    for line in TRACE.lines() {
        let mut numbers = line[2..].split(' ').map(|number| number.parse::<usize>().unwrap());
        let (block, layout) = &mut blocks[numbers.next().unwrap()];
        let size = numbers.next().unwrap_or(1);
        // SAFETY: the trace frees and reallocates only live blocks, and no size is zero.
        unsafe {
            match &line[..1] {
                "a" => {
                    *layout = Layout::from_size_align(size, numbers.next().unwrap()).unwrap();
                    *block = HEAP.alloc(*layout);
                }
                "r" => {
                    *block = HEAP.realloc(*block, *layout, size);
                    *layout = Layout::from_size_align(size, layout.align()).unwrap();
                }
                _ => HEAP.dealloc(*block, *layout),
            }
        }
        if block.is_null() {
            return 1;
        }
    }
    // Through a stream without a buffer.
    eprint!("{}", size_of_val(&HEAP));
    0
}
