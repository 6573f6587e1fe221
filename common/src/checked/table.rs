//! The table of the blocks that a checked heap has handed out. It lies outside them, where misuse
//! cannot reach it.
//!
//! A block keeps its slot until the table forgets it, so only [`Table::claim`] has to search.

use super::MisuseKind;

#[derive(Clone, Copy)]
pub(super) enum State {
    /// The slot has no block.
    Vacant,
    /// The user has the block.
    Live,
    /// The user has freed the block, and one context is filling it outside the lock.
    Leaving,
    /// The block is filled, and has not yet gone back to the inner heap.
    Quarantined,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) block: *mut u8,
    /// The size that the user asked for. In a vacant slot, it is what [`Table::vacant`] was before,
    /// so the vacant slots form a list.
    pub(super) size: usize,
    pub(super) align_log2: u8,
    pub(super) state: State,
}

impl Entry {
    /// Stands for no block.
    pub(super) const NONE: Self =
        Self { block: core::ptr::null_mut(), size: 0, align_log2: 0, state: State::Vacant };
}

/// The index of an entry. It is below `BLOCKS`: only this file makes slots, from 0, from indexes
/// below the table's `len`, and from other slots.
#[derive(Clone, Copy)]
pub(super) struct Slot<const BLOCKS: usize>(usize);

/// The arrays come last, so that short instructions reach the other fields.
#[repr(C)]
pub(super) struct Table<const BLOCKS: usize, const HELD: usize> {
    pub(super) is_reporting_full: bool,
    /// Counts the blocks that have gone back to the inner heap, and wraps.
    pub(super) released: u32,
    /// The address that the table had at its last use.
    home: usize,
    /// The entries from this index on have never been used. It is at most `BLOCKS`.
    len: usize,
    /// One more than the slot that was vacated last, or 0 if none below `len` is vacant.
    vacant: usize,
    /// The index in `held` of the block that has been there longest. Below `HELD`.
    oldest: usize,
    held_len: usize,
    /// A ring of the quarantined blocks.
    held: [Slot<BLOCKS>; HELD],
    entries: [Entry; BLOCKS],
}

impl<const BLOCKS: usize, const HELD: usize> Table<BLOCKS, HELD> {
    pub(super) const EMPTY: Self = {
        assert!(0 < HELD && HELD < BLOCKS, "QUARANTINE must be at least 1, and below BLOCKS");
        Self {
            is_reporting_full: false,
            released: 0,
            home: 0,
            len: 0,
            vacant: 0,
            oldest: 0,
            held_len: 0,
            held: [Slot(0); HELD],
            entries: [Entry::NONE; BLOCKS],
        }
    };

    /// Returns the table, after emptying it if it has moved since its last use.
    pub(super) fn here(&mut self) -> &mut Self {
        let address = (&raw const *self).addr();
        if self.home != address {
            (self.home, self.len, self.vacant, self.held_len) = (address, 0, 0, 0);
        }
        self
    }

    /// The entry with this index, unless it and all after it have never been used.
    pub(super) fn get(&mut self, index: usize) -> Option<&mut Entry> {
        if index < self.len { Some(self.entry(Slot(index))) } else { None }
    }

    pub(super) fn entry(&mut self, slot: Slot<BLOCKS>) -> &mut Entry {
        // SAFETY: the slot's type says that it is below `BLOCKS`, the length of `entries`.
        unsafe { &mut *self.entries.as_mut_ptr().wrapping_add(slot.0) }
    }

    /// Enters a new block. If the table is full, it forgets the oldest block in quarantine and
    /// copies that entry to `evicted`. It returns false if no block can make room.
    pub(super) fn insert(&mut self, entry: &Entry, evicted: &mut Entry) -> bool {
        let slot = if self.vacant == 0 && self.len < BLOCKS {
            self.len += 1;
            Slot(self.len - 1)
        } else if self.vacant != 0 || self.evict(evicted) {
            let slot = Slot(self.vacant - 1);
            self.vacant = self.entry(slot).size;
            slot
        } else {
            return false;
        };
        *self.entry(slot) = *entry;
        true
    }

    /// Marks the live block at `address` as leaving, or tells what is wrong with the address. If a
    /// block holds the address, its entry is first copied to `found`.
    pub(super) fn claim(
        &mut self,
        address: usize,
        found: &mut Entry,
    ) -> Result<Slot<BLOCKS>, MisuseKind> {
        let mut index = 0;
        while let Some(entry) = self.get(index) {
            let offset = address.wrapping_sub(entry.block.addr());
            if (offset < entry.size || offset == 0) && !matches!(entry.state, State::Vacant) {
                *found = *entry;
                return match entry.state {
                    _ if offset != 0 => Err(MisuseKind::InteriorPointer),
                    State::Live => {
                        entry.state = State::Leaving;
                        Ok(Slot(index))
                    }
                    _ => Err(MisuseKind::DoubleFree),
                };
            }
            index += 1;
        }
        Err(MisuseKind::ForeignPointer)
    }

    /// Puts a block that is leaving into quarantine. If that is full, the table forgets the oldest
    /// block in it and copies that entry to `evicted`.
    pub(super) fn hold(&mut self, slot: Slot<BLOCKS>, evicted: &mut Entry) {
        if self.held_len == HELD {
            self.evict(evicted);
        }
        self.entry(slot).state = State::Quarantined;
        // SAFETY: `held_len` is at most `HELD`, and a full ring has just lost a block.
        *unsafe { self.in_ring(self.held_len) } = slot;
        self.held_len += 1;
    }

    /// Forgets the block that has been in quarantine longest, and copies its entry to `evicted`. It
    /// returns false if the quarantine is empty.
    pub(super) fn evict(&mut self, evicted: &mut Entry) -> bool {
        if self.held_len == 0 {
            return false;
        }
        // SAFETY: `EMPTY` does not compile unless `HELD` is at least 1.
        let (slot, vacant) = (*unsafe { self.in_ring(0) }, self.vacant);
        let entry = self.entry(slot);
        *evicted = *entry;
        (entry.state, entry.size) = (State::Vacant, vacant);
        self.vacant = slot.0 + 1;
        self.oldest = if self.oldest == HELD - 1 { 0 } else { self.oldest + 1 };
        self.held_len -= 1;
        true
    }

    /// Returns the place in the ring that is `after` places behind the oldest. It wraps by a
    /// comparison, since Cortex-M0 cannot divide.
    ///
    /// # Safety
    ///
    /// `after` is below `HELD`.
    unsafe fn in_ring(&mut self, after: usize) -> &mut Slot<BLOCKS> {
        let index = self.oldest + after;
        let index = if index < HELD { index } else { index - HELD };
        // SAFETY: `oldest` and `after` are both below `HELD`, so one subtraction brings their sum
        // below it.
        unsafe { &mut *self.held.as_mut_ptr().wrapping_add(index) }
    }
}
