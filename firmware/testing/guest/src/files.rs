//! Buffered words from and to files on the host.

use core::ffi::CStr;

use semihosting::fs::File;
use semihosting::io::{Read, Write};

const BUFFER_WORDS: usize = 2048;

pub struct Reader {
    file: File,
    buffer: [[u8; 4]; BUFFER_WORDS],
    next: usize,
    end: usize,
}

impl Reader {
    pub fn open(name: &CStr) -> Self {
        Self {
            file: File::open(name).expect("cannot open the job"),
            buffer: [[0; 4]; BUFFER_WORDS],
            next: 0,
            end: 0,
        }
    }

    #[inline]
    pub fn words<const N: usize>(&mut self) -> [u32; N] {
        core::array::from_fn(|_| {
            if self.next == self.end {
                self.refill();
            }
            self.next += 1;
            u32::from_le_bytes(self.buffer[self.next - 1])
        })
    }

    #[cold]
    fn refill(&mut self) {
        let bytes = self.file.read(self.buffer.as_flattened_mut()).expect("cannot read the job");
        assert!(bytes > 0 && bytes.is_multiple_of(4), "the job is cut short");
        (self.next, self.end) = (0, bytes / 4);
    }
}

pub struct Writer {
    file: File,
    buffer: [[u8; 4]; BUFFER_WORDS],
    end: usize,
}

impl Writer {
    pub fn create(name: &CStr) -> Self {
        Self {
            file: File::create(name).expect("cannot create the result"),
            buffer: [[0; 4]; BUFFER_WORDS],
            end: 0,
        }
    }

    pub fn word(&mut self, word: u32) {
        if self.end == BUFFER_WORDS {
            self.flush();
        }
        self.buffer[self.end] = word.to_le_bytes();
        self.end += 1;
    }

    pub fn flush(&mut self) {
        let bytes = self.buffer[..self.end].as_flattened();
        self.file.write_all(bytes).expect("cannot write the result");
        self.end = 0;
    }
}
