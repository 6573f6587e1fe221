//! Allocating, freeing and resizing, made of the steps in `visits.rs`.
//!
//! `steadyheap bound --heap` knows `attempt`, `attempt_with`, `release` and `resize` by their names,
//! so they are never put in line.

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::Capabilities;
use crate::map::{Entry, Map};
use crate::visits::{ALL, Route, ahead_of, find, give_back, having, resize_at_home, take};

/// Runs the hook, and returns its answer. The C ABI makes a panic in the hook abort.
#[inline]
extern "C" fn wants_retry<M: Map>(request: &Layout, needs: &Capabilities) -> bool {
    M::__on_exhaustion(*request, *needs)
}

/// Runs `call`, and once more if it fails and the hook asks for that.
#[inline(always)]
pub(crate) fn with_hook<M: Map>(
    request: Layout,
    needs: Capabilities,
    call: impl Fn() -> Option<NonNull<u8>>,
) -> Option<NonNull<u8>> {
    match call() {
        None if wants_retry::<M>(&request, &needs) => call(),
        block => block,
    }
}

/// Tries each bank of a plain request once.
///
/// # Safety
///
/// `layout` is not empty.
#[inline(never)]
pub(crate) unsafe fn attempt<M: Map>(layout: Layout) -> Option<NonNull<u8>> {
    // SAFETY: the contract is the same.
    unsafe { take::<M>(layout, Route { among: ALL, is_plain: true }) }
}

/// Tries each bank that has `needs` once. A request that needs nothing is a plain one.
///
/// # Safety
///
/// `layout` is not empty.
#[inline(never)]
pub(crate) unsafe fn attempt_with<M: Map>(
    layout: Layout,
    needs: Capabilities,
) -> Option<NonNull<u8>> {
    // SAFETY: the contract is the same.
    unsafe { take::<M>(layout, Route { among: having::<M>(needs), is_plain: needs.is_empty() }) }
}

/// Frees a block.
///
/// # Safety
///
/// `block` is a live block of a bank of `M`, and `layout` is the layout that it has there.
#[inline(never)]
pub(crate) unsafe fn release<M: Map>(block: NonNull<u8>, layout: Layout) {
    if let Some(home) = find::<M>(block.as_ptr()) {
        // SAFETY: the block is live, so this is the bank that gave it out (Home).
        unsafe { give_back::<M>(home, block, layout) }
    }
}

/// Resizes a block without moving it, if its bank has `needs`.
///
/// # Safety
///
/// As for [`reallocate`].
#[inline(never)]
unsafe fn resize<M: Map>(
    block: NonNull<u8>,
    layout: Layout,
    size: usize,
    needs: Capabilities,
) -> Option<NonNull<u8>> {
    let home = find::<M>(block.as_ptr())?;
    if !home.capabilities.contains(needs) {
        return None;
    }
    // SAFETY: the block is live, so this is the bank that gave it out (Home).
    unsafe { resize_at_home::<M>(home, block, layout, size, false) }
}

/// Resizes a block. `named` is what the handle needs, or `None` for a plain `realloc`, which knows
/// only the block's bank. After a failure the block is as it was.
///
/// # Safety
///
/// As for [`release`] with the layout `old`. `new` has the same alignment, and is not empty.
#[inline]
pub(crate) unsafe fn reallocate<M: Map>(
    block: NonNull<u8>,
    old: Layout,
    new: Layout,
    named: Option<Capabilities>,
) -> Option<NonNull<u8>> {
    let asked = named.unwrap_or(Capabilities::empty());
    let turns_large = asked.is_empty() && old.size() <= M::__LIMIT && new.size() > M::__LIMIT;
    // SAFETY: the contract is the same.
    if !turns_large && let Some(block) = unsafe { resize::<M>(block, old, new.size(), asked) } {
        return Some(block);
    }
    let home = find::<M>(block.as_ptr())?;
    let (needs, is_plain) = match named {
        Some(needs) => (needs, needs.is_empty()),
        // No plain request gets a block of this bank, so its owner asked for the capabilities.
        None if home.bit & M::__PLAIN == 0 => (home.capabilities, false),
        None => (home.capabilities.difference(M::__MAY_DROP), true),
    };
    let ahead = if turns_large && is_plain { ahead_of::<M>(home) } else { 0 };
    let route = Route { among: having::<M>(needs), is_plain };
    let journey = Move { block, old, new, home, route, ahead };
    // SAFETY: the block is live, so `home` gave it out (Home). A failed run leaves it so.
    with_hook::<M>(new, needs, || unsafe { journey.run::<M>() })
}

/// A block that may have to move, and where it may go.
struct Move {
    block: NonNull<u8>,
    old: Layout,
    new: Layout,
    home: Entry,
    route: Route,
    /// The set of the banks that are tried before `home`.
    ahead: u32,
}

impl Move {
    /// Tries each bank once.
    ///
    /// # Safety
    ///
    /// `block` is a live block of `home` with the layout `old`. `new` has the same alignment, and is
    /// not empty.
    unsafe fn run<M: Map>(&self) -> Option<NonNull<u8>> {
        let &Self { block, old, new, home, route, ahead } = self;
        // SAFETY: the contract is the same.
        if let Some(moved) = unsafe { self.leave_for::<M>(ahead) } {
            return Some(moved);
        }
        if route.among & home.bit != 0
            // SAFETY: the contract is the same.
            && let Some(block) = unsafe { resize_at_home::<M>(home, block, old, new.size(), true) }
        {
            return Some(block);
        }
        // SAFETY: the contract is the same.
        unsafe { self.leave_for::<M>(!ahead & !home.bit) }
    }

    /// Moves the block to a bank of the route that is in `set`. No lock is held during the copy.
    ///
    /// # Safety
    ///
    /// As for [`run`](Self::run).
    #[inline(never)]
    unsafe fn leave_for<M: Map>(&self, set: u32) -> Option<NonNull<u8>> {
        let route = Route { among: self.route.among & set, ..self.route };
        // SAFETY: `new` is not empty.
        let moved = unsafe { take::<M>(self.new, route) }?;
        // SAFETY: both blocks are live, so they are apart, and each holds the smaller size. The caller
        // gives the old one up in exchange.
        unsafe {
            self.block.copy_to_nonoverlapping(moved, self.old.size().min(self.new.size()));
            give_back::<M>(self.home, self.block, self.old);
        }
        Some(moved)
    }
}
