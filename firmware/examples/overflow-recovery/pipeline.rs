//! Samples come in, the pulses among them are ranked on the heap, and the strongest go out as text.

use alloc::collections::TryReserveError;
use alloc::vec::Vec;

use steadyheap_reclaim::{Guard, Reclaimable};

const SAMPLES: usize = 1024;
const PULSE: usize = 16;
const LINES: usize = 256;

pub static INPUT: Reclaimable<[i16; SAMPLES]> = Reclaimable::dead();
pub static OUTPUT: Reclaimable<[[u8; 8]; LINES]> = Reclaimable::dead();
/// A calibration curve, which is needed last.
pub static TABLE: Reclaimable<[u16; 2048]> = Reclaimable::dead();

pub fn calibrate() {
    let mut table = TABLE.take().unwrap();
    table.iter_mut().zip(0_u32..).for_each(|(entry, raw)| *entry = (raw + raw * raw / 400) as u16);
}

fn sample(index: usize) -> i16 {
    let noise = (index as u32).wrapping_mul(0x9e37_79b9) >> 26;
    (noise + if index.is_multiple_of(9) { (index * 37 % 1900) as u32 } else { 0 }) as i16
}

fn is_peak(window: &[i16]) -> bool {
    window[PULSE / 2] > 200
}

fn line(height: u16) -> [u8; 8] {
    let digit = |place: u32| b'0' + (u32::from(height) / 10_u32.pow(place) % 10) as u8;
    [digit(4), digit(3), digit(2), digit(1), digit(0), b'm', b'V', b'\n']
}

/// Needs its largest heap while the output is dead and the table idle.
pub fn run() -> Result<(), TryReserveError> {
    let mut input = INPUT.take().unwrap();
    input.iter_mut().enumerate().for_each(|(index, value)| *value = sample(index));

    let mut pulses: Vec<Vec<i16>> = Vec::new();
    pulses.try_reserve_exact(input.windows(PULSE).filter(|window| is_peak(window)).count())?;
    for window in input.windows(PULSE).filter(|window| is_peak(window)) {
        let mut pulse = Vec::new();
        pulse.try_reserve_exact(PULSE)?;
        pulse.extend(window);
        let rank = pulses.partition_point(|other| other[PULSE / 2] > window[PULSE / 2]);
        pulses.insert(rank, pulse);
    }
    let count = pulses.len();
    input.iter_mut().zip(pulses).for_each(|(height, pulse)| *height = pulse[PULSE / 2]);

    // Every loan has come back.
    let (table, mut output) = (TABLE.take().unwrap(), OUTPUT.take().unwrap());
    for (text, &height) in output.iter_mut().zip(&input[..count]) {
        *text = line(table[height as usize]);
    }
    Guard::discard(input);
    Ok(())
}

/// Compares the output with what the formulas give, and discards it. Returns its lines.
pub fn send() -> usize {
    let (output, mut lines) = (OUTPUT.take().unwrap(), 0);
    for raw in (201..2048_u32).rev() {
        for _ in (PULSE / 2..=SAMPLES - PULSE / 2).filter(|&index| sample(index) as u32 == raw) {
            assert_eq!(output[lines], line((raw + raw * raw / 400) as u16));
            lines += 1;
        }
    }
    assert_eq!(output[lines], [0; 8]);
    Guard::discard(output);
    lines
}
