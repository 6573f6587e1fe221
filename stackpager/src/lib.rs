//! Tasks that overflow their stacks borrow pages from one another.
//!
//! A [check](with_stack) states how many bytes of stack a piece of code needs. If the task's own
//! stack has too few left, the code runs on pages that a [`Pool`] takes from the other tasks. In a
//! program with one stack, [`watch`] only detects the overflow, before it happens.
//!
//! ```
//! use core::{mem::MaybeUninit, ptr::NonNull};
//! use steadyheap_stackpager::{Overflow, Pool, RESERVE, checked};
//!
//! #[checked(unsafe(bytes = 1024))]
//! fn triangle(number: u64) -> u64 {
//!     if number == 0 { 0 } else { number + core::hint::black_box(triangle(number - 1)) }
//! }
//!
//! fn give_up(overflow: Overflow) -> ! {
//!     panic!("{overflow}")
//! }
//!
//! static POOL: Pool<2, 8192> = Pool::new(RESERVE, give_up);
//! let stack = |len| NonNull::from(Vec::leak(vec![MaybeUninit::uninit(); len]));
//! // SAFETY: the stacks are leaked, and the task keeps within its checks.
//! let sum = unsafe {
//!     let small = POOL.add_task(stack(16 << 10)).unwrap();
//!     POOL.add_task(stack(512 << 10)).unwrap();
//!     POOL.run(small, || triangle(200))
//! };
//! assert_eq!(sum, 20_100);
//! assert!(POOL.stats().loans > 0);
//! ```
//!
//! The crate runs on Cortex-M and on x86-64 Unix, and is empty elsewhere.
//!
//! # What the program must provide
//!
//! The default lock of a [`Pool`] needs an implementation of the `critical-section` crate in the
//! program. On a single-core Cortex-M, turn on the feature `critical-section-single-core` of
//! `cortex-m`, and write `use cortex_m as _;` if nothing else uses that crate. On a host, turn on
//! the feature `std` of `critical-section`.
#![no_std]
// Each item has the condition, so that the compiler names it to whoever imports one elsewhere.
#![cfg(any(cortex_m_or_x86_64_unix, not(any(doc, doctest, test))))]

#[cfg(all(unix, cortex_m_or_x86_64_unix))]
extern crate std;

#[cfg_attr(unix, path = "arch/x86_64.rs")]
#[cfg_attr(not(unix), path = "arch/cortex_m.rs")]
#[cfg(cortex_m_or_x86_64_unix)]
mod arch;
#[cfg(cortex_m_or_x86_64_unix)]
mod attribute;
#[cfg(cortex_m_or_x86_64_unix)]
mod check;
#[cfg(cortex_m_or_x86_64_unix)]
mod current;
#[cfg(cortex_m_or_x86_64_unix)]
mod error;
#[cfg(frameless)]
mod frameless;
#[cfg(all(unix, cortex_m_or_x86_64_unix))]
mod host;
#[cfg(cortex_m_or_x86_64_unix)]
mod ledger;
#[cfg(all(unix, any(test, feature = "__model")))]
#[doc(hidden)]
#[cfg(cortex_m_or_x86_64_unix)]
pub mod model;
#[cfg(cortex_m_or_x86_64_unix)]
mod overflow;
#[cfg(cortex_m_or_x86_64_unix)]
mod pool;
#[cfg(test)]
mod tests;

#[cfg(cortex_m_or_x86_64_unix)]
pub use arch::RESERVE;
#[doc(hidden)]
#[cfg(cortex_m_or_x86_64_unix)]
pub use attribute::{Location as __Location, Once as __Once, caller as __caller};
#[cfg(cortex_m_or_x86_64_unix)]
pub use check::with_stack;
#[cfg(cortex_m_or_x86_64_unix)]
pub use current::{unwatch, watch};
#[cfg(cortex_m_or_x86_64_unix)]
pub use error::TaskError;
#[cfg(cortex_m_or_x86_64_unix)]
pub use ledger::{PoolStats, QUICK_BYTES, Task};
#[cfg(cortex_m_or_x86_64_unix)]
pub use overflow::Overflow;
#[cfg(cortex_m_or_x86_64_unix)]
pub use pool::{NoSource, Pool};
#[cfg(all(feature = "spin", target_has_atomic = "8"))]
pub use steadyheap_common::Spin;
pub use steadyheap_common::{CriticalSection, Lock, Source};
/// The function is inlined into its callers, so that the check runs before its frame is made. The
/// number is that of [`with_stack`], with the same contract, for a closure that holds all the
/// arguments. If a parameter has a pattern or an attribute, or is unused, it must also cover a second
/// copy of that argument and of those after it in an unoptimised build. Hence the `unsafe`:
///
/// ```compile_fail
/// #[steadyheap_stackpager::checked(bytes = 64)]
/// fn work() {}
/// ```
///
/// The function means what it does without the attribute. Its parameters are dropped in the same
/// order, and their destructors run under the check. It cannot be `async`, `const` or
/// `#[track_caller]`:
///
/// ```compile_fail
/// #[steadyheap_stackpager::checked(unsafe(bytes = 64))]
/// #[track_caller]
/// fn work() {}
/// ```
///
/// ```compile_fail
/// #[track_caller]
/// #[steadyheap_stackpager::checked(unsafe(bytes = 64))]
/// fn work() {}
/// ```
///
/// Nor can it have a `link_section`, since its body would not lie there. To run code from RAM, call it
/// from a checked function.
///
/// ```compile_fail
/// #[steadyheap_stackpager::checked(unsafe(bytes = 64))]
/// #[unsafe(link_section = ".ramfunc")]
/// fn work() {}
/// ```
///
/// The attribute cannot see that a trait declares a method `#[track_caller]`, as `Index` does. A
/// `Location::caller()` that is written out in such a method is right, but a panic, or a callee that
/// tracks its caller, names the line in the method.
pub use steadyheap_stackpager_macros::checked;
