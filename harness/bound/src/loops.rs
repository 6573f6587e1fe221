//! The loop bounds that the user states, and which loop each is for.

use anyhow::{Context, Result, ensure};

use crate::image::Image;
use crate::symbols::is_name;

/// The loops that a statement is for, from the most general to the most specific.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Scope {
    All,
    /// Those of the function that starts here.
    Function(u32),
    /// That whose first instruction is here.
    Head(u32),
}

impl Scope {
    fn covers(self, image: &Image<'_>, head: u32) -> bool {
        match self {
            Self::All => true,
            Self::Function(start) => image.symbols.function_start(head) == Some(start),
            Self::Head(address) => address == head,
        }
    }
}

#[derive(Clone)]
struct Statement {
    /// As the user wrote it.
    text: String,
    scope: Scope,
    count: u64,
}

/// A statement that is for no loop that counts.
#[derive(Debug)]
pub struct UnusedBound {
    /// As the user wrote it.
    pub text: String,
    /// The loops that it may have been meant for, and that took a more general bound.
    pub taken_over: Vec<u32>,
}

#[derive(Clone, Default)]
pub(crate) struct LoopBounds(Vec<Statement>);

impl LoopBounds {
    pub(crate) fn add(&mut self, image: &Image<'_>, text: &str) -> Result<()> {
        let (place, count) =
            text.rsplit_once('=').map_or((None, text), |(place, count)| (Some(place), count));
        let count: u64 = count
            .parse()
            .ok()
            .with_context(|| format!("`{count}` is not a number of iterations"))?;
        ensure!((1..=u32::MAX.into()).contains(&count), "a loop bound is from 1 to {}", u32::MAX);
        let scope = match place {
            None => Scope::All,
            Some(place) => {
                let address = image.resolve(place)?;
                // A label within a function stands for its own loop.
                let function = Scope::Function(address);
                if is_name(place) && function.covers(image, address) {
                    function
                } else {
                    Scope::Head(address)
                }
            }
        };
        self.0.push(Statement { text: text.to_owned(), scope, count });
        Ok(())
    }

    /// The most specific statement that covers the loop; of equals, the last.
    fn statement(&self, image: &Image<'_>, head: u32) -> Option<&Statement> {
        self.0.iter().filter(|it| it.scope.covers(image, head)).max_by_key(|it| it.scope)
    }

    pub(crate) fn bound(&self, image: &Image<'_>, head: u32) -> Option<u64> {
        self.statement(image, head).map(|statement| statement.count)
    }

    /// Whether a statement is for this loop alone.
    pub(crate) fn names(&self, head: u32) -> bool {
        self.0.iter().any(|statement| statement.scope == Scope::Head(head))
    }

    /// The statements with a place that cover none of `heads`.
    pub(crate) fn unused(&self, image: &Image<'_>, heads: &[u32]) -> Vec<UnusedBound> {
        let unused = |statement: &Statement| {
            let (Scope::Function(place) | Scope::Head(place)) = statement.scope else {
                return None;
            };
            if heads.iter().any(|&head| statement.scope.covers(image, head)) {
                return None;
            }
            // A function may have been inlined anywhere, so a bound for all loops always counts.
            let is_taken_over = |&head: &u32| {
                self.statement(image, head)
                    .is_some_and(|it| it.scope < statement.scope && it.scope.covers(image, place))
            };
            let taken_over = heads.iter().copied().filter(is_taken_over).collect();
            Some(UnusedBound { text: statement.text.clone(), taken_over })
        };
        self.0.iter().filter_map(unused).collect()
    }
}

/// How the runs of a loop's first instruction may differ from the rounds in the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shape {
    /// One jump leads back, and it is the only way out.
    TestsLast,
    /// One way leads back, and a test comes before it.
    TestsFirst,
    /// Several ways lead back, so it may be several loops of the source.
    SharedHead,
}

impl Shape {
    /// What a user who counts the source's rounds must know.
    pub fn caution(self) -> Option<&'static str> {
        match self {
            Self::TestsLast => None,
            Self::TestsFirst => Some(
                "it tests before its end, so N rounds in the source may run its first instruction N + 1 times",
            ),
            Self::SharedHead => Some(
                "several ways lead back to its first instruction: if nested loops start there, count \
                 the rounds of the innermost in all; and one more for each test that comes first",
            ),
        }
    }
}
