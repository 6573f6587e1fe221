//! What an algorithm provides so that [`Sliced`](crate::Sliced) can check it in slices.

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::error::Corruption;
use crate::raw::RawHeap;

/// A call that may change a heap.
#[derive(Clone, Copy)]
pub enum Call {
    /// It allocates a block, with or without a placement.
    Allocate,
    /// It frees this block or grows it backward, and so may take in the free memory on both sides.
    Merge(NonNull<u8>, Layout),
    /// It moves the end of this block.
    Resize(NonNull<u8>, Layout),
    /// It does work that the heap has put off.
    Maintain,
    /// It gives the heap more memory.
    AddMemory,
}

/// An algorithm whose integrity check can stop, and go on after other calls.
///
/// A position is *valid* for a heap if it is `START` or has been rewound, and since then has seen
/// only that heap: its slices, and each call that may change it, between `before` and `after`.
///
/// # Safety
///
/// `before` and `after` together leave the heap as the call alone would. In a sound heap, none of the
/// methods touches a byte that a user has. `after` may read those that the call is about to hand out.
#[diagnostic::on_unimplemented(message = "`Sliced` takes only Steadyheap's own algorithms")]
pub unsafe trait Sliceable: RawHeap {
    /// Where a pass stands, and what it has counted.
    type Position: Send;

    /// What `before` tells `after`.
    type Note;

    /// The position before the first slice. All its bytes are zero.
    const START: Self::Position;

    /// Takes `position` back to the start, without a loop.
    fn rewind(position: &mut Self::Position);

    /// Verifies the next part of the heap without a loop, and returns true if that ended the pass.
    ///
    /// # Safety
    ///
    /// `position` is valid, and has been rewound since the last pass ended or failed. `quiet` is true
    /// only if the heap has not changed since the first slice of this pass.
    unsafe fn slice(&self, position: &mut Self::Position, quiet: bool) -> Result<bool, Corruption>;

    /// Notes what `call` could take away from under `position`.
    ///
    /// # Safety
    ///
    /// `position` is valid, and a block that `call` names is live with that layout. The caller goes
    /// on with that call, and then with `after`.
    unsafe fn before(&mut self, position: &mut Self::Position, call: Call) -> Self::Note;

    /// Moves `position` on, if `call` has taken its place away.
    ///
    /// # Safety
    ///
    /// `before` returned `note` for this position and call, which is the only one since. `block` is
    /// the block that the call has allocated, freed or resized, if any.
    unsafe fn after(
        &mut self,
        position: &mut Self::Position,
        call: Call,
        note: Self::Note,
        block: Option<NonNull<u8>>,
    );
}

/// Writes zero to each of these words. Plain assignments become a call of `memset` in a build for
/// size, and that has a loop.
#[doc(hidden)]
#[macro_export]
macro_rules! __clear_words {
    ($($word:expr),*) => {
        let zero = $crate::internal::hidden(0);
        $($word = zero.into();)*
    };
}
