//! Turns operations on IDs into a [`Trace`], and refuses those that make no sense.

use std::collections::hash_map::Entry;
use std::fmt;

use foldhash::HashMap;
use steadyheap_replay::{Kind, Op};

use crate::{Trace, memory};

/// Of a request that names none.
pub const DEFAULT_ALIGN: u64 = 4;
/// The most bytes that may be live at once.
pub const MAX_LIVE: u64 = 256 << 20;
const MAX_ALIGN: u64 = 16 << 20;
const MAX_OPS: usize = 100_000_000;

/// Why an operation is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    /// The ID names a live block already.
    StillLive(u64),
    /// The ID names no live block.
    NotLive(u64),
    /// It is no power of two, or too large.
    Alignment(u64),
    /// It is too large.
    Set(u64),
    /// This size takes the live bytes past the limit.
    Overflow(u64),
    /// There are too many operations.
    TooLong,
    /// The system has no memory for it.
    NoMemory,
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StillLive(id) => write!(f, "ID {id} is reused while live"),
            Self::NotLive(id) => write!(f, "ID {id} was never allocated, or is freed already"),
            Self::Alignment(align) => {
                write!(f, "the alignment {align} is not a power of two from 1 to {MAX_ALIGN}")
            }
            Self::Set(set) => write!(f, "the set {set} is above the limit of {}", u16::MAX),
            Self::Overflow(size) => {
                let limit = MAX_LIVE >> 20;
                write!(f, "the size {size} overflows the limit of {limit} MiB live at once")
            }
            Self::TooLong => write!(f, "the trace has more than {MAX_OPS} operations"),
            Self::NoMemory => write!(
                f,
                "there is not enough memory to hold the trace: shorten it, or allow more memory"
            ),
        }
    }
}

impl std::error::Error for Invalid {}

/// A trace in the making.
#[derive(Default)]
pub struct Builder {
    ops: Vec<Op>,
    /// The slot and size of each live block.
    live: HashMap<u64, (u32, u32)>,
    spare_slots: Vec<u32>,
    live_bytes: u64,
    peak_live: u64,
}

impl Builder {
    /// Adds an allocation.
    pub fn alloc(
        &mut self,
        id: u64,
        size: u64,
        align: u64,
        set: Option<u64>,
    ) -> Result<(), Invalid> {
        if !align.is_power_of_two() || align > MAX_ALIGN {
            return Err(Invalid::Alignment(align));
        }
        let set = set.map(|set| u16::try_from(set).or(Err(Invalid::Set(set)))).transpose()?;
        let size = self.admit(0, size)?;
        let fresh_slot = self.live.len() as u32;
        memory::make_room(&mut self.live)?;
        let Entry::Vacant(entry) = self.live.entry(id) else {
            return Err(Invalid::StillLive(id));
        };
        let slot = self.spare_slots.pop().unwrap_or(fresh_slot);
        entry.insert((slot, size));
        let align_log2 = align.ilog2() as u8;
        self.push(Op { kind: Kind::Alloc, slot, size, align_log2, set }, 0)
    }

    /// Adds a reallocation.
    pub fn realloc(&mut self, id: u64, size: u64) -> Result<(), Invalid> {
        let &(slot, old) = self.live.get(&id).ok_or(Invalid::NotLive(id))?;
        let size = self.admit(old, size)?;
        memory::insert(&mut self.live, id, (slot, size))?;
        self.push(Op { kind: Kind::Realloc, slot, size, align_log2: 0, set: None }, old)
    }

    /// Adds a free.
    pub fn free(&mut self, id: u64) -> Result<(), Invalid> {
        let (slot, old) = self.live.remove(&id).ok_or(Invalid::NotLive(id))?;
        memory::push(&mut self.spare_slots, slot)?;
        self.push(Op { kind: Kind::Free, slot, size: 0, align_log2: 0, set: None }, old)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.ops.is_empty()
    }

    /// Frees every live block, in the order of their IDs.
    pub(crate) fn free_all(&mut self) -> Result<(), Invalid> {
        let mut ids: Vec<u64> = Vec::new();
        memory::reserve(&mut ids, self.live.len())?;
        ids.extend(self.live.keys());
        ids.sort_unstable();
        ids.into_iter().try_for_each(|id| self.free(id))?;
        // The next call would walk the whole empty table.
        self.live = HashMap::default();
        Ok(())
    }

    /// `None` if there was no operation.
    pub fn finish(mut self, name: &str) -> Option<Trace> {
        self.ops.shrink_to_fit();
        (!self.ops.is_empty()).then(|| Trace {
            name: name.to_owned(),
            slots: (self.live.len() + self.spare_slots.len()) as u32,
            ops: self.ops,
            peak_live: self.peak_live,
            warnings: Vec::new(),
        })
    }

    /// The size to replay in place of `old` bytes. `GlobalAlloc` takes no zero, so that becomes 1.
    fn admit(&self, old: u32, size: u64) -> Result<u32, Invalid> {
        match size.max(1) <= MAX_LIVE - (self.live_bytes - u64::from(old)) {
            true => Ok(size.max(1) as u32),
            false => Err(Invalid::Overflow(size)),
        }
    }

    fn push(&mut self, op: Op, old: u32) -> Result<(), Invalid> {
        if self.ops.len() == MAX_OPS {
            return Err(Invalid::TooLong);
        }
        self.live_bytes = self.live_bytes - u64::from(old) + u64::from(op.size);
        self.peak_live = self.peak_live.max(self.live_bytes);
        memory::push(&mut self.ops, op)
    }
}
