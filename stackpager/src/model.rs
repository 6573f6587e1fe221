//! The ledger against a model that knows each byte's owner. For the tests and the fuzzer.

use core::ops::Range;
use std::vec::Vec;

use crate::ledger::{Ledger, Loan, QUICK_BYTES, Receipt};
use crate::{Task, TaskError};

pub(crate) const PAGE: usize = 64;
pub(crate) const RESERVE: usize = 40;
const TASKS: usize = 4;

pub(crate) fn apart(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.end <= b.start || b.end <= a.start
}

/// A check that has not returned.
struct Frame {
    /// The stack pointer and the promise before it.
    sp: usize,
    promise: usize,
    /// The lowest byte that it may use.
    floor: usize,
    /// Its pages, and what `enter` returned.
    loan: Option<(Loan, Receipt)>,
}

struct Model {
    task: Task,
    stack: Range<usize>,
    sp: usize,
    promise: usize,
    frames: Vec<Frame>,
    is_leaving: bool,
}

impl Model {
    /// What it may write of its own stack.
    fn own(&self) -> Range<usize> {
        let floors = self.frames.iter().take_while(|frame| frame.loan.is_none());
        let floor = floors.map(|frame| frame.floor).chain([self.stack.end - QUICK_BYTES]).min();
        floor.unwrap() - RESERVE..self.stack.end
    }

    fn pages(&self) -> impl Iterator<Item = Range<usize>> {
        let loans = self.frames.iter().filter_map(|frame| frame.loan);
        loans.map(|(loan, _)| loan.bottom..loan.bottom + loan.count * PAGE)
    }

    /// The pages that the ledger should be willing to lend, if none were lent.
    fn room(&self) -> usize {
        let left = self.frames.iter().find(|frame| frame.loan.is_some());
        let (sp, promise) = left.map_or((self.sp, self.promise), |frame| (frame.sp, frame.promise));
        ((sp - QUICK_BYTES).min(promise) - RESERVE).saturating_sub(self.stack.start) / PAGE
    }
}

/// The loan that the rules ask for, found page by page.
fn expected(models: &[Option<Model>], count: usize, owed: usize) -> Option<Loan> {
    let all = || models.iter().flatten();
    let offer = |model: &Model| {
        let page = |index: usize| model.stack.start + index * PAGE;
        let is_lent = |&index: &usize| {
            model.stack.contains(&page(index))
                && all().flat_map(Model::pages).any(|pages| pages.contains(&page(index)))
        };
        let extent = (0..64).rfind(is_lent).map_or(0, |last| last + 1);
        let lendable = model.room().max(extent).min(64);
        let first = (0..(lendable + 1).saturating_sub(count))
            .find(|&first| !(first..first + count).any(|index| is_lent(&index)))?;
        let lent = (0..64).filter(is_lent).count();
        let rank = (first >= extent, lent, 64 - lendable, model.task.index());
        let count =
            (first..lendable).take_while(|page| !is_lent(page)).take(count + owed / 2).count();
        Some((rank, Loan { bottom: page(first), count, lender: Some(model.task) }))
    };
    all()
        .filter(|model| !model.is_leaving)
        .filter_map(offer)
        .min_by_key(|offer| offer.0)
        .map(|offer| offer.1)
}

/// Each step names a slot, which gets a task, loses it, or runs it up to one call or return.
pub fn agrees(steps: Vec<(u8, u8, u16)>) {
    let mut ledger = Ledger::<TASKS, PAGE>::new(RESERVE);
    let mut models: [Option<Model>; TASKS] = Default::default();
    for (slot, action, size) in steps {
        let (slot, size) = (usize::from(slot) % TASKS, usize::from(size));
        let Some(model) = &models[slot] else {
            let free = models.iter().position(Option::is_none).unwrap();
            let stack = (free + 1) << 16..((free + 1) << 16) + 288 + size % 6000;
            let task = ledger.add(stack.clone()).unwrap();
            assert_eq!(task.index(), free);
            let (sp, promise, frames) = (stack.end, usize::MAX, Vec::new());
            models[free] = Some(Model { task, stack, sp, promise, frames, is_leaving: false });
            continue;
        };
        let task = model.task;
        if action < 6 {
            let lends = models
                .iter()
                .flatten()
                .flat_map(Model::pages)
                .any(|pages| !apart(&pages, &model.stack));
            let verdict = match (model.pages().next(), lends) {
                (Some(_), _) => Err(TaskError::Borrowing),
                (None, true) => Err(TaskError::PagesLent),
                (None, false) => Ok(()),
            };
            assert_eq!(ledger.remove(task), verdict);
            models[slot].as_mut().unwrap().is_leaving |= verdict == Err(TaskError::PagesLent);
            models[slot].take_if(|_| verdict.is_ok());
            continue;
        }
        let (limit, _) = ledger.resume(task);
        let bytes = 16 + size % if action % 4 == 0 { 1500 } else { QUICK_BYTES - 15 };
        let count = ledger.pages_for(bytes);
        let owed = model.pages().map(|pages| pages.len() / PAGE).sum();
        let wanted = expected(&models, count, owed);
        let model = models[slot].as_mut().unwrap();
        let (sp, promise) = (model.sp, model.promise);
        if action >= 160 {
            if let Some(frame) = model.frames.pop() {
                (model.sp, model.promise) = (frame.sp, frame.promise);
                if let Some((loan, receipt)) = frame.loan {
                    ledger.leave(task, loan.bottom + loan.count * PAGE, receipt);
                }
            }
        } else if sp - bytes >= limit {
            model.frames.push(Frame { sp, promise, floor: sp - bytes, loan: None });
            model.promise = if bytes > QUICK_BYTES { promise.min(sp - bytes) } else { promise };
            model.sp -= bytes / 3;
        } else {
            assert_eq!(ledger.lend(task, sp, promise, count), wanted);
            if let Some(loan) = wanted {
                let ((limit, receipt), top) =
                    (ledger.enter(task, loan), loan.bottom + loan.count * PAGE);
                assert!(limit == loan.bottom + RESERVE && top - bytes >= limit);
                model.frames.push(Frame {
                    sp,
                    promise,
                    floor: top - bytes,
                    loan: Some((loan, receipt)),
                });
                model.sp = top - bytes / 3;
            }
        }
        ledger.suspend(task, model.sp, model.promise);

        let all = || models.iter().flatten();
        let owned: Vec<Range<usize>> =
            all().map(Model::own).chain(all().flat_map(Model::pages)).collect();
        for (index, range) in owned.iter().enumerate() {
            assert!(
                owned[..index].iter().all(|other| apart(range, other)),
                "{range:x?} has two owners"
            );
        }
        assert_eq!(
            ledger.stats.pages * PAGE,
            all().flat_map(Model::pages).map(|pages| pages.len()).sum()
        );
    }
}
