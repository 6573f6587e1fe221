//! What a program asks of a heap that rounds to powers of two. `docs/design/never-fails.md` derives the
//! sizes that rest on this.

use super::division::region_size;
use super::shape::Shape;

/// The limits on a program's requests, converted to the sizes of the blocks that serve them.
#[derive(Clone, Copy)]
pub struct Demand {
    peak_live: u64,
    least_request: u64,
    aligned_min: u64,
    padding: u64,
    /// The most blocks that can be live at once.
    pub blocks: u64,
    /// The size of the smallest block that a request can get.
    pub smallest: u64,
    /// The size of the largest block that a request can get.
    pub largest: u64,
}

impl Demand {
    /// Converts the four arguments of a heap's `heap_size`. The others describe the heap: a block
    /// has at least `min` bytes, and at the largest alignment it has at least `aligned_min` bytes,
    /// and `padding` more than the request.
    ///
    /// # Panics
    ///
    /// If the arguments contradict one another.
    pub const fn new(
        [peak_live, smallest, largest, align]: [usize; 4],
        min: u64,
        aligned_min: u64,
        padding: u64,
    ) -> Self {
        assert!(smallest >= 1, "the smallest request must be at least 1 byte");
        assert!(smallest <= largest, "the smallest request is larger than the largest");
        assert!(largest <= peak_live, "the largest request is larger than the peak");
        assert!(align.is_power_of_two(), "the alignment is not a power of two");
        assert!(peak_live <= 1 << 30 && align <= 1 << 29, "the heap would be larger than 2 GiB");
        let (peak_live, smallest) = (peak_live as u64, smallest as u64);
        Self {
            peak_live,
            least_request: smallest,
            aligned_min,
            padding,
            blocks: peak_live / smallest,
            smallest: power(smallest, min),
            largest: power(largest as u64 + padding, aligned_min),
        }
    }

    /// The most bytes that can be in live blocks of this size. That is reached when every request
    /// is the smallest one that gets such a block.
    pub const fn bytes_in(&self, size: u64) -> u64 {
        let request =
            if size <= self.aligned_min { 0 } else { (size / 2 + 1).saturating_sub(self.padding) };
        self.peak_live * size / max(request, self.least_request)
    }

    /// The most bytes in live blocks of this size or more.
    pub const fn bytes_from(&self, mut size: u64) -> u64 {
        let mut most = 0;
        while size <= self.largest {
            most = max(most, self.bytes_in(size));
            size *= 2;
        }
        most
    }

    /// The size of a region that has `bytes` of blocks, wherever it starts.
    /// `None` if no region can be that large.
    pub const fn region<S: Shape>(bytes: u64) -> Option<usize> {
        if region_size::<S>(bytes) < 1 << 31 {
            Some(region_size::<S>(bytes) as usize)
        } else {
            None
        }
    }
}

const fn power(size: u64, min: u64) -> u64 {
    max(size, min).next_power_of_two()
}

/// The larger, in a `const fn`.
pub const fn max(a: u64, b: u64) -> u64 {
    if a > b { a } else { b }
}

/// The smaller, in a `const fn`.
pub const fn min(a: u64, b: u64) -> u64 {
    if a < b { a } else { b }
}
