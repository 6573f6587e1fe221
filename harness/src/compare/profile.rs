//! What the charts show of one replay. Its size does not grow with the trace.

use anyhow::{Result, ensure};
use steadyheap_replay::{Cache, Geometry, Kind};

use crate::machine::{Job, Machine};

/// The pixels of all maps together, so that the page stays small even if they do not compress.
const MAP_PIXELS: usize = 600_000;
/// How many calls are watched for the sets that they touch.
pub const WATCHED_CALLS: usize = 1000;

const SETS: usize = <Cache>::SETS;

pub struct Profile {
    /// The last operation of each slice of time, and the most bytes that were live in the slice.
    pub live: Vec<(f64, f64)>,
    /// The same with the footprint: the span of all blocks so far.
    pub footprint: Vec<(f64, f64)>,
    /// For each slice, how full each part of the heap was at the slice's peak, from 0 to 255.
    pub map: Vec<Vec<u8>>,
    /// A cost, and the percentage of calls that cost at least so much.
    pub costs: Vec<(f64, f64)>,
    /// How many blocks started in each cache set.
    pub block_sets: [u32; SETS],
    /// How many of the watched calls touched each.
    pub call_sets: Option<[u32; SETS]>,
}

impl Profile {
    /// For a job that runs to its end, on a page of `jobs`.
    pub fn take(machine: &dyn Machine, job: Job<'_>, costs: &[u32], jobs: usize) -> Result<Self> {
        let (ops, offsets) = (&job.trace.ops, machine.offsets(job)?);
        ensure!(offsets.len() == ops.len(), "the replay did not repeat itself");
        let height = (MAP_PIXELS / jobs / 3).isqrt().clamp(8, 120);
        let mut profile = Self {
            live: vec![(0.0, 0.0)],
            footprint: vec![(0.0, 0.0)],
            map: Vec::new(),
            costs: tail(costs.to_vec()),
            block_sets: [0; SETS],
            call_sets: call_sets(machine, job)?,
        };
        let mut parts = Parts { bytes: vec![0; height], part: job.heap.div_ceil(height) };
        let mut blocks: Vec<(usize, usize)> = vec![(0, 0); job.trace.slots as usize];
        let (mut live, mut lowest, mut highest) = (0, usize::MAX, 0);
        let (slices, mut done) = (ops.len().min(3 * height), 0);
        for slice in 1..=slices {
            let end = (ops.len() as u64 * slice as u64 / slices as u64) as usize;
            let (mut most, mut column) = (None, Vec::new());
            for (op, &offset) in ops[done..end].iter().zip(&offsets[done..end]) {
                let new = if op.kind == Kind::Free {
                    (0, 0)
                } else {
                    (offset as usize, op.size as usize)
                };
                let old = std::mem::replace(&mut blocks[op.slot as usize], new);
                parts.change(old, usize::wrapping_sub);
                parts.change(new, usize::wrapping_add);
                live = live + new.1 - old.1;
                if op.kind != Kind::Free {
                    (lowest, highest) = (lowest.min(new.0), highest.max(new.0 + new.1));
                    profile.block_sets[new.0 / <Cache>::LINE % SETS] += 1;
                }
                if Some(live) > most {
                    most = Some(live);
                    column.clone_from(&parts.bytes);
                }
            }
            done = end;
            profile.live.push((end as f64, most.unwrap_or(0) as f64));
            profile.footprint.push((end as f64, (highest - lowest) as f64));
            let shade = |bytes: usize| (17 * (15 * bytes).div_ceil(parts.part)) as u8;
            profile.map.push(column.into_iter().map(shade).collect());
        }
        Ok(profile)
    }
}

/// The live bytes in each of the equal parts of a heap.
struct Parts {
    bytes: Vec<usize>,
    part: usize,
}

impl Parts {
    fn change(&mut self, (mut at, size): (usize, usize), by: fn(usize, usize) -> usize) {
        let end = at + size;
        while at < end {
            let index = at / self.part;
            let next = end.min((index + 1) * self.part);
            self.bytes[index] = by(self.bytes[index], next - at);
            at = next;
        }
    }
}

/// Ranks come closer towards the dearest call, which a real-time reader looks for.
fn tail(mut costs: Vec<u32>) -> Vec<(f64, f64)> {
    costs.sort_unstable_by(|a, b| b.cmp(a));
    let calls = costs.len();
    let next =
        |&rank: &usize| (rank < calls).then(|| calls.min(rank + (rank / 2).min(calls / 16).max(1)));
    let point = |rank: usize| (costs[rank - 1].max(1).into(), 100.0 * rank as f64 / calls as f64);
    std::iter::successors((calls > 0).then_some(1), next).map(point).collect()
}

fn call_sets(machine: &dyn Machine, job: Job<'_>) -> Result<Option<[u32; SETS]>> {
    let Some(guest) = machine.guest() else { return Ok(None) };
    let mut counts = [0; SETS];
    guest.watch(job, job.trace.ops.len().min(WATCHED_CALLS), |call| {
        let mut touched = [false; SETS];
        for (_, bytes) in &call.accesses {
            let lines =
                bytes.start as usize / <Cache>::LINE..=(bytes.end as usize - 1) / <Cache>::LINE;
            lines.for_each(|line| touched[line % SETS] = true);
        }
        counts.iter_mut().zip(touched).for_each(|(count, is)| *count += u32::from(is));
    })?;
    Ok(Some(counts))
}
