//! Runs fault injections in child processes, so that a crash or a hang is only an outcome.
#![cfg(unix)]

use std::panic::{self, AssertUnwindSafe};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{fmt, ops};

/// What came of one flipped bit. The last three are silent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Every block was sound. Memory may have leaked.
    Harmless,
    /// The heap's handler ran first.
    Detected,
    /// Two blocks overlapped, or a live one changed.
    Overlap,
    /// A crash, a block outside the heap, or a write there.
    Wild,
    /// It did not end.
    Hang,
}

/// How often each [`Outcome`] came.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally([usize; 5]);

impl Tally {
    /// Of one outcome.
    pub fn count(self, outcome: Outcome) -> usize {
        self.0[outcome as usize]
    }

    /// Overlaps, wild accesses and hangs.
    pub fn silent(self) -> usize {
        self.0[Outcome::Overlap as usize..].iter().sum()
    }
}

impl ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.0 = std::array::from_fn(|index| self.0[index] + other.0[index]);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([harmless, detected, overlap, wild, hang], all) =
            (self.0, self.0.iter().sum::<usize>());
        write!(f, "{all} flips: {harmless} harmless, {detected} detected, ")?;
        write!(f, "{overlap} overlap, {wild} wild, {hang} hang")
    }
}

struct Detected;

/// For a heap's handler: ends the injection as [`Outcome::Detected`].
pub fn detected() -> ! {
    panic::resume_unwind(Box::new(Detected))
}

/// Runs `inject(index)` for each index below `count`. Each run must first restore what the one before
/// may have changed. Another panic counts as a crash.
pub fn campaign(count: usize, mut inject: impl FnMut(usize) -> Outcome) -> Tally {
    let shared = Mapping::new(
        size_of::<[AtomicUsize; 5]>(),
        libc::PROT_READ | libc::PROT_WRITE,
        libc::MAP_SHARED,
    );
    // SAFETY: the mapping is zeroed and aligned, and outlives this.
    let counts: &[AtomicUsize; 5] = unsafe { shared.start.cast().as_ref() };
    let done = || counts.iter().map(|count| count.load(Relaxed)).sum::<usize>();
    let note = |outcome: Outcome| counts[outcome as usize].fetch_add(1, Relaxed);
    while done() < count {
        let signal = in_child(|| {
            while done() < count {
                limit_time();
                let outcome = panic::catch_unwind(AssertUnwindSafe(|| inject(done())));
                let outcome = outcome.unwrap_or_else(|payload| match payload.is::<Detected>() {
                    true => Outcome::Detected,
                    false => Outcome::Wild,
                });
                note(outcome);
                // After a wild access, this process is not to be trusted.
                if outcome == Outcome::Wild {
                    return;
                }
            }
        });
        if let Some(signal) = signal {
            note(if signal == libc::SIGVTALRM { Outcome::Hang } else { Outcome::Wild });
        }
    }
    Tally(counts.each_ref().map(|count| count.load(Relaxed)))
}

/// A quarter of a second of this process's own time.
fn limit_time() {
    let time = |tv_usec: libc::suseconds_t| libc::timeval { tv_sec: 0, tv_usec };
    let timer = libc::itimerval { it_interval: time(0), it_value: time(250_000) };
    // SAFETY: it only reads the timer.
    unsafe { libc::setitimer(libc::ITIMER_VIRTUAL, &timer, ptr::null_mut()) };
}

/// Returns the signal that ended it, if one did.
fn in_child(f: impl FnOnce()) -> Option<i32> {
    // SAFETY: the child takes no lock but the C heap's, which `fork` keeps usable, and never returns.
    unsafe {
        let child = libc::fork();
        assert!(child >= 0, "cannot fork");
        if child == 0 {
            libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
            libc::close(libc::STDERR_FILENO);
            f();
            libc::_exit(0);
        }
        let mut status = 0;
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
        libc::WIFSIGNALED(status).then(|| libc::WTERMSIG(status))
    }
}

struct Mapping {
    start: NonNull<u8>,
    len: usize,
}

impl Mapping {
    fn new(len: usize, access: i32, flags: i32) -> Self {
        // SAFETY: it makes a new mapping.
        let start =
            unsafe { libc::mmap(ptr::null_mut(), len, access, flags | libc::MAP_ANON, -1, 0) };
        assert!(start != libc::MAP_FAILED, "cannot map {len} bytes");
        Self { start: NonNull::new(start.cast()).expect("a mapping is not at 0"), len }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: it is ours.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.len) };
    }
}

/// Bytes with a painted margin, and beyond it nothing that a 32-bit offset can reach.
pub struct Island {
    _sea: Mapping,
    land: NonNull<u8>,
    len: usize,
    saved: Vec<u8>,
}

impl Island {
    /// As far as a 32-bit address can lead astray, if the host has room for that.
    const SEA: usize = if usize::BITS > 32 { (4_u64 << 30) as usize } else { 64 << 20 };
    const MARGIN: usize = 4096;
    const PAINT: u8 = 0xa5;

    /// `len` bytes at the start of a page.
    pub fn new(len: usize) -> Self {
        let sea = Mapping::new(
            2 * Self::SEA + len,
            libc::PROT_NONE,
            libc::MAP_PRIVATE | libc::MAP_NORESERVE,
        );
        let all = (len + 2 * Self::MARGIN).next_multiple_of(Self::MARGIN);
        // SAFETY: the land lies within the sea.
        let land = unsafe {
            let land = sea.start.add(Self::SEA);
            assert_eq!(
                libc::mprotect(land.as_ptr().cast(), all, libc::PROT_READ | libc::PROT_WRITE),
                0
            );
            land.write_bytes(Self::PAINT, all);
            land
        };
        Self { _sea: sea, land, len, saved: vec![Self::PAINT; all] }
    }

    /// The bytes.
    pub fn bytes(&self) -> NonNull<[u8]> {
        // SAFETY: the margin is part of the land.
        NonNull::slice_from_raw_parts(unsafe { self.land.add(Self::MARGIN) }, self.len)
    }

    /// Keeps a copy.
    pub fn save(&mut self) {
        // SAFETY: both have this length.
        unsafe { self.land.as_ptr().copy_to(self.saved.as_mut_ptr(), self.saved.len()) };
    }

    /// Goes back to the copy.
    pub fn restore(&mut self) {
        // SAFETY: as in `save`.
        unsafe { self.land.as_ptr().copy_from(self.saved.as_ptr(), self.saved.len()) };
    }

    /// Flips a bit of the bytes.
    pub fn flip(&mut self, bit: usize) {
        assert!(bit / 8 < self.len);
        // SAFETY: it is one of them.
        unsafe { *self.bytes().cast::<u8>().add(bit / 8).as_ptr() ^= 1 << (bit % 8) };
    }

    /// Whether nothing has written to the margins.
    pub fn is_whole(&self) -> bool {
        [0..Self::MARGIN, Self::MARGIN + self.len..self.saved.len()].into_iter().all(|margin| {
            // SAFETY: it is part of the land, and nothing has a reference to it.
            let now = unsafe {
                std::slice::from_raw_parts(self.land.add(margin.start).as_ptr(), margin.len())
            };
            now == &self.saved[margin]
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_to_end_is_told_apart() {
        let island = Island::new(8);
        let tally = campaign(6, |index| match index {
            0 => detected(),
            // SAFETY: it faults, which ends the child.
            1 => unsafe { island.land.sub(1).cast::<Outcome>().read_volatile() },
            2 => loop {
                std::hint::spin_loop();
            },
            3 => Outcome::Overlap,
            _ => Outcome::Harmless,
        });
        assert_eq!((tally.0, tally.silent()), ([2, 1, 1, 1, 1], 3));
    }
}
