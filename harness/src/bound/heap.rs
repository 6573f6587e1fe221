//! `steadyheap bound --heap`: a bound for each call of the allocators in a program.

use anyhow::{Result, bail};
use steadyheap_bound::{Analysis, HeapCall, Heaps, LOW_ALIGN, Layer, Operation, statics_of};

use super::Job;
use super::heap_report::{self, Row};
use crate::{CheckFailed, output};

const NO_HEAP: &str = "no allocator's call was found. Either the program never allocates, and the \
    linker has left its heap out, or the compiler has put all calls in line, as it may with a \
    planned heap or another crate's allocator. Then build without LTO, or call the allocator from a \
    function marked #[inline(never)] and name that with --function";

const UNOPTIMISED: &str = "the heap's code is not optimised, as in Cargo's dev profile. Bound the \
    build that you ship: `cargo build --release`, or any opt-level but 0";

pub fn run(job: &Job<'_>, heaps: &Heaps) -> Result<()> {
    let (image, file) = (job.image, job.args.elf.display());
    if heaps.calls.is_empty() && heaps.set_up.is_empty() {
        bail!("{file}: {NO_HEAP}");
    }
    let rows = rows(job, heaps)?;
    job.check_loop_bounds(
        "the heap's calls",
        &rows.iter().map(|row| &row.analysis).collect::<Vec<_>>(),
    )?;

    // What wraps one of our heaps may well have no bound, as `Checked` has none.
    let has_ours = rows.iter().any(|row| row.call.layer.is_ours());
    let counts = |row: &&Row| row.call.layer.is_ours() || !has_ours;
    let (mut refusals, mut warnings) = (Vec::new(), Vec::new());
    for row in &rows {
        match &row.analysis.bound {
            Ok(bound) => super::warn_of_shapes(image, &bound.loops),
            Err(problems) => {
                let list = if counts(&row) { &mut refusals } else { &mut warnings };
                list.push(super::refusal(image, row.call.entry, problems));
            }
        }
    }
    if rows.iter().filter(counts).any(|row| heaps.trivial.iter().any(|&it| row.analysis.runs(it))) {
        if !refusals.is_empty() {
            bail!(CheckFailed(format!("{file} has no bound: {UNOPTIMISED}")));
        }
        note!("warning: {UNOPTIMISED}");
    }
    warnings.dedup();
    warnings.iter().for_each(|warning| note!("warning: {warning}"));
    for (operation, verb) in [(Operation::Allocate, "allocates"), (Operation::Free, "frees")] {
        if !has_ours && rows.iter().all(|row| row.call.operation != operation) {
            note!("warning: no function {verb}: if the program does, that code is in line");
        }
    }
    output::print(&heap_report::render(job, &rows)?)?;
    refusals.dedup();
    if !refusals.is_empty() {
        bail!(CheckFailed(refusals.join("\n")));
    }
    Ok(())
}

fn rows(job: &Job<'_>, heaps: &Heaps) -> Result<Vec<Row>> {
    let mut first = job.assumptions.clone();
    first.leave_out(
        &heaps.loans,
        "Reclaim's borrowing from statics. Its figures hold while the main heap serves each request \
         and nothing is on loan",
    );
    let mut later = first.clone();
    later.leave_out(&heaps.set_up, "the setting up of an ArrayHeap, except from its first use");

    let set_up =
        |&entry: &u32| HeapCall { layer: Layer::Array, operation: Operation::SetUp, entry };
    let calls: Vec<HeapCall> =
        heaps.calls.iter().copied().chain(heaps.set_up.iter().map(set_up)).collect();
    let mut rows: Vec<Row> = Vec::new();
    for (&call, statics) in calls.iter().zip(statics_of(job.image, &calls)?) {
        let is_set_up = call.operation == Operation::SetUp;
        // It has a row of its own only where `ArrayHeap::heap` alone calls it.
        if is_set_up && rows.iter().any(|row| row.analysis.runs(call.entry)) {
            continue;
        }
        let mut scope = Vec::new();
        if matches!(call.layer, Layer::Array | Layer::Heap) && !is_set_up {
            scope.push(
                "a heap's own calls include its lock, but not its exhaustion hook: a request that \
                 fails runs that, and may then be made once more",
            );
        }
        if call.layer == Layer::Banks {
            scope.push(
                "a call of the banks includes each bank that it may try, but not the hook and the \
                 retry, nor a handle's check and rounding of the layout",
            );
        }
        if matches!(call.operation, Operation::AllocateInSet | Operation::AllocatePlaced)
            && !heaps.set_up.is_empty()
        {
            scope.push(
                "a placed call on an ArrayHeap first takes the lock once more, to see that the heap \
                 is set up; that is not included",
            );
        }
        let row = |is_first_use: bool, max_align: Option<u32>, analysis: Analysis| {
            let (statics, scope) = (statics.clone(), scope.clone());
            Row { call, is_first_use, max_align, statics, scope, analysis }
        };
        let whole = job.analyse(call.entry, &first)?;
        let sets_up = heaps.set_up.iter().any(|&entry| whole.runs(entry));
        let mut uses = Vec::new();
        if sets_up && !is_set_up {
            uses.push((row(false, None, job.analyse(call.entry, &later)?), &later));
        }
        uses.push((row(sets_up, None, whole), &first));

        let mut narrower = Vec::new();
        for (any, stated) in uses.iter().filter(|_| call.operation == Operation::Allocate) {
            if let Some(stated) = heaps.without_over_aligned(&any.analysis, stated) {
                narrower.push(row(
                    any.is_first_use,
                    Some(LOW_ALIGN),
                    job.analyse(call.entry, &stated)?,
                ));
            }
        }
        rows.extend(uses.into_iter().map(|(row, _)| row));
        // What stands in the way of one of these is reported with the row for any alignment.
        rows.extend(narrower.into_iter().filter(|row| row.analysis.bound.is_ok()));
    }
    Ok(rows)
}
