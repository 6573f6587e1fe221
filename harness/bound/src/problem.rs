//! Why a function has no bound.

use crate::image::Image;
use crate::loops::Shape;

/// What stands in the way.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    /// A loop starts here, and has no stated bound.
    Loop(Shape),
    /// This call leads back to a function that is running.
    Recursion(u32),
    /// This call leads back to a function that is running, past no check of the stack.
    Unchecked(u32),
    /// How far the stack pointer has moved by here is not known.
    FrameUnknown,
    /// Calls nest too deeply to follow.
    TooDeep,
    /// The target of this call is not known.
    IndirectCall,
    /// The target of this jump is not known.
    IndirectJump,
    /// The target of this call is not known, and no code follows it.
    LastIndirectCall,
    /// This jump has an unknown target, and has lost the stack pointer or the return address.
    StrayJump,
    /// This call does not return to the next instruction, but may come back to another.
    MayComeBack {
        /// The function that it calls.
        callee: u32,
        /// The instruction from which it may.
        from: u32,
    },
    /// This function returns to a place that it computes from its return address.
    ReturnsElsewhere(u32),
    /// This function ends at a place that it computes from its return address.
    NoReturnAddress,
    /// A path that seems never to return runs unknown code here, after the function at this
    /// address has saved a place to come back to.
    MayLongjmp(u32),
    /// This return does not leave the stack pointer as it was on entry.
    StackMoved,
    /// This instruction, for this reason.
    Instruction(String, &'static str),
    /// This instruction, which the core lacks.
    NotOnCore(String, &'static str),
    /// Loops with several entries nest too deeply to follow.
    Tangled,
    /// The bound does not fit 64 bits.
    TooLong,
    /// No path from here returns.
    NeverReturns,
}

/// A cause and its address.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    /// Where.
    pub address: u32,
    /// What.
    pub cause: Cause,
}

impl Problem {
    /// The address, the function, the cause and what to do.
    pub fn describe(&self, image: &Image<'_>) -> String {
        let address = self.address;
        let exclude =
            "if this is reached only after a call that never returns, name that with --no-return";
        let (what, advice) = match &self.cause {
            Cause::Loop(shape) => (
                shape.caution().map_or("a loop".to_owned(), |caution| format!("a loop; {caution}")),
                format!("state how often this instruction can run each time the loop is entered: --loop-bound {address:#x}=N"),
            ),
            Cause::Recursion(callee) => (
                format!("recursion into {}", image.function(*callee)),
                "rewrite it as a loop, and state a bound with --loop-bound".to_owned(),
            ),
            Cause::Unchecked(callee) => (
                format!("recursion into {} with no check", image.function(*callee)),
                "put one function of the cycle under `#[checked]` or `with_stack`".to_owned(),
            ),
            Cause::FrameUnknown => ("a frame whose size is not known".to_owned(), format!("give it a fixed size; or, {exclude}")),
            Cause::TooDeep => ("calls nest too deeply to follow".to_owned(), "bound the callees one by one".to_owned()),
            Cause::IndirectCall => (
                "an indirect call".to_owned(),
                format!("state where it can go: --targets {address:#x}=FUNCTION,FUNCTION"),
            ),
            Cause::IndirectJump => (
                "an indirect jump or tail call".to_owned(),
                format!("state where it can go: --targets {address:#x}=PLACE,PLACE"),
            ),
            Cause::LastIndirectCall => (
                "an indirect call with no code behind it".to_owned(),
                format!("if it never comes back, state that: --no-return {address:#x}"),
            ),
            Cause::StrayJump => (
                "an indirect jump that may go on in any caller, as longjmp does".to_owned(),
                format!("state where it can go: --targets {address:#x}=PLACE,PLACE; or that it never comes back: --no-return {address:#x}"),
            ),
            &Cause::MayComeBack { callee, from } => (
                if from == address {
                    format!("a call with no code behind it, though {} may return", image.function(callee))
                } else {
                    format!("a call of {}, which may come back to another place, as longjmp does: see {from:#x} ({})", image.function(callee), image.place(from))
                },
                format!("if it never comes back, state that: --no-return {}", image.argument(callee)),
            ),
            Cause::ReturnsElsewhere(callee) => (
                format!("a call of {}, which computes where it returns to", image.function(*callee)),
                format!("state where it can go on: --targets {address:#x}=PLACE,PLACE"),
            ),
            Cause::NoReturnAddress => (
                "a function that computes where it returns to".to_owned(),
                "name a function that calls it".to_owned(),
            ),
            Cause::MayLongjmp(saver) => (
                format!("code that cannot be followed, and may jump back to the place that {} saves, as longjmp and throw do", image.function(*saver)),
                format!("state where it can go with --targets, or that it never comes back: --no-return {address:#x}"),
            ),
            Cause::StackMoved => ("a return with the stack pointer not known to be restored".to_owned(), exclude.to_owned()),
            Cause::Instruction(text, why) => (
                format!("unknown instruction or time: `{text}` {why}"),
                format!("keep it out of the function to bound; or, {exclude}"),
            ),
            Cause::NotOnCore(text, why) => (format!("`{text}` {why}"), "name the right core with --cpu".to_owned()),
            Cause::Tangled => (
                "too many loops that jump into one another, as in a generated state machine".to_owned(),
                "make one step of it a function, and bound that".to_owned(),
            ),
            Cause::TooLong => ("the longest path has more than 2^64 cycles".to_owned(), "state tighter loop bounds, or bound the callees one by one".to_owned()),
            Cause::NeverReturns => (
                "no path returns: each ends in an endless loop, a trap or a call that never returns".to_owned(),
                "name a function that returns, such as one that this calls".to_owned(),
            ),
        };
        format!("{address:#010x} in {}: {what}\n    {advice}", image.place(address))
    }
}
