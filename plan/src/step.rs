//! The table of a plan.

/// The calls that a program makes, and where each block lies.
///
/// # Safety
///
/// Following the steps from the first, each block lies within `Memory`, and overlaps no block that has
/// not been freed.
pub unsafe trait Plan {
    /// Only its size and alignment matter.
    type Memory;
    /// The last is a [`Step::end`] or a [`Step::repeat`].
    const STEPS: &'static [Step];
}

/// A step of a plan. In round `r` of a repeat, a block lies at `offset + r * stride`.
#[derive(Clone, Copy, Debug)]
pub struct Step(Kind);

#[derive(Clone, Copy, Debug)]
enum Kind {
    Call { size: u32, offset: u32, stride: i32 },
    Repeat { from: u32, rounds: u32, then: u32 },
}

/// A step as the allocator reads it: three words.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Entry {
    /// A size or [`FREE`]. For a repeat, a negative number: doubled, it is the distance in bytes from
    /// the entry before to the one that follows the last round.
    pub(crate) what: isize,
    /// The block in the first round. For a repeat, the first entry of a round.
    pub(crate) block: *mut u8,
    /// For a repeat, its last round.
    pub(crate) stride: isize,
}

// SAFETY: an entry gives no access to its block.
unsafe impl Sync for Entry {}

/// `GlobalAlloc` forbids this size.
pub(crate) const FREE: isize = 0;

impl Entry {
    /// The table for `steps` in `memory`. It will lie at `own`.
    pub const fn table<const N: usize>(
        own: *const Self,
        steps: &[Step],
        memory: *mut u8,
    ) -> [Self; N] {
        let (mut table, mut at) = ([Self { what: -1, block: memory, stride: 0 }; N], 0);
        while at < N {
            table[at] = match steps[at].0 {
                Kind::Call { size, offset, stride } => Self {
                    what: size as isize,
                    block: memory.wrapping_add(offset as usize),
                    stride: stride as isize,
                },
                Kind::Repeat { from, rounds, then } => {
                    assert!(
                        (from as usize) < N && (then as usize) < N,
                        "a repeat leads out of the table"
                    );
                    let distance = (then as isize - at as isize + 1) * size_of::<Self>() as isize;
                    Self {
                        what: (distance / 2) | isize::MIN,
                        block: own.wrapping_add(from as usize).cast_mut().cast(),
                        stride: (rounds - 1) as isize,
                    }
                }
            };
            at += 1;
        }
        assert!(N > 0 && table[N - 1].what < 0, "the table has no end");
        table
    }
}

impl Step {
    /// The plan is over. `index` is this step's own.
    pub const fn end(index: u32) -> Self {
        Self::repeat(index, 1, index)
    }

    /// An allocation of exactly `size` bytes, from 1 to 2^31 - 1.
    pub const fn alloc(size: u32, offset: u32, stride: i32) -> Self {
        assert!(size != 0 && size <= i32::MAX as u32, "the size is out of range");
        Self(Kind::Call { size, offset, stride })
    }

    /// A free. Together with an allocation after it, it also matches a reallocation.
    pub const fn free(offset: u32, stride: i32) -> Self {
        Self(Kind::Call { size: 0, offset, stride })
    }

    /// The steps from index `from` up to here make `rounds` rounds in all, and then index `then`
    /// follows. They hold no other repeat. With one round, this is a jump.
    pub const fn repeat(from: u32, rounds: u32, then: u32) -> Self {
        assert!(rounds > 0, "a repeat has at least one round");
        Self(Kind::Repeat { from, rounds, then })
    }
}
