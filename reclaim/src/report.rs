//! What the handler learns when nothing is left.

use core::alloc::Layout;
use core::fmt;

use crate::lender::Lender;
use crate::status::Status;

/// A request that neither the heap nor any static could serve.
pub struct Exhausted {
    pub(crate) request: Layout,
    /// The largest region of the statics' algorithm.
    pub(crate) piece: usize,
    pub(crate) first: Option<&'static Lender>,
}

impl Exhausted {
    /// The request.
    pub fn request(&self) -> Layout {
        self.request
    }

    /// Each static that was tried, as it stands now. One that is still dead or idle is too small.
    pub fn tried(&self) -> impl Iterator<Item = Status> + use<> {
        Lender::all_from(self.first).filter_map(Lender::status)
    }
}

impl fmt::Display for Exhausted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "no room for {} bytes in the heap", self.request.size())?;
        self.tried().try_for_each(|status| write!(f, "; {status}"))?;
        if self
            .tried()
            .any(|status| status.bytes > self.piece && status.free >= self.request.size())
        {
            write!(
                f,
                "; a loan needs one free block, but the free bytes are spread over pieces of up to \
                 {} bytes, the algorithm's largest region",
                self.piece
            )?;
        }
        Ok(())
    }
}

/// What happens when nothing is left.
pub trait OnExhausted {
    /// Runs outside the lock, in the context of the request. If it returns, the request fails. A panic
    /// that would unwind out of it aborts the program.
    fn on_exhausted(report: &Exhausted);
}

/// No handler.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct JustFail;

impl OnExhausted for JustFail {
    fn on_exhausted(_report: &Exhausted) {}
}
