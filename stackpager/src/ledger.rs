//! Who has lent which pages. It works on addresses, and touches no stack.
//!
//! ```text
//! bottom                                                                            top
//! | pages, lent or holes | reserve | free | reserve | promised |  the task's own frames |
//!                                  ^ limit          ^ floor    ^ stack pointer
//! ```
//!
//! A task's checks keep it above its *limit*. Others borrow only below its *floor*, less the
//! reserve. The floor is the lowest byte that a check of the task may have promised.

use core::ops::Range;

use crate::error::TaskError;

/// A check of up to this many bytes only compares. A longer one also records its promise, and
/// takes it back on return. In exchange, a task keeps this much below its stack pointer to itself.
pub const QUICK_BYTES: usize = 128;

/// Only the lowest pages of a stack are lent.
const MOST_PAGES: usize = u64::BITS as usize;

/// Names a task of one pool, from when it is added until it is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Task(pub(crate) u8);

impl Task {
    /// A number below `TASKS`: the lowest that was unused when the task was added.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a pool has done so far. The counts stop at their maximum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct PoolStats {
    /// Checks that went on to borrowed pages.
    pub loans: usize,
    /// Those of them that the source served.
    pub source_loans: usize,
    /// Pages that are borrowed now.
    pub pages: usize,
    /// The most that were at once.
    pub peak_pages: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unused,
    Running,
    Suspended,
}

#[derive(Clone, Copy)]
struct Stack {
    /// A bit for each page that is lent.
    lent: u64,
    bottom: usize,
    top: usize,
    /// As of the last switch. While the task is on borrowed pages, as of when it left its stack.
    floor: usize,
    /// The lowest byte that its long checks have promised, as of the same time.
    promise: usize,
    /// Of the borrowed pages that it is on, or else of its own stack.
    limit: usize,
    lent_count: u8,
    /// The pages that it has borrowed. It stops at 255.
    owed: u8,
    state: State,
    is_leaving: bool,
}

impl Stack {
    const UNUSED: Self = Self {
        lent: 0,
        bottom: 0,
        top: 0,
        floor: 0,
        promise: 0,
        limit: 0,
        lent_count: 0,
        owed: 0,
        state: State::Unused,
        is_leaving: false,
    };

    /// The pages up to the highest that is lent.
    #[cfg_attr(not(compact), inline(always))]
    fn extent(&self) -> usize {
        MOST_PAGES - self.lent.leading_zeros() as usize
    }

    /// Notes how far down the task may go, unless it has left its stack.
    #[cfg_attr(not(compact), inline(always))]
    fn stop_at(&mut self, sp: usize, promise: usize) {
        // After an overflow handler, `sp` may be that of the main stack.
        if self.owed == 0 && sp <= self.top {
            // A quick check leaves no record, but none that is running promised more than this.
            (self.floor, self.promise) = (sp.saturating_sub(QUICK_BYTES).min(promise), promise);
        }
    }
}

/// Adjacent pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Loan {
    pub(crate) bottom: usize,
    pub(crate) count: usize,
    /// `None` for the source.
    pub(crate) lender: Option<Task>,
}

/// What ends a loan. It lies at the top of the pages, above the stack that runs on them.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    /// The borrower's limit and debt before the loan.
    limit: usize,
    owed: u8,
    pub(crate) lender: Option<Task>,
}

pub(crate) struct Ledger<const TASKS: usize, const PAGE: usize> {
    stacks: [Stack; TASKS],
    reserve: usize,
    pub(crate) sharing: bool,
    pub(crate) stats: PoolStats,
}

/// `count` bits, from 1 to 64, from `first` on.
#[cfg_attr(not(compact), inline(always))]
fn bits(first: usize, count: usize) -> u64 {
    u64::MAX.wrapping_shr((MOST_PAGES - count) as u32).wrapping_shl(first as u32)
}

impl<const TASKS: usize, const PAGE: usize> Ledger<TASKS, PAGE> {
    pub(crate) const fn new(reserve: usize) -> Self {
        let stats = PoolStats { loans: 0, source_loans: 0, pages: 0, peak_pages: 0 };
        Self { stacks: [Stack::UNUSED; TASKS], reserve, sharing: true, stats }
    }

    pub(crate) fn add(&mut self, stack: Range<usize>) -> Result<Task, TaskError> {
        if stack.end.saturating_sub(stack.start) < self.reserve.saturating_add(QUICK_BYTES) {
            return Err(TaskError::StackTooSmall);
        }
        if self.stacks.iter().any(|other| other.bottom < stack.end && stack.start < other.top) {
            return Err(TaskError::Overlaps);
        }
        let index = self.stacks.iter().position(|other| other.state == State::Unused);
        let index = index.ok_or(TaskError::TooManyTasks)?;
        let new = &mut self.stacks[index];
        *new =
            Stack { bottom: stack.start, top: stack.end, state: State::Suspended, ..Stack::UNUSED };
        new.stop_at(stack.end, usize::MAX);
        self.renew_limit(Task(index as u8));
        Ok(Task(index as u8))
    }

    pub(crate) fn remove(&mut self, task: Task) -> Result<(), TaskError> {
        let stack = self.stacks.get_mut(task.index()).ok_or(TaskError::NoSuchTask)?;
        match stack.state {
            State::Unused => Err(TaskError::NoSuchTask),
            State::Running => Err(TaskError::Running),
            State::Suspended if stack.owed != 0 => Err(TaskError::Borrowing),
            State::Suspended if stack.lent != 0 => {
                stack.is_leaving = true;
                Err(TaskError::PagesLent)
            }
            State::Suspended => {
                *stack = Stack::UNUSED;
                Ok(())
            }
        }
    }

    /// The end of a task's stack, if it is switched out.
    #[cfg(unix)]
    pub(crate) fn top_if_suspended(&self, task: Task) -> Option<usize> {
        let stack = self.stacks.get(task.index())?;
        (stack.state == State::Suspended).then_some(stack.top)
    }

    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn suspend(&mut self, task: Task, sp: usize, promise: usize) {
        let stack = self.stack(task);
        stack.stop_at(sp, promise);
        stack.state = State::Suspended;
    }

    /// Returns its limit and its promise.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn resume(&mut self, task: Task) -> (usize, usize) {
        let stack = self.stack(task);
        stack.state = State::Running;
        (stack.limit, stack.promise)
    }

    /// The start of the borrowed pages that a task is on, or else of its own stack.
    pub(crate) fn bottom_in_use(&mut self, task: Task) -> usize {
        let (reserve, stack) = (self.reserve, self.stack(task));
        if stack.owed == 0 { stack.bottom } else { stack.limit - reserve }
    }

    /// The pages that hold `bytes` above the reserve.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn pages_for(&self, bytes: usize) -> usize {
        bytes.saturating_add(self.reserve).div_ceil(PAGE)
    }

    /// Takes `count` adjacent pages for the running `task`: from a hole if there is one, and from
    /// the stack that has lent least; of equals, from the one with most room.
    ///
    /// Each loan loses the reserve and what its last check left over. So a task that is in debt
    /// gets more pages where they are free, and a deep recursion needs few loans.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn lend(
        &mut self,
        task: Task,
        sp: usize,
        promise: usize,
        count: usize,
    ) -> Option<Loan> {
        self.stack(task).stop_at(sp, promise);
        if !self.sharing || count > MOST_PAGES {
            return None;
        }
        let (mut best_rank, mut best) = (usize::MAX, None);
        for (index, stack) in self.stacks.iter().enumerate() {
            // One that runs on another core may be anywhere above its limit.
            if stack.is_leaving || stack.state != State::Suspended && index != task.index() {
                continue;
            }
            let room = stack.floor.saturating_sub(self.reserve).saturating_sub(stack.bottom) / PAGE;
            let lendable = room.max(stack.extent()).min(MOST_PAGES);
            if lendable < count {
                continue;
            }
            // `starts` marks where `len` free pages start.
            let free = !stack.lent & bits(0, lendable);
            let (mut starts, mut len) = (free, 1);
            while len < count {
                let step = len.min(count - len);
                (starts, len) = (starts & starts.wrapping_shr(step as u32), len + step);
            }
            let first = starts.trailing_zeros() as usize;
            let is_hole = first < stack.extent();
            let rank = usize::from(!is_hole) << 16
                | usize::from(stack.lent_count) << 8
                | (MOST_PAGES - lendable);
            if starts != 0 && rank < best_rank {
                (best_rank, best) = (rank, Some((Task(index as u8), first, free)));
            }
        }
        let (lender, first, free) = best?;
        let adjacent = free.wrapping_shr(first as u32).trailing_ones() as usize;
        let count = adjacent.min(count + usize::from(self.stack(task).owed) / 2);
        let stack = self.stack(lender);
        stack.lent |= bits(first, count);
        stack.lent_count += count as u8;
        let loan = Loan { bottom: stack.bottom + first * PAGE, count, lender: Some(lender) };
        self.renew_limit(lender);
        Some(loan)
    }

    /// Puts `task` on the pages of `loan`. Returns its new limit.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn enter(&mut self, task: Task, loan: Loan) -> (usize, Receipt) {
        let stats = &mut self.stats;
        stats.loans = stats.loans.saturating_add(1);
        stats.source_loans = stats.source_loans.saturating_add(loan.lender.is_none().into());
        stats.pages += loan.count;
        stats.peak_pages = stats.peak_pages.max(stats.pages);
        let (limit, stack) = (loan.bottom + self.reserve, self.stack(task));
        let receipt = Receipt { limit: stack.limit, owed: stack.owed, lender: loan.lender };
        (stack.limit, stack.owed) = (limit, stack.owed.saturating_add(loan.count.min(255) as u8));
        (limit, receipt)
    }

    /// Takes `task` off the pages that end at `top`. Returns its new limit, and the first byte of
    /// those pages.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn leave(&mut self, task: Task, top: usize, receipt: Receipt) -> (usize, usize) {
        let bottom = self.stack(task).limit - self.reserve;
        let (count, stack) = ((top - bottom) / PAGE, self.stack(task));
        (stack.limit, stack.owed) = (receipt.limit, receipt.owed);
        self.stats.pages -= count;
        if let Some(lender) = receipt.lender {
            let stack = self.stack(lender);
            stack.lent &= !bits((bottom - stack.bottom) / PAGE, count);
            stack.lent_count -= count as u8;
            self.renew_limit(lender);
        }
        self.renew_limit(task);
        (self.stack(task).limit, bottom)
    }

    /// Puts the limit of a task that is on its own stack above the pages that it has lent.
    #[cfg_attr(not(compact), inline(always))]
    fn renew_limit(&mut self, task: Task) {
        let (reserve, stack) = (self.reserve, self.stack(task));
        if stack.owed == 0 {
            stack.limit = stack.bottom + stack.extent() * PAGE + reserve;
        }
    }

    /// The modulo spares a panic, with its code.
    #[cfg_attr(not(compact), inline(always))]
    fn stack(&mut self, task: Task) -> &mut Stack {
        &mut self.stacks[task.index() % TASKS]
    }
}
