//! The ledger against a model that knows each byte's owner, and the pool under loom.

use core::ops::Range;
use std::vec::Vec;

use crate::check::QUICK_BYTES;
use crate::ledger::{Ledger, Loan, Receipt};
use crate::{Task, TaskError};

const PAGE: usize = 64;
const RESERVE: usize = 40;
const TASKS: usize = 4;

fn apart(a: &Range<usize>, b: &Range<usize>) -> bool {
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
fn agrees(steps: Vec<(u8, u8, u16)>) {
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

#[test]
fn any_steps_agree_with_the_model() {
    let rng = quickcheck::Gen::from_size_and_seed(600, 1);
    quickcheck::QuickCheck::new().rng(rng).tests(500).quickcheck(agrees as fn(_));
}

/// Two cores borrow from a third task, while its own core wakes it and tries to end it.
#[cfg(loom)]
#[test]
fn under_loom_no_page_has_two_owners() {
    use core::mem::MaybeUninit;
    use core::ptr::NonNull;
    use std::sync::Arc;

    use loom::sync::Mutex;

    use crate::current::Lender;
    use crate::{Lock, NoSource, Pool};

    loom::lazy_static! {
        static ref LOCK: Mutex<()> = Mutex::new(());
    }

    struct LoomLock;

    // SAFETY: it is a mutex.
    unsafe impl Lock for LoomLock {
        const UNLOCKED: Self = Self;

        fn with<R>(&self, f: impl FnOnce() -> R) -> R {
            let _guard = LOCK.lock().unwrap();
            f()
        }
    }

    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(|| {
        let pool = Arc::new(Pool::<3, PAGE, NoSource, LoomLock>::new(RESERVE, |_| unreachable!()));
        let mut memory = [320, 320, 640].map(|len| std::vec![MaybeUninit::uninit(); len]);
        let ends = memory.each_ref().map(|stack| stack.as_ptr_range().end.addr());
        // SAFETY: the stacks outlive the threads, and hold only receipts.
        let tasks = memory
            .each_mut()
            .map(|stack| unsafe { pool.add_task(NonNull::from(&mut stack[..])) }.unwrap());
        let in_use = Arc::new(Mutex::new(Vec::<Range<usize>>::new()));
        let hold = move |range: Range<usize>| {
            let mut all = in_use.lock().unwrap();
            assert!(all.iter().all(|other| apart(&range, other)));
            all.push(range.clone());
            drop(all);
            in_use.lock().unwrap().retain(|other| *other != range);
        };
        let borrowers = [0, 1].map(|index| {
            let (pool, hold, task) = (pool.clone(), hold.clone(), tasks[index]);
            pool.with(|ledger| ledger.resume(task));
            // SAFETY: the task is switched in, and leaves the pages before it gives them back.
            loom::thread::spawn(move || unsafe {
                if let Some((sp, limit)) = pool.borrow(task, 64, ends[index], usize::MAX) {
                    hold(limit - RESERVE..sp);
                    pool.give_back(task, sp);
                }
            })
        });
        let (limit, _) = pool.with(|ledger| ledger.resume(tasks[2]));
        hold(limit - RESERVE..ends[2]);
        pool.with(|ledger| ledger.suspend(tasks[2], ends[2], usize::MAX));
        // SAFETY: it runs no more.
        if unsafe { pool.remove_task(tasks[2]) }.is_ok() {
            hold(ends[2] - 640..ends[2]);
        }
        borrowers.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!(pool.stats().pages, 0);
    });
}
