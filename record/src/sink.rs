//! Where records go.

/// The size of a record: 12 bytes on a 32-bit chip, and 20 on a 64-bit host. A call makes one
/// record, and a reallocation two.
pub const RECORD_BYTES: usize = 2 * size_of::<usize>() + 4;

/// Takes a recording's bytes: RTT, a UART, semihosting, a file. A function or closure of the same
/// shape as [`write`](Self::write) is one.
pub trait Sink: Send {
    /// Takes one record or two, and tells whether it took them whole. If not, they are lost.
    ///
    /// It runs under the recorder's lock, so by default with interrupts masked. A call of the
    /// allocator from within is not recorded and counts as lost; under a spin lock it waits for
    /// ever. A panic aborts the program, since an allocator must not unwind.
    fn write(&mut self, bytes: &[u8]) -> bool;
}

impl<F: FnMut(&[u8]) -> bool + Send> Sink for F {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) -> bool {
        self(bytes)
    }
}

/// Holds `RECORDS` records until they are [drained](crate::Recorder::drain). When it is full, new
/// ones are lost.
#[repr(C)]
pub struct Buffer<const RECORDS: usize> {
    /// Where the next record goes: the offset in bytes of one of `records`.
    next: usize,
    /// How many records lie before `next`, in a ring.
    len: usize,
    records: [[u8; RECORD_BYTES]; RECORDS],
}

impl<const RECORDS: usize> Buffer<RECORDS> {
    /// An empty buffer, all zero. It has room for a reallocation, or does not compile:
    ///
    /// ```compile_fail,E0080
    /// static BUFFER: steadyheap_record::Buffer<1> = steadyheap_record::Buffer::new();
    /// ```
    pub const fn new() -> Self {
        const { assert!(RECORDS >= 2, "a buffer needs room for two records") };
        Self { next: 0, len: 0, records: [[0; RECORD_BYTES]; RECORDS] }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Takes the oldest record.
    pub(crate) fn pop(&mut self) -> Option<[u8; RECORD_BYTES]> {
        let oldest = (self.next / RECORD_BYTES + RECORDS - self.len) % RECORDS;
        self.len = self.len.checked_sub(1)?;
        Some(self.records[oldest])
    }
}

impl<const RECORDS: usize> Default for Buffer<RECORDS> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const RECORDS: usize> Sink for Buffer<RECORDS> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) -> bool {
        let (records, []) = bytes.as_chunks::<RECORD_BYTES>() else { return false };
        let (mut next, len) = (self.next, self.len + records.len());
        if len > RECORDS {
            return false;
        }
        for record in records {
            // SAFETY: `next` starts at 0, and only the line below changes it.
            unsafe { self.records.as_mut_ptr().byte_add(next).write(*record) };
            next = if next == (RECORDS - 1) * RECORD_BYTES { 0 } else { next + RECORD_BYTES };
        }
        (self.next, self.len) = (next, len);
        true
    }
}
