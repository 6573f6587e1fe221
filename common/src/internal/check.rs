//! The part of the integrity check that the heaps share. It follows a link only into a region.

use super::{Addr, Heads, Node, Shape, Span, Store};
use crate::error::Corruption;

/// What the lists hold, and what the heap has beyond that.
pub struct Census {
    /// Listed blocks.
    pub blocks: u32,
    /// Marks that are set.
    pub marks: u32,
    /// Free bytes that are in no list.
    pub unlisted_bytes: u32,
}

impl Census {
    /// The verdict, given whether the heap can account for the marks and the unlisted bytes.
    pub fn verdict(accounted_for: bool) -> Result<(), Corruption> {
        accounted_for
            .then_some(())
            .ok_or(Corruption::new("the marks or the byte counts disagree with the lists", None))
    }
}

impl<S: Shape, const REGIONS: usize> Store<S, REGIONS> {
    /// Walks the lists. `size_of` checks a block whose links lie in `Span`, and returns its size.
    pub fn census<H: Heads>(
        &self,
        heads: &H,
        tag_of: impl Fn(u32) -> u32,
        size_of: impl Fn(u32, Node, Span) -> Result<u32, &'static str>,
    ) -> Result<Census, Corruption> {
        let fault = |what: &'static str, near: Option<Node>| {
            let links = |node: Node| self.pointer(Self::links(node)).addr().get();
            Corruption::new(what, near.map(links))
        };
        self.verify_regions();
        let (mut lists, mut blocks, mut bytes) = (0_u32, 0_u32, 0_u64);
        for class in H::CLASSES {
            let (tag, mut prev, mut node) = (tag_of(class), None, heads.head(class));
            if heads.is_filled(class) == (node == Node::NONE) {
                return Err(fault("the bitmap of classes disagrees with a list", None));
            }
            lists += u32::from(node != Node::NONE);
            // A cycle cannot hold the walk: its first repeated node has the wrong `prev`.
            while node != Node::NONE {
                let holds =
                    |span: &Span| Self::links(node).wrapping_sub(span.start) <= span.len - 8;
                let span = self.spans().find(holds).filter(|_| node.0.is_multiple_of(S::GRANULE));
                let span = span.ok_or_else(|| fault("a link does not lead to a block", prev))?;
                if self.prev(node, tag) != prev.map_or(class, |prev| prev.0) {
                    return Err(fault("a free block does not link back", Some(node)));
                }
                bytes +=
                    u64::from(size_of(class, node, span).map_err(|what| fault(what, Some(node)))?);
                blocks += 1;
                (prev, node) = (Some(node), self.next(node, tag));
            }
        }
        if heads.count_filled() != lists {
            return Err(fault("the bitmap of classes names a class that does not exist", None));
        }
        let capacity: u32 = self.spans().map(|span| span.len).sum();
        Census::verdict(
            capacity == self.capacity() && bytes <= self.free().into() && self.free() <= capacity,
        )?;
        let marks = |span: Span| {
            self.marks(span.start).count(span.start, span.start.saturating_add(span.len))
        };
        Ok(Census {
            blocks,
            marks: self.spans().map(marks).sum(),
            unlisted_bytes: self.free() - bytes as u32,
        })
    }

    /// Checks a block that has two size words, and returns its size.
    pub fn check_sized(
        &self,
        node: Node,
        span: Span,
        fits_class: impl Fn(u32) -> bool,
    ) -> Result<u32, &'static str> {
        let possible = 12..=node.0 - span.start;
        let size = if possible.is_empty() { 0 } else { self.size(node) };
        if !possible.contains(&size) || !size.is_multiple_of(S::GRANULE) || !fits_class(size) {
            return Err("the size of a free block does not fit its list");
        }
        self.check_ends(node.0 - size, node.0)?;
        (self.read(node.0 - size, 0) == size)
            .then_some(size)
            .ok_or("the first word of a free block is overwritten")
    }

    /// Checks that both ends of a free block are marked, and nothing between them.
    pub fn check_ends(&self, start: Addr, end: Addr) -> Result<(), &'static str> {
        let marks = self.marks(start);
        let right = marks.is_set(start) && marks.is_set(end) && marks.count(start, end) == 2;
        right.then_some(()).ok_or("the marks of a free block are wrong")
    }

    fn links(node: Node) -> Addr {
        node.0.wrapping_add_signed(4 * S::LINKS as i32)
    }
}
