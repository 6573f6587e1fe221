//! Checks a plan. It shares no code with what makes them.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};

use crate::block::Block;
use crate::shape::Terms;
use crate::table::{Call, Step};

/// Two blocks that use the same byte.
pub(crate) struct Clash {
    pub(crate) blocks: [usize; 2],
    pub(crate) time: i64,
}

/// Looks among the blocks that have an offset. `terms` are for each block, or for none.
pub(crate) fn clash(
    blocks: &[Block],
    terms: &[Terms],
    offset_of: impl Fn(usize) -> Option<u64>,
) -> Option<Clash> {
    // The lower and upper time, the start and end address, and the block.
    let mut uses: Vec<(i64, i64, u64, u64, usize)> = Vec::new();
    for (index, block) in blocks.iter().enumerate().filter(|(_, block)| block.size > 0) {
        let Some(offset) = offset_of(index) else { continue };
        let mut add = |lower: i64, upper: i64, (start, end): (u64, u64)| {
            let [start, end] = [start, end].map(|byte| offset.saturating_add(byte));
            uses.extend(
                (lower < upper && start < end).then_some((lower, upper, start, end, index)),
            );
        };
        let mut since = block.lower;
        for gap in terms.get(index).into_iter().flat_map(|terms| &terms.gaps) {
            add(since, gap.lower, (0, block.size));
            add(gap.lower, gap.upper, gap.window.unwrap_or_default());
            since = gap.upper;
        }
        add(since, block.upper, (0, block.size));
    }
    uses.sort_unstable();
    // The last use that began at each address. Those that are here do not overlap.
    let mut latest: BTreeMap<u64, usize> = BTreeMap::new();
    for (index, &(time, _, start, end, block)) in uses.iter().enumerate() {
        while let Some((&at, &other)) = latest.range(..end).next_back()
            && let (_, until, _, other_end, other_block) = uses[other]
            && other_end > start
        {
            if until > time {
                return Some(Clash { blocks: [other_block, block], time });
            }
            latest.remove(&at);
        }
        latest.insert(start, index);
    }
    None
}

/// Every block is aligned, has the offset that it must have and ends within `bytes`, and no two use
/// a byte at the same time.
pub(crate) fn verify(blocks: &[Block], terms: &[Terms], offsets: &[u64], bytes: u64) -> Result<()> {
    ensure!(blocks.len() == offsets.len(), "not every block has an offset");
    for (index, (block, &start)) in blocks.iter().zip(offsets).enumerate() {
        let fixed = terms.get(index).and_then(|terms| terms.offset);
        ensure!(fixed.is_none_or(|at| u64::try_from(at) == Ok(start)), "block {index} has moved");
        if block.size > 0 && block.lower < block.upper {
            ensure!(start.is_multiple_of(block.align), "block {index} is misaligned");
            ensure!(
                start.saturating_add(block.size) <= bytes,
                "block {index} ends beyond the plan"
            );
        }
    }
    if let Some(Clash { blocks: [a, b], time }) = clash(blocks, terms, |it| Some(offsets[it])) {
        bail!("blocks {a} and {b} overlap at time {time}");
    }
    Ok(())
}

/// Follows a table as the allocator does. Its calls begin with `calls`, and end with them unless it
/// jumps back. No block overlaps another, and after a jump all is as it was the first time there.
pub(crate) fn verify_table(steps: &[Step], calls: &[Call], bytes: u64) -> Result<()> {
    let target = match steps.last() {
        Some(&Step::Repeat { then, .. }) if then < steps.len() => then,
        Some(Step::End) => steps.len(),
        _ => bail!("the table has no end"),
    };
    let (mut live, mut at_target) = (BTreeMap::<u64, u64>::new(), None);
    let (mut at, mut round, mut count, mut is_closed) = (0_usize, 0_i64, 0_usize, false);
    while count < calls.len() || !is_closed {
        if (at, round) == (target, 0) {
            is_closed = at_target.is_some();
            ensure!(*at_target.get_or_insert_with(|| live.clone()) == live, "the rounds differ");
        }
        match steps.get(at) {
            Some(&Step::Call { size, offset, stride }) => {
                let start = u64::try_from(offset + round * stride)?;
                ensure!(
                    calls.get(count).map_or(target < steps.len(), |&it| it == (size, start)),
                    "call {count} differs"
                );
                if size == 0 {
                    ensure!(live.remove(&start).is_some(), "call {count} frees no block");
                } else {
                    let below = live.range(..start + size).next_back();
                    ensure!(below.is_none_or(|(_, &end)| end <= start), "call {count} overlaps");
                    ensure!(start + size <= bytes, "call {count} ends beyond the plan");
                    live.insert(start, start + size);
                }
                (at, count) = (at + 1, count + 1);
            }
            Some(&Step::Repeat { from, rounds, then }) => {
                ensure!(rounds > 0 && from < at, "step {at} repeats nothing");
                (at, round) = if round + 1 < rounds { (from, round + 1) } else { (then, 0) };
                ensure!(
                    !matches!(steps.get(at), Some(Step::Repeat { .. })),
                    "a repeat follows one"
                );
            }
            Some(Step::End) if count == calls.len() => break,
            _ => bail!("the table ends early"),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shape::Gap;

    #[test]
    fn a_faulty_table_is_refused() {
        let call = |size, offset, stride| Step::Call { size, offset, stride };
        let jump = Step::Repeat { from: 0, rounds: 1, then: 0 };
        let twice = Step::Repeat { from: 0, rounds: 2, then: 2 };
        for (steps, calls, cause) in [
            (vec![call(4, 0, 0), call(0, 0, 0), jump], vec![(4, 0), (0, 0), (4, 0)], None),
            (vec![call(4, 0, 4), twice, Step::End], vec![(4, 0), (4, 4)], None),
            (vec![call(4, 0, 3), twice, Step::End], vec![(4, 0), (4, 3)], Some("overlaps")),
            (vec![call(4, 0, 5), twice, Step::End], vec![(4, 0), (4, 5)], Some("beyond")),
            (vec![call(4, 0, 4), twice, Step::End], vec![(4, 0)], Some("call 1 differs")),
            (vec![call(4, 0, 0), jump], vec![(4, 0)], Some("rounds differ")),
            (vec![call(0, 0, 0), Step::End], vec![(0, 0)], Some("frees no block")),
            (vec![Step::End], vec![(4, 0)], Some("ends early")),
            (vec![call(4, 0, 0)], vec![(4, 0)], Some("no end")),
        ] {
            match (verify_table(&steps, &calls, 8), cause) {
                (Err(error), Some(cause)) => assert!(error.to_string().contains(cause), "{error}"),
                (result, _) => assert!(result.is_ok() && cause.is_none(), "{cause:?}"),
            }
        }
    }

    #[test]
    fn it_agrees_with_a_look_at_every_byte_at_every_time() {
        let (mut rng, mut sound) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..5000 {
            let (mut blocks, mut terms, mut offsets) = (Vec::new(), Vec::new(), Vec::new());
            let (mut is_sound, mut used) = (true, std::collections::HashSet::new());
            for _ in 0..5 {
                let (lower, size, offset) = (rng.i64(0..9), rng.u64(1..6), rng.u64(0..20));
                let (upper, align) = (lower + rng.i64(1..5), rng.u64(2..=9) / 8 + 1);
                let (from, start) = (rng.i64(lower..upper), rng.u64(..size));
                let window = rng.bool().then(|| (start, rng.u64(start..=size)));
                let gap = Gap { lower: from, upper: rng.i64(from..=upper), window };
                let fixed = rng.bool().then(|| offset as i64 + rng.i64(0..=20) / 20);
                is_sound &= offset % align == 0 && offset + size <= 23;
                is_sound &= fixed.is_none_or(|fixed| fixed == offset as i64);
                for time in lower..upper {
                    let in_gap = (gap.lower..gap.upper).contains(&time);
                    let (start, end) = if in_gap { window.unwrap_or_default() } else { (0, size) };
                    is_sound &= (start..end).all(|byte| used.insert((time, offset + byte)));
                }
                blocks.push(Block { lower, upper, size, align });
                terms.push(Terms { gaps: [gap].into(), offset: fixed, hint: None });
                offsets.push(offset);
            }
            assert_eq!(verify(&blocks, &terms, &offsets, 23).is_ok(), is_sound);
            sound += usize::from(is_sound);
        }
        assert!((500..4500).contains(&sound), "{sound}");
    }
}
