//! What the ranking knows of an object, and where the object is.

use core::cell::Cell;
use core::ptr::{self, NonNull};

use critical_section::{CriticalSection, Mutex};

/// An entry of a ranking. `steadyheap scratchpad` reads these eight words from the ELF file.
#[repr(C)]
pub struct Candidate {
    name: *const u8,
    name_len: usize,
    /// Its home. A function's size is known only to the linker.
    pub(crate) start: *const u8,
    pub(crate) end: *const u8,
    pub(crate) align: usize,
    pub(crate) kind: u32,
    pub(crate) slot: &'static Slot,
    /// Of this layout.
    version: u32,
}

// SAFETY: the pointers are to statics, and only a function's bytes are read through them.
unsafe impl Sync for Candidate {}

impl Candidate {
    pub(crate) const fn new(
        name: &'static str,
        [start, end]: [*const u8; 2],
        align: usize,
        kind: u32,
        slot: &'static Slot,
    ) -> Self {
        Self {
            name: name.as_ptr(),
            name_len: name.len(),
            start,
            end,
            align,
            kind,
            slot,
            version: 1,
        }
    }

    pub(crate) const fn of<T>(
        name: &'static str,
        home: *const T,
        kind: u32,
        slot: &'static Slot,
    ) -> Self {
        Self::new(name, [home.cast(), home.wrapping_add(1).cast()], align_of::<T>(), kind, slot)
    }

    pub(crate) fn name(&self) -> &'static str {
        // SAFETY: they are the parts of such a string.
        unsafe { str::from_utf8_unchecked(core::slice::from_raw_parts(self.name, self.name_len)) }
    }

    pub(crate) fn size(&self) -> usize {
        self.end.addr() - self.start.addr()
    }
}

/// Where an object is to be. It is all zero at the start.
pub(crate) struct Slot(Mutex<Cell<State>>);

#[derive(Clone, Copy)]
pub(crate) struct State {
    /// Null, or its room in the fast RAM. Only scoped buffers of different phases share any.
    pub(crate) fast: *mut u8,
    /// It has been used, so it moves no more; or, for a scoped buffer, it is in use.
    pub(crate) is_taken: bool,
}

// SAFETY: the fast RAM is tied to no thread.
unsafe impl Send for State {}

impl Slot {
    pub(crate) const fn new() -> Self {
        Self(Mutex::new(Cell::new(State { fast: ptr::null_mut(), is_taken: false })))
    }

    pub(crate) fn state<'a>(&'a self, token: CriticalSection<'a>) -> &'a Cell<State> {
        self.0.borrow(token)
    }

    /// Its room in the fast RAM, if any. `None` if it was taken already.
    pub(crate) fn take(&self, token: CriticalSection<'_>) -> Option<Option<NonNull<u8>>> {
        let state = self.state(token);
        let before = state.replace(State { is_taken: true, ..state.get() });
        (!before.is_taken).then(|| NonNull::new(before.fast))
    }
}
