//! The ledger under quickcheck, and the pool under loom.

use crate::model::agrees;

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
    use core::ops::Range;
    use core::ptr::NonNull;
    use std::sync::Arc;
    use std::vec::Vec;

    use loom::sync::Mutex;

    use crate::current::Lender;
    use crate::model::{PAGE, RESERVE, apart};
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
