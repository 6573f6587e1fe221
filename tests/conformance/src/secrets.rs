//! Finds what a [`Wiped`] heap leaves of its blocks' contents, down to a single byte.
//!
//! The heap's own data may hold any byte, so a search for the secret could be wrong. Instead the
//! same steps run twice, with two secrets. Apart from the live contents, the whole arena must be the
//! same after each step in both runs.

use core::alloc::{GlobalAlloc, Layout};
use core::{ptr, slice};

use steadyheap_common::Wiped;

use crate::model::Step;
use crate::{Arena, Locked, Tested};

/// The size of the arena, before scaling. It is small, so that the heap is often full.
pub const ARENA_BYTES: usize = 1 << 10;

const SLOTS: usize = 16;

/// Runs those of `steps` that allocate, free or resize, and panics if a secret is left behind.
pub fn run<A: Tested>(arena: &mut Arena<'_>, steps: impl Iterator<Item = Step> + Clone) {
    let [one, other] = [0x5e, 0xc7].map(|secret| residue::<A>(arena, secret, &mut steps.clone()));
    assert_eq!(one, other, "a block's contents were left behind");
}

/// Returns a hash of what the arena held after each step, apart from the live contents.
fn residue<A: Tested>(
    arena: &mut Arena<'_>,
    secret: u8,
    steps: &mut dyn Iterator<Item = Step>,
) -> u32 {
    let arena = arena.empty::<A>().arena;
    let heap = Wiped::new(Locked::<A>::empty());
    // SAFETY: the arena is borrowed, and nothing else uses it.
    unsafe { heap.try_init(arena.address(0), arena.len().min(A::MAX_REGION)) }.unwrap();
    let (mut live, mut hash) = ([(ptr::null_mut::<u8>(), Layout::new::<()>()); SLOTS], 0_u32);
    for step in steps {
        let (slot, size, align) = match step {
            Step::Toggle { slot, size, align_log2 } => (slot, size, Some(1 << (align_log2 % 8))),
            Step::TogglePlaced { slot, size, .. } | Step::Resize { slot, size } => {
                (slot, size, None)
            }
            _ => continue,
        };
        let (slot, size) = (usize::from(slot) % SLOTS, usize::from(size).max(1));
        let (old, layout) = live[slot];
        let wanted = Layout::from_size_align(size, align.unwrap_or(layout.align())).unwrap();
        // SAFETY: a block in a slot is live with its layout, and no size is zero.
        let (block, new) = unsafe {
            if old.is_null() {
                (heap.alloc(wanted), wanted)
            } else if align.is_some() {
                heap.dealloc(old, layout);
                (ptr::null_mut(), wanted)
            } else {
                match heap.realloc(old, layout, size) {
                    resized if resized.is_null() => (old, layout),
                    resized => (resized, wanted),
                }
            }
        };
        let new = if block.is_null() { Layout::new::<()>() } else { new };
        assert!(old.is_null() || block.is_null() || size > layout.size() || new == wanted);
        live[slot] = (block, new);

        // The part by which a block has grown is not filled yet, so what lies there counts too.
        let kept = layout.size().min(new.size());
        let contents = live.iter().map(|it| it.1.size()).sum::<usize>() - (new.size() - kept);
        let all = ptr::with_exposed_provenance::<u8>(arena.address(0));
        // SAFETY: the arena is initialised, and no call of the heap is under way.
        let all = unsafe { slice::from_raw_parts(all, arena.len()) };
        let sum: u32 = all.iter().map(|&byte| u32::from(byte)).sum();
        hash = (hash ^ sum.wrapping_sub(contents as u32 * u32::from(secret)))
            .wrapping_mul(0x0100_0193);
        if !block.is_null() {
            // SAFETY: the block is live, and lies in the arena.
            let bytes = unsafe { slice::from_raw_parts_mut(block, new.size()) };
            assert!(bytes[..kept].iter().all(|&byte| byte == secret), "a block's contents changed");
            bytes.fill(secret);
        }
    }
    assert_eq!(heap.inner().check(), Ok(()));
    hash
}
