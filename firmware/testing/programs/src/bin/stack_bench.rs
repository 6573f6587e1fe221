//! Measures `stackpager` on the jobs of `stack-sharing`. Needs an MPS2 board under QEMU, with the
//! clock tied to instructions.
#![no_std]
#![no_main]
#![expect(clippy::duplicate_mod, reason = "the same jobs, with and without checks")]

#[path = "../../../../examples/stack-sharing/scheduler.rs"]
mod scheduler;
#[path = "../../../../examples/stack-sharing/trial.rs"]
mod trial;

/// The jobs at a scale, with a `with_stack` of our choice.
macro_rules! jobs {
    ($($name:ident: $scale:literal, $check:ident;)*) => {$(
        #[path = "../../../../examples/stack-sharing"]
        mod $name {
            #[allow(dead_code, reason = "the names are the same in each")]
            pub mod work;

            use crate::$check as with_stack;

            const SCALE: usize = $scale;
        }
    )*};
}

jobs! {
    small: 1, with_stack;
    small_plain: 1, no_check;
    small_counted: 1, count_check;
    large: 4, with_stack;
    large_plain: 4, no_check;
    large_counted: 4, count_check;
}

use core::hint::black_box;
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use scheduler::{Hooks, TASKS};
use semihosting::{print, println, process};
use steadyheap_firmware as _;
use steadyheap_stackpager::{Pool, QUICK_BYTES, RESERVE, Task, with_stack};
use trial::{Job, Plan, Trial, Work};

const WORKLOADS: [[Job; TASKS]; 3] = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 2, 4, 7]];
const CLOCKS_AN_INSTRUCTION: f32 = 25.6;
/// A switch every 5,000 instructions.
const PERIOD: u32 = 128_000;
const ROOMY: usize = 16 << 10;
/// The pool takes no smaller stack.
const SMALLEST: usize = QUICK_BYTES + RESERVE;
/// What `stackpager` keeps for the core, outside the pool.
const CORE_BYTES: usize = 24;

static CHECKS: AtomicU32 = AtomicU32::new(0);

#[inline(always)]
unsafe fn no_check<const N: usize, R>(f: impl FnOnce() -> R) -> R {
    f()
}

#[inline(always)]
unsafe fn count_check<const N: usize, R>(f: impl FnOnce() -> R) -> R {
    CHECKS.store(CHECKS.load(Relaxed) + 1, Relaxed);
    f()
}

fn plan(jobs: [Job; TASKS], keep_busy: bool) -> Plan {
    Plan { jobs, stacks: [ROOMY; TASKS], rounds: 16, keep_busy, period: PERIOD }
}

/// The most that each task wrote without checks or a pool, with a switch at its deepest point.
fn peaks<W: Work>(jobs: [Job; TASKS]) -> [usize; TASKS] {
    let mut trial = Trial::<W>::new(plan(jobs, true));
    (0..8).fold([0; TASKS], |most, run: u32| {
        trial.plan.period = if run == 0 { PERIOD } else { 8_009 + 97 * run };
        // SAFETY: the stacks are far more than the jobs need.
        let (_, used) = unsafe { trial.run(None) }.unwrap();
        core::array::from_fn(|task| used[task].next_multiple_of(8).max(most[task]))
    })
}

/// For each task, the smallest stack on which no check fails.
fn requirements<W: Work>(jobs: [Job; TASKS]) -> [usize; TASKS] {
    let mut trial = Trial::<W>::new(plan(jobs, false));
    core::array::from_fn(|task| {
        let (mut too_small, mut enough) = (SMALLEST - 8, ROOMY);
        while enough - too_small > 8 {
            let middle = (too_small + enough) / 16 * 8;
            trial.plan.stacks = [ROOMY; TASKS];
            trial.plan.stacks[task] = middle;
            *if trial.in_pool::<128>(false).is_ok() { &mut enough } else { &mut too_small } =
                middle;
        }
        enough
    })
}

/// Shrinks some stacks in steps of 2% until the first overflow. Returns the last that completed.
fn smallest<W: Work, const PAGE: usize>(
    trial: &mut Trial<W>,
    sizes: [usize; TASKS],
    shrinks: impl Fn(usize) -> bool,
) -> [usize; TASKS] {
    let steps = (1..50).map(|step: usize| {
        core::array::from_fn(|task| {
            let percent = if shrinks(task) { 100 - 2 * step } else { 100 };
            (sizes[task] * percent / 100).max(SMALLEST).next_multiple_of(8)
        })
    });
    let completes = |stacks: &[usize; TASKS]| {
        trial.plan.stacks = *stacks;
        trial.in_pool::<PAGE>(true).is_ok()
    };
    steps.take_while(completes).last().unwrap_or(sizes)
}

/// Hooks that note the sum of the tasks' stack pointers at each switch.
struct Depths {
    pointers: [AtomicUsize; TASKS],
    least_sum: AtomicUsize,
}

impl Hooks for Depths {
    unsafe fn switch_in(&'static self, _: Task) {}

    unsafe fn switch_out(&self, task: Task, sp: usize) {
        self.pointers[task.index()].store(sp, Relaxed);
        let sum = self.pointers.iter().map(|sp| sp.load(Relaxed)).sum();
        self.least_sum.store(self.least_sum.load(Relaxed).min(sum), Relaxed);
    }
}

/// The PRS of a scheme that wasted no byte: it holds the tasks at the switch where they are deepest
/// together, each with its saved context.
fn ceiling<W: Work>(jobs: [Job; TASKS], sizes: [usize; TASKS]) -> f32 {
    static DEPTHS: Depths =
        Depths { pointers: [const { AtomicUsize::new(0) }; TASKS], least_sum: AtomicUsize::new(0) };
    let trial = Trial::<W>::new(plan(jobs, false));
    let tops = trial.stacks().map(|(start, words)| start.addr() + 4 * words);
    DEPTHS.pointers.iter().zip(tops).for_each(|(sp, top)| sp.store(top, Relaxed));
    DEPTHS.least_sum.store(usize::MAX, Relaxed);
    let tasks = trial.join(&Pool::<TASKS>::new(RESERVE, scheduler::abandon));
    // SAFETY: the stacks are far more than the jobs need.
    unsafe { trial.run(Some((&DEPTHS, tasks))) }.unwrap();
    let depth = tops.iter().sum::<usize>() - DEPTHS.least_sum.load(Relaxed) + TASKS * RESERVE;
    100.0 - 100.0 * depth as f32 / sizes.iter().sum::<usize>() as f32
}

/// A workload's `requirements`, and its `peaks`.
type Sizes = ([usize; TASKS], [usize; TASKS]);

/// Prints the means over the workloads of MSO, of PRS, and of the net saving: that against the peaks
/// without checks, with the pool's own RAM counted.
fn savings<W: Work, const PAGE: usize>(all_sizes: &[Sizes; 3], keep_busy: bool) {
    let saved = |now: usize, before: usize| 100.0 - 100.0 * now as f32 / before as f32;
    let (mut mso, mut prs, mut net) = ([0.0_f32; 3], [0.0_f32; 3], [0.0_f32; 3]);
    for (index, &(sizes, peaks)) in all_sizes.iter().enumerate() {
        let mut trial = Trial::<W>::new(plan(WORKLOADS[index], keep_busy));
        for task in 0..TASKS {
            let stacks = smallest::<W, PAGE>(&mut trial, sizes, |other| other == task);
            mso[index] += saved(stacks[task], sizes[task]) / TASKS as f32;
        }
        let total: usize = smallest::<W, PAGE>(&mut trial, sizes, |_| true).iter().sum();
        prs[index] = saved(total, sizes.iter().sum());
        net[index] = saved(total + size_of::<Pool<TASKS, PAGE>>() + CORE_BYTES, peaks.iter().sum());
    }
    print!("{}, pages of {PAGE}:", if keep_busy { "busy" } else { "once" });
    for (name, each) in [("mso", mso), ("prs", prs), ("net", net)] {
        print!(" {name} {:.1} {each:.0?}", each.iter().sum::<f32>() / 3.0);
    }
    println!();
}

/// Calls of an empty function: none (0), plain ones (1), with a quick check (2) or a long one (3),
/// and ones that borrow (4).
struct Calls;

const CALLS: u32 = 1000;

impl Work for Calls {
    #[inline(never)]
    fn run(job: Job, _: u32) -> u32 {
        #[inline(never)]
        fn plain() {
            black_box(());
        }
        fn repeat(call: impl Fn()) {
            (0..CALLS).take_while(|_| black_box(true)).for_each(|_| call());
        }
        // SAFETY: the closures need no stack.
        unsafe {
            match job {
                0 => {}
                1 => repeat(plain),
                2 => repeat(|| with_stack::<32, _>(|| black_box(()))),
                3 => repeat(|| with_stack::<256, _>(|| black_box(()))),
                _ => repeat(|| with_stack::<{ ROOMY / 8 }, _>(|| black_box(()))),
            }
        }
        0
    }
}

/// The instructions that each kind of check adds to a call.
fn check_costs() -> [f32; 3] {
    let clocks = |job: Job| {
        let stacks = [ROOMY / 8, ROOMY, ROOMY, ROOMY];
        let plan = Plan { jobs: [0; TASKS], stacks, rounds: 1, keep_busy: false, period: 1 << 24 };
        let (clocks, stats) = Trial::<Calls>::new(Plan { jobs: [job, 0, 0, 0], ..plan })
            .in_pool::<128>(true)
            .unwrap();
        assert_eq!(stats.loans, if job == 4 { CALLS as usize } else { 0 });
        clocks as f32
    };
    [2, 3, 4].map(|job| (clocks(job) - clocks(1)) / CLOCKS_AN_INSTRUCTION / CALLS as f32)
}

/// `extra` is what a loan costs beyond a check.
fn measure<Checked: Work, Plain: Work, Counted: Work>(extra: f32) {
    let sizes = WORKLOADS.map(|jobs| (requirements::<Checked>(jobs), peaks::<Plain>(jobs)));
    for (index, jobs) in WORKLOADS.into_iter().enumerate() {
        let plan = plan(jobs, false);
        // SAFETY: the stacks are far more than the jobs need.
        let (without, _) = unsafe { Trial::<Plain>::new(plan).run(None) }.unwrap();
        // SAFETY: as above.
        let (checks_only, _) = unsafe { Trial::<Checked>::new(plan).run(None) }.unwrap();
        let (with, stats) = Trial::<Checked>::new(plan).in_pool::<128>(true).unwrap();
        assert_eq!(stats.loans, 0);
        CHECKS.store(0, Relaxed);
        black_box(Trial::<Counted>::new(plan));
        let all_borrow = with as f32 + CHECKS.load(Relaxed) as f32 * extra * CLOCKS_AN_INSTRUCTION;
        let added = |clocks: u64| 100.0 * (clocks as f32 / without as f32 - 1.0);
        print!("workload {index}: checks {:.1} overhead {:.1}", added(checks_only), added(with));
        print!(" ceiling {:.0}", ceiling::<Checked>(jobs, sizes[index].0));
        print!(" worst {:.2}", all_borrow / without as f32);
        println!(" {:?} {:?}", jobs.map(|job| small::work::NAMES[job as usize]), sizes[index]);
    }
    savings::<Checked, 64>(&sizes, false);
    savings::<Checked, 128>(&sizes, false);
    savings::<Checked, 256>(&sizes, false);
    savings::<Checked, 128>(&sizes, true);
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let [quick, long, loan] = check_costs();
    println!("instructions: quick {quick:.1} long {long:.1} loan {loan:.1}");
    println!("bytes: pool {}", size_of::<Pool<TASKS>>() + CORE_BYTES);
    println!("small inputs");
    measure::<small::work::Jobs, small_plain::work::Jobs, small_counted::work::Jobs>(loan - quick);
    println!("large inputs");
    measure::<large::work::Jobs, large_plain::work::Jobs, large_counted::work::Jobs>(loan - quick);
    process::exit(0)
}
