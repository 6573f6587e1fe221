//! The state of one static, whatever its type, and who owns its bytes in each.
//!
//! ```text
//! lending      | pieces ...                | 0-3 bytes |
//! compressed   | packed words | pieces ... | 0-3 bytes |
//! ```
//!
//! Whoever makes the state `InUse` or `Busy` owns the bytes, and works on them outside the lock.

use core::alloc::Layout;
use core::cell::UnsafeCell;
use core::ptr::NonNull;

use critical_section::Mutex;
use steadyheap_common::RawHeap;

use crate::compress::{Packed, compress, restore};
use crate::error::{AlreadyEnlisted, TakeError, Unavailable};
use crate::pieces::Pieces;
use crate::rank::Rank;
use crate::status::{Standing, Status};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    Dead,
    Idle,
    Incompressible,
    InUse,
    Busy,
    Lending,
    Compressed,
    Joined,
}

/// What enlisting adds.
#[derive(Clone, Copy)]
struct Entry {
    name: &'static str,
    /// Aligned to 8.
    bytes: NonNull<[u8]>,
    next: Option<&'static Lender>,
}

impl Entry {
    fn holds(self, byte: NonNull<u8>) -> bool {
        byte.addr().get().wrapping_sub(self.bytes.addr().get()) < self.bytes.len()
    }
}

struct Record {
    state: State,
    is_retired: bool,
    next_use: u32,
    entry: Option<Entry>,
    /// These four count while it is lending or compressed.
    pieces: Option<NonNull<u8>>,
    packed: Packed,
    loans: usize,
    free: usize,
}

// SAFETY: the pointers are to a static, and are followed as the state allows.
unsafe impl Send for Record {}

pub(crate) struct Lender(Mutex<UnsafeCell<Record>>);

/// A lender and those behind it in its list.
pub(crate) struct Lenders(Option<&'static Lender>);

impl Iterator for Lenders {
    type Item = &'static Lender;

    fn next(&mut self) -> Option<&'static Lender> {
        let lender = self.0?;
        self.0 = lender.with(|record| record.entry.as_ref()?.next);
        Some(lender)
    }
}

/// # Safety
///
/// `bytes` are aligned, initialised and the caller's for as long as it uses the words.
unsafe fn words<'a>(bytes: NonNull<[u8]>) -> &'a mut [u32] {
    // SAFETY: by the contract.
    unsafe { NonNull::slice_from_raw_parts(bytes.cast::<u32>(), bytes.len() / 4).as_mut() }
}

impl Lender {
    /// All zero for `State::Dead`.
    pub(crate) const fn new(state: State) -> Self {
        Self(Mutex::new(UnsafeCell::new(Record {
            state,
            is_retired: false,
            next_use: 0,
            entry: None,
            pieces: None,
            packed: Packed::NONE,
            loans: 0,
            free: 0,
        })))
    }

    fn with<R>(&self, f: impl FnOnce(&mut Record) -> R) -> R {
        // SAFETY: the critical section keeps other contexts out. This one does not re-enter: an `f`
        // calls only an algorithm, whose contract forbids that.
        critical_section::with(|token| f(unsafe { &mut *self.0.borrow(token).get() }))
    }

    pub(crate) fn all_from(first: Option<&'static Self>) -> Lenders {
        Lenders(first)
    }

    /// # Safety
    ///
    /// `bytes` are those of this lender's static, which holds plain data.
    pub(crate) unsafe fn enlist(
        &self,
        name: &'static str,
        bytes: NonNull<[u8]>,
        next: Option<&'static Self>,
    ) -> Result<(), AlreadyEnlisted> {
        self.with(|record| match record.entry {
            Some(Entry { name, .. }) => Err(AlreadyEnlisted { name }),
            None => {
                record.entry = Some(Entry { name, bytes, next });
                Ok(())
            }
        })
    }

    pub(crate) fn holds(&self, byte: NonNull<u8>) -> bool {
        self.with(|record| record.entry.is_some_and(|entry| entry.holds(byte)))
    }

    pub(crate) fn set_next_use(&self, time: u32) {
        self.with(|record| record.next_use = time);
    }

    /// Gives the caller the bytes, restored; or zeroed if they were dead.
    ///
    /// # Safety
    ///
    /// As for [`enlist`](Self::enlist).
    pub(crate) unsafe fn take(&self, bytes: NonNull<[u8]>) -> Result<(), TakeError> {
        let (before, packed) = self.with(|record| {
            let cause = match record.state {
                _ if record.is_retired => Unavailable::Retired,
                State::InUse => Unavailable::InUse,
                State::Busy => Unavailable::Busy,
                _ if record.loans > 0 => Unavailable::OnLoan(record.loans),
                _ => {
                    (record.pieces, record.free) = (None, 0);
                    return Ok((
                        core::mem::replace(&mut record.state, State::InUse),
                        record.packed,
                    ));
                }
            };
            Err(TakeError { name: record.entry.map(|entry| entry.name), cause })
        })?;
        // SAFETY: the bytes are ours. Those that were lent may be uninitialised, until they are zeroed.
        unsafe {
            match before {
                State::Dead | State::Lending => bytes.cast::<u8>().write_bytes(0, bytes.len()),
                State::Compressed => unpack(bytes, packed),
                _ => {}
            }
        }
        Ok(())
    }

    /// Ends `InUse`.
    pub(crate) fn release(&self, state: State, is_retired: bool) {
        self.with(|record| (record.state, record.is_retired) = (state, is_retired));
    }

    pub(crate) fn rank(&self) -> Rank {
        self.with(|record| {
            let is_live = !matches!(record.state, State::Dead | State::Lending);
            let next_use = if record.is_retired { u32::MAX } else { record.next_use };
            let len = if let Some(entry) = &record.entry { entry.bytes.len() } else { 0 };
            Rank { is_live, next_use, len, address: core::ptr::from_ref(self).addr() }
        })
    }

    /// Makes it lend, if it is dead or idle and might hold `size` bytes. Tells whether it has.
    pub(crate) fn prepare<A: RawHeap>(&self, size: usize) -> bool {
        let claimed = self.with(|record| {
            let bytes = record.entry.as_ref()?.bytes;
            let fits = bytes.len() > size.saturating_add(size_of::<A>());
            (fits && matches!(record.state, State::Dead | State::Idle))
                .then(|| (core::mem::replace(&mut record.state, State::Busy), bytes))
        });
        let Some((before, bytes)) = claimed else { return false };
        // SAFETY: the bytes are ours, and those of an idle static are initialised.
        let (packed, furnished) = unsafe {
            let packed = if before == State::Dead { Packed::NONE } else { compress(words(bytes)) };
            (packed, Pieces::<A>::furnish(bytes, 4 * packed.len))
        };
        let (state, pieces, free) = match (before, furnished) {
            (State::Dead, Some((pieces, free))) => (State::Lending, Some(pieces), free),
            (State::Dead, None) => (State::Dead, None, 0),
            (_, Some((pieces, free))) => (State::Compressed, Some(pieces), free),
            (_, None) => {
                // SAFETY: the bytes are still ours, and have just been packed.
                unsafe { unpack(bytes, packed) };
                (State::Incompressible, None, 0)
            }
        };
        self.with(|record| {
            (record.state, record.packed) = (state, packed);
            (record.pieces, record.free) = (pieces, free);
        });
        pieces.is_some()
    }

    /// Runs `f` on the algorithm of the piece that `choose` names, and on the count of loans. `None` if
    /// it is not lending or has no such piece.
    ///
    /// # Safety
    ///
    /// `A` is the type that [`prepare`](Self::prepare) is given.
    unsafe fn with_algorithm<A: RawHeap, R>(
        &self,
        choose: impl FnOnce(&Pieces<A>) -> Option<usize>,
        f: impl FnOnce(&mut A, &mut usize) -> R,
    ) -> Option<R> {
        self.with(|record| {
            let pieces = Pieces::<A>::at(record.pieces?, record.entry.as_ref()?.bytes);
            let (mut algorithm, _) = pieces.get(choose(&pieces)?)?;
            // SAFETY: it is there for as long as the record names it, and the lock keeps others out.
            let algorithm = unsafe { algorithm.as_mut() };
            let elsewhere = record.free - algorithm.free();
            let result = f(algorithm, &mut record.loans);
            record.free = elsewhere + algorithm.free();
            Some(result)
        })
    }

    /// Asks each piece in turn. The lock is open between two.
    ///
    /// # Safety
    ///
    /// As for [`with_algorithm`](Self::with_algorithm).
    pub(crate) unsafe fn lend<A: RawHeap>(&self, layout: Layout) -> Option<NonNull<u8>> {
        let lend = |heap: &mut A, loans: &mut usize| {
            let block = heap.allocate(layout)?;
            *loans += 1;
            Some(block)
        };
        let mut index = 0;
        loop {
            // SAFETY: the contract is the same.
            match unsafe { self.with_algorithm(|_| Some(index), lend) }? {
                None => index += 1,
                block => return block,
            }
        }
    }

    /// Frees `block` if it is one of this lender's, and tells whether it was.
    ///
    /// # Safety
    ///
    /// As for [`with_algorithm`](Self::with_algorithm), and `block` is live with this layout.
    pub(crate) unsafe fn take_back<A: RawHeap>(&self, block: NonNull<u8>, layout: Layout) -> bool {
        // SAFETY: a live block within the bytes came from the algorithm.
        unsafe {
            let free = |heap: &mut A, loans: &mut usize| {
                heap.deallocate(block, layout);
                *loans -= 1;
            };
            self.with_algorithm(|pieces| pieces.index_of(block), free).is_some()
        }
    }

    /// `None` if `block` is not this lender's; else the block, if it could be resized where it is.
    ///
    /// # Safety
    ///
    /// As for [`take_back`](Self::take_back).
    pub(crate) unsafe fn resize<A: RawHeap>(
        &self,
        block: NonNull<u8>,
        layout: Layout,
        size: usize,
    ) -> Option<Option<NonNull<u8>>> {
        // SAFETY: as there.
        unsafe {
            let resize = |heap: &mut A, _: &mut usize| heap.resize_in_place(block, layout, size);
            self.with_algorithm(|pieces| pieces.index_of(block), resize)
        }
    }

    pub(crate) fn status(&self) -> Option<Status> {
        self.with(|record| {
            let standing = match record.state {
                State::Dead => Standing::Dead,
                State::Idle => Standing::Idle,
                State::Incompressible => Standing::Incompressible,
                State::InUse | State::Busy => Standing::InUse,
                State::Lending => Standing::Lending,
                State::Compressed => Standing::Compressed,
                State::Joined => Standing::Joined,
            };
            let (Entry { name, bytes, .. }, loans, free) =
                (record.entry?, record.loans, record.free);
            Some(Status { name, bytes: bytes.len(), standing, loans, free })
        })
    }
}

/// # Safety
///
/// The bytes are the caller's, and `packed` describes their front.
unsafe fn unpack(bytes: NonNull<[u8]>, packed: Packed) {
    // SAFETY: the words behind the packed ones are initialised first.
    unsafe {
        bytes.cast::<u32>().add(packed.len).write_bytes(0, bytes.len() / 4 - packed.len);
        restore(words(bytes), packed);
    }
}
