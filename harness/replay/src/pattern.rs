//! The contents of blocks: a sequence of words that depends on a seed and on the offset.

const STEP: u32 = 0x9e37_79b1;

/// Fills `block` with the pattern of `seed`.
pub(crate) fn fill(block: &mut [u8], seed: u32) {
    let mut word = seed;
    // SAFETY: any four bytes are a `u32`.
    let rest = match unsafe { block.align_to_mut::<u32>() } {
        ([], words, rest) => {
            for cell in words {
                *cell = word.to_le();
                word = word.wrapping_add(STEP);
            }
            rest
        }
        _ => block,
    };
    for (offset, cell) in rest.iter_mut().enumerate() {
        *cell = byte(word, offset);
    }
}

/// Whether `block` holds the pattern of `seed`, or a prefix of it.
pub(crate) fn holds(block: &[u8], seed: u32) -> bool {
    let (mut word, mut wrong) = (seed, 0);
    // SAFETY: any four bytes are a `u32`.
    let rest = match unsafe { block.align_to::<u32>() } {
        ([], words, rest) => {
            for cell in words {
                wrong |= *cell ^ word.to_le();
                word = word.wrapping_add(STEP);
            }
            rest
        }
        _ => block,
    };
    wrong == 0 && rest.iter().enumerate().all(|(offset, &cell)| cell == byte(word, offset))
}

fn byte(seed: u32, offset: usize) -> u8 {
    seed.wrapping_add(STEP.wrapping_mul(offset as u32 / 4)).to_le_bytes()[offset % 4]
}
