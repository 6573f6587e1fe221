//! One bit for each byte of the heap, set while a live block covers it.

pub(crate) struct Shadow<'a>(&'a mut [u32]);

impl<'a> Shadow<'a> {
    pub(crate) fn new(words: &'a mut [u32]) -> Self {
        words.fill(0);
        Self(words)
    }

    /// Flips the bits of `len` bytes, at least one, from `offset`. Tells whether any was set.
    pub(crate) fn flip(&mut self, offset: usize, len: usize) -> bool {
        let last = offset + len - 1;
        let (front, back) = (u32::MAX << (offset % 32), u32::MAX >> (31 - last % 32));
        let mut seen = 0;
        let mut flip = |word: &mut u32, mask: u32| {
            seen |= *word & mask;
            *word ^= mask;
        };
        match &mut self.0[offset / 32..=last / 32] {
            [] => {}
            [only] => flip(only, front & back),
            [first, middle @ .., last] => {
                flip(first, front);
                middle.iter_mut().for_each(|word| flip(word, u32::MAX));
                flip(last, back);
            }
        }
        seen != 0
    }
}
