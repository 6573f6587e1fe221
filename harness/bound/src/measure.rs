//! The worst of a set of paths. Sets are joined one after another (`then`) or as alternatives
//! (`or`), and each figure takes its own worst path.

/// Masked stretches, in one unit.
#[derive(Clone, Copy, Debug)]
struct Stretch {
    /// The longest path that is masked throughout, if there is one.
    whole: Option<u64>,
    /// The longest masked start, end and stretch anywhere.
    head: u64,
    tail: u64,
    best: u64,
}

impl Stretch {
    fn step(length: u64, masked: bool) -> Self {
        let length = if masked { length } else { 0 };
        Self { whole: masked.then_some(length), head: length, tail: length, best: length }
    }

    fn then(self, next: Self) -> Self {
        let through =
            |whole: Option<u64>, rest: u64| whole.map_or(0, |whole| whole.saturating_add(rest));
        Self {
            whole: self.whole.zip(next.whole).map(|(a, b)| a.saturating_add(b)),
            head: self.head.max(through(self.whole, next.head)),
            tail: next.tail.max(through(next.whole, self.tail)),
            best: self.best.max(next.best).max(self.tail.saturating_add(next.head)),
        }
    }

    fn or(self, other: Self) -> Self {
        Self {
            whole: self.whole.max(other.whole),
            head: self.head.max(other.head),
            tail: self.tail.max(other.tail),
            best: self.best.max(other.best),
        }
    }

    /// From none to `count` times over, by squaring.
    fn up_to(self, count: u64) -> Self {
        let none = Self::step(0, true);
        let once = none.or(self);
        (0..u64::BITS).rev().fold(none, |sum, bit| match count >> bit & 1 {
            0 => sum.then(sum),
            _ => sum.then(sum).then(once),
        })
    }
}

/// A piece of the path with the most cycles. The numbers index [`Paths`].
#[derive(Clone, Copy, Debug)]
pub(crate) enum Piece {
    Empty,
    Step { address: u32, cycles: u64 },
    Pair(usize, usize),
    Repeat(usize, u64),
    Call(usize),
}

/// Every piece made so far. Paths share theirs, so joining two takes constant time.
pub(crate) struct Paths(Vec<Piece>);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Measure {
    pub(crate) instructions: u64,
    pub(crate) cycles: u64,
    /// In instructions, and in cycles.
    masked: [Stretch; 2],
    pub(crate) path: usize,
}

impl Measure {
    /// The empty path.
    pub(crate) const NOTHING: Self = Self {
        instructions: 0,
        cycles: 0,
        masked: [Stretch { whole: Some(0), head: 0, tail: 0, best: 0 }; 2],
        path: 0,
    };

    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            instructions: self.instructions.max(other.instructions),
            cycles: self.cycles.max(other.cycles),
            masked: [0, 1].map(|unit| self.masked[unit].or(other.masked[unit])),
            path: if self.cycles >= other.cycles { self.path } else { other.path },
        }
    }

    /// The longest masked stretch, in instructions and in cycles.
    pub(crate) fn longest_masked(&self) -> [u64; 2] {
        self.masked.map(|stretch| stretch.best)
    }
}

impl Paths {
    pub(crate) fn new() -> Self {
        Self(vec![Piece::Empty])
    }

    pub(crate) fn get(&self, index: usize) -> Piece {
        self.0[index]
    }

    fn add(&mut self, piece: Piece) -> usize {
        self.0.push(piece);
        self.0.len() - 1
    }

    pub(crate) fn step(&mut self, address: u32, cycles: u64, masked: bool) -> Measure {
        let masked = [1, cycles].map(|length| Stretch::step(length, masked));
        Measure { instructions: 1, cycles, masked, path: self.add(Piece::Step { address, cycles }) }
    }

    pub(crate) fn then(&mut self, first: Measure, next: Measure) -> Measure {
        Measure {
            instructions: first.instructions.saturating_add(next.instructions),
            cycles: first.cycles.saturating_add(next.cycles),
            masked: [0, 1].map(|unit| first.masked[unit].then(next.masked[unit])),
            path: self.add(Piece::Pair(first.path, next.path)),
        }
    }

    pub(crate) fn up_to(&mut self, body: Measure, count: u64) -> Measure {
        Measure {
            instructions: body.instructions.saturating_mul(count),
            cycles: body.cycles.saturating_mul(count),
            masked: body.masked.map(|stretch| stretch.up_to(count)),
            path: self.add(if count == 0 { Piece::Empty } else { Piece::Repeat(body.path, count) }),
        }
    }

    pub(crate) fn call(&mut self, callee: Measure) -> Measure {
        Measure { path: self.add(Piece::Call(callee.path)), ..callee }
    }
}
