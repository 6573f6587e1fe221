//! Hundreds of calls without a loop, so that `steadyheap bound` needs no help to count them.

/// Calls the closure `$call` until it returns false, or `$count` times: a constant below 4,096.
/// Each octal digit of the count says how often one level of a tree of calls runs.
macro_rules! repeat {
    ($done:lifetime, $count:expr, $call:expr) => {
        steadyheap_common::internal::unrolled!(_ in [0, 1, 2, 3, 4, 5, 6] if < $count % 8, {
            if !$call {
                break $done;
            }
        });
    };
    ($count:expr, $call:expr) => {
        'done: {
            use $crate::repeat::eight_times;
            const { assert!($count < 4096) };
            let mut once = $call;
            let mut times_8 = || eight_times(&mut once);
            let mut times_64 = || eight_times(&mut times_8);
            repeat!('done, $count / 512, eight_times(&mut times_64));
            repeat!('done, $count / 64, times_64());
            repeat!('done, $count / 8, times_8());
            repeat!('done, $count, once());
        }
    };
}
pub(crate) use repeat;

/// One level of the tree: calls `call` eight times, unless it returns false before that.
#[inline(never)]
pub(crate) fn eight_times(call: &mut impl FnMut() -> bool) -> bool {
    call() && call() && call() && call() && call() && call() && call() && call()
}

#[cfg(test)]
mod tests {
    fn calls<const COUNT: u32>(most: u32) -> u32 {
        let mut calls = 0;
        repeat!(COUNT, || {
            calls += 1;
            calls < most
        });
        calls
    }

    #[test]
    fn each_digit_counts() {
        let all = [calls::<0>, calls::<7>, calls::<8>, calls::<0o1234>, calls::<4095>];
        assert_eq!(all.map(|calls| calls(u32::MAX)), [0, 7, 8, 0o1234, 4095]);
    }

    #[test]
    fn it_stops_when_it_is_told_to() {
        assert!((1..=0o1234).all(|most| calls::<0o1234>(most) == most));
    }
}
