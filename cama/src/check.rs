//! The integrity check, which verifies the invariants of heap.rs.
//!
//! Safe code cannot damage a heap, but a stray write can, and the check is there to find that. So
//! it takes every link as a mere number, and makes a handle of it only once `is_reserved` has found
//! the bytes in a region and in the reserved sets. It trusts only the table of regions, and the
//! address of confined tables. So whatever a link says, the check stays in bounds and keeps the
//! cache guarantee. It never writes, and never calls `Memory::before` or `after`, which trust a
//! link.
//!
//! In an intact heap each of its handles is a true one. In a damaged heap, a link can still make it
//! read bytes of a block or a run that lie in the reserved sets.

use steadyheap_common::internal::{Addr, Region};
use steadyheap_common::{Corruption, Geometry};

use crate::cell::{Bitmap, GRANULE, MAX_CELL};
use crate::class::{CLASSES, List, Row};
use crate::heap::{Cama, Search};
use crate::memory::{Descriptor, FIXED, HEADER, NO_RUN, Run, SLOT};
use crate::shape::Shape;
use crate::tables::{Offset, Tables};

/// What the walks along the rings have counted.
pub(crate) struct Census {
    /// Descriptors in slots.
    pub(crate) slots: u32,
    /// Headers of areas and strips.
    pub(crate) headers: u32,
    /// Runs that are not empty.
    pub(crate) runs: u32,
    /// Bytes in gaps and holes.
    pub(crate) free: u64,
    /// Bytes in regions.
    pub(crate) bytes: u64,
}

impl Census {
    pub(crate) const ZERO: Self = Self { slots: 0, headers: 0, runs: 0, free: 0, bytes: 0 };
}

pub(crate) type Verdict = Result<(), Corruption>;

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    pub(crate) const UNLISTED: &str = "the lists and the descriptors disagree";

    pub(crate) fn verify(&self) -> Verdict {
        if self.memory.regions.iter().next().is_none() {
            return self.verify_blank();
        }
        let (areas, slots) = self.count_areas()?;
        let mut census = Census::ZERO;
        for (region, _) in self.memory.regions.iter() {
            // SAFETY: the region is this heap's, and `count_areas` has passed.
            unsafe { self.verify_ring(region, &mut census) }?;
        }
        let all_in_use = census.slots == slots && census.headers == areas + Self::STRIPS;
        self.require(all_in_use, "IV2: an area other than the newest is not full", None)?;
        self.verify_totals(&census)?;
        // SAFETY: the heap has a region, so its tables exist.
        unsafe { self.verify_lists(census.runs) }?;
        // SAFETY: the tables exist, and `verify_lists` has found that LISTS holds.
        unsafe { self.verify_scout() }
    }

    /// Verifies a heap that has no region.
    pub(crate) fn verify_blank(&self) -> Verdict {
        let blank = self.top | self.free | self.capacity == 0;
        self.require(blank, "a heap without a region has a state", None)
    }

    /// Compares the byte counts with a census of all descriptors.
    pub(crate) fn verify_totals(&self, census: &Census) -> Verdict {
        let fixed = Shape::<G>::AREA + Self::STRIPS * Shape::<G>::STRIP;
        let counted = census.free == self.free.into()
            && census.bytes == u64::from(self.capacity) + u64::from(fixed);
        self.require(counted, "the byte counts disagree with the descriptors", None)
    }

    /// Verifies SCOUT.
    ///
    /// # Safety
    ///
    /// The tables exist, and LISTS holds.
    pub(crate) unsafe fn verify_scout(&self) -> Verdict {
        // SAFETY: the contract is the same.
        let search = unsafe { Search::new(self) };
        let has_room = |gap: Run| {
            let (from, to) = self.memory.gap_bounds(gap);
            Self::last_area(from, to).is_some()
        };
        let current = self.spare() > SLOT
            || match search.gap_over_reserved() {
                None => self.scouted == NO_RUN,
                Some(gap) => self.scouted == gap.addr() && has_room(gap),
            };
        self.require(current, "the place noted for the next area is out of date", None)
    }

    /// Verifies that `top` is the end of a slot or a header.
    pub(crate) fn verify_top(&self) -> Verdict {
        let used = Shape::<G>::down_to_reserved(self.top).wrapping_sub(HEADER);
        let is_slot = used.is_multiple_of(SLOT) && used <= Shape::<G>::SLOTS * SLOT;
        self.require(is_slot && self.top > used + HEADER, "the stack of areas is cut", None)
    }

    /// Walks the stack of areas. Returns their number, and that of the slots that should be in use.
    fn count_areas(&self) -> Result<(u32, u32), Corruption> {
        self.verify_top()?;
        let (mut area, mut areas) = (self.newest(), 0);
        loop {
            areas += 1;
            match self.verify_area(area, areas)? {
                0 => return Ok((areas, areas * Shape::<G>::SLOTS - self.spare() / SLOT)),
                older => area = older.wrapping_sub(Shape::<G>::FULL),
            }
        }
    }

    /// Verifies that an area lies at `area`, and returns its `older`. `areas` counts it and the newer
    /// ones, which ends a cycle.
    pub(crate) fn verify_area(&self, area: Addr, areas: u32) -> Result<Addr, Corruption> {
        let mut most = 0;
        self.memory.regions.for_each(|region, _| most += region.size() / Shape::<G>::WAY + 1);
        let exists = areas <= most && self.is_reserved(area, Shape::<G>::AREA);
        self.require(exists, "a link does not lead to an area", None)?;
        let misplaced = "IV3: an area does not hold its own descriptor";
        self.require(Shape::<G>::down_to_reserved(area) == 0, misplaced, Some(area))?;
        // SAFETY: an area's bytes at `area` lie in a region, at a start of the reserved sets.
        let header = unsafe { Descriptor::at(area) };
        self.require(self.memory.key(header) == area + FIXED, misplaced, Some(area))?;
        // SAFETY: the key is that of a header, so `open_area` has written this word.
        Ok(unsafe { self.memory.get(header.older()) })
    }

    /// Walks from the start of a region to its end. Addresses rise, so a cycle cannot hold it.
    ///
    /// # Safety
    ///
    /// `region` is one of this heap's, and `count_areas` has passed.
    unsafe fn verify_ring(&self, region: Region, census: &mut Census) -> Verdict {
        let (start, end) = (region.start(), region.start() + region.size() / GRANULE * GRANULE);
        // SAFETY: `count_areas` has passed.
        let origin = unsafe { self.origin(start) }?;
        let (mut at, mut cursor, mut last_cell) = (origin, start, None);
        // The entry of the last block's span, and whether the walk has met the descriptor that it
        // names.
        let mut span: Option<(Offset, bool)> = None;
        let mut entry_met: Option<Offset> = None;
        loop {
            let here = Some(at.addr());
            self.verify_descriptor(at, &region, cursor, at == origin, census)?;
            // SAFETY: the line above has found the key in the region.
            let entry = unsafe { self.entry(self.memory.key(at)) };
            if Shape::<G>::down_to_reserved(at.addr()) != 0 && at != origin {
                let cell = Some(Shape::<G>::cell_of(cursor));
                self.require(last_cell != cell, "a cell has two descriptors", here)?;
                last_cell = cell;
                let lost = span.is_some_and(|(old, met)| old != entry && !met);
                self.require(!lost, "the directory misses the blocks of a span", here)?;
                span = Some((entry, entry_met == Some(entry)));
            }
            // SAFETY: the heap has a region, so its tables exist.
            if unsafe { self.word(entry) } == at.addr() {
                entry_met = Some(entry);
                span = span.map(|(old, met)| (old, met || old == entry));
            }
            let Some(after) = self.checked_after(at) else {
                return self.require(false, "a descriptor does not link back", here);
            };
            (at, cursor) = (after, self.memory.gap_bounds(at.gap()).1);
            if at == origin {
                census.bytes += u64::from(end - start);
                // Each gap reaches the next thing in use, so no two of them touch.
                self.require(cursor == end, "IV1: a gap stops short of its region's end", here)?;
                let met = span.is_none_or(|(_, met)| met);
                return self.require(met, "the directory misses the blocks of a span", None);
            }
        }
    }

    /// Verifies the words of `at` but its links, and adds it to `census`. What it stands for should
    /// start at `cursor`, which is not below `region`.
    pub(crate) fn verify_descriptor(
        &self,
        at: Descriptor,
        region: &Region,
        cursor: Addr,
        is_origin: bool,
        census: &mut Census,
    ) -> Verdict {
        let (here, end) = (Some(at.addr()), region.start() + region.size() / GRANULE * GRANULE);
        let (key, (from, to)) = (self.memory.key(at), self.memory.gap_bounds(at.gap()));
        let ordered = cursor <= from && from <= to && to <= end && (from | to) % GRANULE == 0;
        self.require(ordered && region.contains(key), "blocks or gaps overlap", here)?;
        census.runs += u32::from(from != to);
        census.free += u64::from(to - from);
        if Shape::<G>::down_to_reserved(at.addr()) == 0 {
            census.headers += 1;
            let sized = from - cursor == Shape::<G>::AREA || from - cursor == Shape::<G>::STRIP;
            let own = at.addr() == cursor && key == cursor + FIXED && sized;
            return self.require(own, "IV3: an area does not hold its own descriptor", here);
        }
        census.slots += 1;
        let unused = at.addr().wrapping_sub(self.top) < self.spare();
        self.require(!unused, "IV2: a descriptor lies in an unused slot", here)?;
        if is_origin {
            // SAFETY: `at` is not where a header is, so it lies in a slot.
            let empty = from == cursor && unsafe { self.memory.bitmap(at) } == Bitmap::FULL;
            return self.require(empty, "a region's first descriptor is damaged", here);
        }
        // SAFETY: `at` is not where a header is, so it lies in a slot.
        unsafe { self.verify_cell(at, cursor, from, census) }
    }

    /// Verifies the bitmap and the hole of `at`, whose blocks should reach from `start` to `end`.
    ///
    /// # Safety
    ///
    /// `at` lies in a slot.
    unsafe fn verify_cell(
        &self,
        at: Descriptor,
        start: Addr,
        end: Addr,
        census: &mut Census,
    ) -> Verdict {
        // SAFETY: `at` lies in a slot, and so has a bitmap and a hole.
        let (bitmap, size) = unsafe { (self.memory.bitmap(at), self.hole_size(at)) };
        let cell = Shape::<G>::cell_of(start);
        let spans = bitmap != Bitmap::EMPTY
            && bitmap.start() == start - cell
            && bitmap.end() == (end - cell).min(MAX_CELL);
        self.require(spans, "IV1: a gap does not reach the blocks beside it", Some(at.addr()))?;
        let (holes, from) = (bitmap.holes(), self.memory.key(at));
        let named = self.covers(at, start)
            && from % GRANULE == 0
            && size == bitmap.longest_hole().1
            && Bitmap::block(from - cell, size).without(holes) == Bitmap::EMPTY;
        census.runs += u32::from(size != 0);
        census.free += u64::from(holes.0.count_ones() * GRANULE);
        self.require(named, "a descriptor does not name its longest hole", Some(at.addr()))
    }

    /// Verifies LISTS, and that the lists hold as many `runs` as the rings do.
    ///
    /// # Safety
    ///
    /// The tables exist.
    unsafe fn verify_lists(&self, runs: u32) -> Verdict {
        let mut listed: u32 = 0;
        for index in 0..List::COUNT {
            let list = Self::list_at(index);
            // SAFETY: the tables exist.
            let (mut prev, mut link) = (list.tagged(), unsafe { self.verify_head(list) }?);
            // A cycle cannot hold the walk: its first repeated run has the wrong `prev`.
            while link != NO_RUN {
                (listed, prev, link) = (listed + 1, link, self.verify_listed(list, prev, link)?);
            }
        }
        self.require(listed == runs, Self::UNLISTED, None)
    }

    /// The list with the number `index`, or the first if there is no such list.
    pub(crate) fn list_at(index: u32) -> List {
        let index = if index < List::COUNT { index } else { 0 };
        // SAFETY: `COUNT` is `ROWS * CLASSES`, so the quotient is a row and the rest a class.
        unsafe { List::new(Row::new(index / CLASSES), index % CLASSES) }
    }

    /// Compares the head of `list` with the bitmaps, and returns it.
    ///
    /// # Safety
    ///
    /// The tables exist.
    pub(crate) unsafe fn verify_head(&self, list: List) -> Result<Addr, Corruption> {
        let row = list.row();
        // SAFETY: the tables exist.
        let (head, filled) = unsafe { (self.head(list), self.filled(row)) };
        // SAFETY: the tables exist, and a row other than `LARGE` is below `GROUPS`.
        let copied = row == Row::LARGE || unsafe { self.filled_twice(row.index()) } == filled;
        let marked = (filled & list.bit() != 0) == (head != NO_RUN);
        self.require(marked && copied, "a bitmap disagrees with a list", None).map(|()| head)
    }

    /// Verifies that `link` leads to a run of `list` that follows `prev`, and returns its `next`.
    pub(crate) fn verify_listed(
        &self,
        list: List,
        prev: Addr,
        link: Addr,
    ) -> Result<Addr, Corruption> {
        let Some(run) = self.checked_run(link) else {
            return Err(Corruption::new("a link does not lead to a free run", None));
        };
        // SAFETY: a list leads to the run, so `push` or `move_run` has written its links.
        let links = unsafe { (self.memory.get(run.prev()), self.memory.get(run.next())) };
        let belongs = links.0 == prev && self.list_for(run) == Some(list);
        self.require(belongs, "a free run is not where its list has it", Some(link))
            .map(|()| links.1)
    }

    /// The list in which `run` belongs, or `None` if no list holds runs of its size.
    pub(crate) fn list_for(&self, run: Run) -> Option<List> {
        let (from, to) = self.memory.gap_bounds(run);
        let size = match run.is_hole() {
            // SAFETY: the run is a hole, and the owner of a hole lies in a slot.
            true => unsafe { self.hole_size(run.hole_owner()) },
            false => to.wrapping_sub(from),
        };
        if !(GRANULE..Shape::<G>::BEYOND).contains(&size) {
            return None;
        }
        let (row, class) = match Shape::<G>::is_large(from, size) {
            true => (Row::LARGE, Shape::<G>::large_class_of(size)),
            false => (Shape::<G>::group_of(from), Shape::<G>::class_of(from, size)),
        };
        // SAFETY: the condition is just what `List::new` asks.
        (class < CLASSES).then(|| unsafe { List::new(row, class) })
    }

    /// Finds the origin of the region at `start` among the slots in use.
    ///
    /// # Safety
    ///
    /// `count_areas` has passed.
    unsafe fn origin(&self, start: Addr) -> Result<Descriptor, Corruption> {
        let mut top = self.top;
        while top != 0 {
            let area = top - Shape::<G>::down_to_reserved(top);
            let slots = (area + HEADER..top).step_by(SLOT as usize);
            // SAFETY: `count_areas` found this area in a region, and `top` at the end of a slot of
            // it.
            let mut slots = slots.map(|slot| unsafe { Descriptor::at(slot) });
            if let Some(origin) = slots.find(|&slot| self.memory.key(slot) == start + FIXED) {
                return Ok(origin);
            }
            // SAFETY: `count_areas` found a header here, and has read this same word.
            top = unsafe { self.memory.get(Descriptor::at(area).older()) };
        }
        Err(Corruption::new("a region's first descriptor is damaged", None))
    }

    /// The run at `addr`, if that is the place of one in a descriptor that is linked into a ring.
    pub(crate) fn checked_run(&self, addr: Addr) -> Option<Run> {
        if addr < SLOT {
            return None;
        }
        let owner = self.checked_descriptor(Run::owner_addr(addr))?;
        let in_slot = Shape::<G>::down_to_reserved(owner.addr()) != 0;
        if !in_slot && addr != owner.gap().addr() {
            return None;
        }
        self.checked_after(owner)?;
        // SAFETY: `addr` is that of the gap or the hole of `owner`, and of a hole only in a slot.
        Some(unsafe { Run::at(addr) })
    }

    /// The descriptor after `at`, if the link leads to one and that one links back.
    pub(crate) fn checked_after(&self, at: Descriptor) -> Option<Descriptor> {
        // SAFETY: every descriptor has this word, and what it holds is tested before it is used.
        let after = self.checked_descriptor(unsafe { self.memory.get(at.after()) })?;
        // SAFETY: `after` has passed that test, and what this word holds is only compared.
        (unsafe { self.memory.get(after.before()) } == at.addr()).then_some(after)
    }

    /// The descriptor at `addr`, if a header or a slot can lie there.
    pub(crate) fn checked_descriptor(&self, addr: Addr) -> Option<Descriptor> {
        let possible = match Shape::<G>::down_to_reserved(addr).checked_sub(HEADER) {
            None => Shape::<G>::down_to_reserved(addr) == 0 && self.is_reserved(addr, HEADER),
            Some(offset) => offset.is_multiple_of(SLOT) && self.is_reserved(addr, SLOT),
        };
        // SAFETY: all its bytes lie in a region, where a header or a slot of an area would.
        possible.then(|| unsafe { Descriptor::at(addr) })
    }

    /// Whether `size` bytes at `addr` lie in a region, and where an area could.
    fn is_reserved(&self, addr: Addr, size: u32) -> bool {
        let mut is_held = false;
        self.memory.regions.for_each(|region, _| {
            is_held |= region.contains(addr) && region.contains(addr.wrapping_add(size - 1));
        });
        // CACHE: the check follows no link that fails this test.
        Shape::<G>::down_to_reserved(addr) + size <= Shape::<G>::AREA && is_held
    }

    /// Reports `what` unless the condition `holds`. `near` is an address in a region.
    pub(crate) fn require(&self, holds: bool, what: &'static str, near: Option<Addr>) -> Verdict {
        let real = |addr: Addr| self.memory.regions.pointer(addr).addr();
        holds.then_some(()).ok_or_else(|| Corruption::new(what, near.map(real)))
    }
}
