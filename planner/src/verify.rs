//! Checks a plan. It shares no code with what makes them.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};

use crate::problem::Block;
use crate::table::Step;

/// Every block is aligned and ends within `bytes`, and no two that live together overlap.
pub(crate) fn verify(blocks: &[Block], offsets: &[u64], bytes: u64) -> Result<()> {
    ensure!(blocks.len() == offsets.len(), "not every block has an offset");
    let mut order: Vec<usize> = (0..blocks.len()).collect();
    order.sort_by_key(|&index| blocks[index].lower);
    // The last block that was put at each offset. Those that are here do not overlap.
    let mut latest: BTreeMap<u64, usize> = BTreeMap::new();
    for index in order {
        let (block, start) = (blocks[index], offsets[index]);
        if block.size == 0 || block.lower >= block.upper {
            continue;
        }
        let end = start.saturating_add(block.size);
        ensure!(start.is_multiple_of(block.align), "block {index} is misaligned");
        ensure!(end <= bytes, "block {index} ends beyond the plan");
        while let Some((&at, &other)) = latest.range(..end).next_back()
            && at + blocks[other].size > start
        {
            if blocks[other].upper > block.lower {
                bail!("blocks {other} and {index} overlap at time {}", block.lower);
            }
            latest.remove(&at);
        }
        latest.insert(start, index);
    }
    Ok(())
}

/// A call, as a table has it: the size, or 0 for a free, and the offset.
pub(crate) type Call = (u64, u64);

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
    fn it_agrees_with_a_look_at_every_pair() {
        let (mut rng, mut sound) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..5000 {
            let mut block = || {
                let lower = rng.i64(0..9);
                let block = Block {
                    lower,
                    upper: lower + rng.i64(1..5),
                    size: rng.u64(1..6),
                    align: rng.u64(2..=9) / 8 + 1,
                };
                (block, rng.u64(0..20))
            };
            let (blocks, offsets): (Vec<_>, Vec<_>) = (0..5).map(|_| block()).unzip();
            let is_sound = (0..5).all(|a| {
                let is_apart = |b: usize| {
                    !blocks[a].meets(&blocks[b])
                        || offsets[a] + blocks[a].size <= offsets[b]
                        || offsets[b] + blocks[b].size <= offsets[a]
                };
                offsets[a] % blocks[a].align == 0
                    && offsets[a] + blocks[a].size <= 23
                    && (0..a).all(is_apart)
            });
            assert_eq!(verify(&blocks, &offsets, 23).is_ok(), is_sound);
            sound += usize::from(is_sound);
        }
        assert!((500..4500).contains(&sound));
    }
}
