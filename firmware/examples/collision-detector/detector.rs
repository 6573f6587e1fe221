//! Finds aircraft that come too close, after the CDx benchmark.
//!
//! Each frame makes a motion for every aircraft, files the motions under the squares of a grid, and
//! tests the pairs within a square in three dimensions. Aircraft, motions and collisions refer to one
//! another in cycles.

use super::gc::{Error, Field, Gc, Mutator, objects, store};

pub const AIRCRAFT: usize = if cfg!(target_has_atomic = "32") { 40 } else { 12 };
const BUCKETS: usize = 32;
const SKY: i32 = 64 * AIRCRAFT as i32;
const SQUARE: i32 = 256;
const TOO_CLOSE: i32 = 64;

type Point = [i32; 3];
type Link<'gc, T> = Field<'gc, Option<Gc<'gc, T>>>;

objects! {
    pub struct Sky<'gc> {
        aircraft: [Link<'gc, Aircraft<'gc>>; AIRCRAFT],
    }

    struct Aircraft<'gc> {
        id: u32,
        motion: Link<'gc, Motion<'gc>>,
        last_collision: Link<'gc, Collision<'gc>>,
    }

    struct Motion<'gc> {
        aircraft: Gc<'gc, Aircraft<'gc>>,
        from: Point,
        to: Point,
    }

    struct Collision<'gc> {
        between: [Gc<'gc, Aircraft<'gc>>; 2],
        frame: u32,
    }

    struct Grid<'gc> {
        buckets: [Link<'gc, Square<'gc>>; BUCKETS],
    }

    struct Square<'gc> {
        place: [i16; 2],
        visits: Link<'gc, Visit<'gc>>,
        next: Option<Gc<'gc, Square<'gc>>>,
    }

    struct Visit<'gc> {
        motion: Gc<'gc, Motion<'gc>>,
        next: Option<Gc<'gc, Visit<'gc>>>,
    }
}

/// The radar: each aircraft flies to and fro at speeds of its own.
fn position(id: u32, frame: u32) -> Point {
    [0, 1, 2].map(|axis: u32| {
        let (seed, span) =
            ((3 * id + axis + 1).wrapping_mul(0x9e37_79b1), if axis == 2 { 256 } else { SKY });
        let flown = (seed >> 12) as i32 + frame as i32 * (5 + (seed >> 4 & 31) as i32);
        (flown % (2 * span) - span).abs()
    })
}

/// Whether two motions are too close at the start, the middle or the end of the frame.
fn collide([a_from, a_to]: [Point; 2], [b_from, b_to]: [Point; 2]) -> bool {
    (0..=2).any(|part: i32| {
        let gap = |axis: usize| {
            (2 - part) * (a_from[axis] - b_from[axis]) + part * (a_to[axis] - b_to[axis])
        };
        (0..3).map(|axis| gap(axis).pow(2)).sum::<i32>() < (2 * TOO_CLOSE).pow(2)
    })
}

/// The collisions of a frame by a look at every pair, without any object.
pub fn expected(frame: u32) -> u32 {
    let motions: [_; AIRCRAFT] =
        core::array::from_fn(|id| [frame, frame + 1].map(|at| position(id as u32, at)));
    (0..AIRCRAFT).map(|a| (0..a).filter(|&b| collide(motions[a], motions[b])).count() as u32).sum()
}

impl Motion<'_> {
    /// The first and the last square along each axis in which it can meet another.
    fn squares(&self) -> [[i16; 2]; 2] {
        let ends = |axis: usize| {
            let (a, b) = (self.from[axis], self.to[axis]);
            [a.min(b), a.max(b) + TOO_CLOSE].map(|at| (at / SQUARE) as i16)
        };
        [ends(0), ends(1)]
    }
}

fn file<'gc>(
    m: &Mutator<'gc>,
    grid: Gc<'gc, Grid<'gc>>,
    place: [i16; 2],
    motion: Gc<'gc, Motion<'gc>>,
) -> Result<Option<Gc<'gc, Visit<'gc>>>, Error> {
    let bucket = &grid.buckets[(place[0] * 7 + place[1]) as usize % BUCKETS];
    let square =
        match core::iter::successors(bucket.get(), |it| it.next).find(|it| it.place == place) {
            Some(square) => square,
            None => m
                .alloc(Square { place, visits: Field::new(None), next: bucket.get() })
                .inspect(|&new| store(m, grid, bucket, Some(new)))?,
        };
    let earlier = square.visits.get();
    store(m, square, &square.visits, Some(m.alloc(Visit { motion, next: earlier })?));
    Ok(earlier)
}

impl<'gc> Sky<'gc> {
    pub fn new(m: &Mutator<'gc>) -> Result<Gc<'gc, Self>, Error> {
        let sky = m.alloc(Self { aircraft: core::array::from_fn(|_| Field::new(None)) })?;
        for (id, slot) in (0..).zip(&sky.aircraft) {
            let aircraft = m.alloc(Aircraft {
                id,
                motion: Field::new(None),
                last_collision: Field::new(None),
            })?;
            store(m, sky, slot, Some(aircraft));
        }
        Ok(sky)
    }

    /// Returns the collisions. After an error the frame can be done again.
    pub fn frame(&self, m: &Mutator<'gc>, frame: u32) -> Result<u32, Error> {
        let grid = m.alloc(Grid { buckets: core::array::from_fn(|_| Field::new(None)) })?;
        let mut collisions: u32 = 0;
        for (id, aircraft) in (0..).zip(self.aircraft.iter().filter_map(|it| it.get())) {
            // What earlier frames have left is still whole.
            assert!(
                aircraft.motion.get().is_none_or(|old| old.aircraft.id == id && old.to[2] <= 256)
            );
            assert!(
                aircraft.last_collision.get().is_none_or(
                    |old| old.frame <= frame && old.between.iter().any(|it| it.id == id)
                )
            );
            let motion = m.alloc(Motion {
                aircraft,
                from: position(id, frame),
                to: position(id, frame + 1),
            })?;
            store(m, aircraft, &aircraft.motion, Some(motion));
            let [xs, ys] = motion.squares();
            for place in (xs[0]..=xs[1]).flat_map(|x| (ys[0]..=ys[1]).map(move |y| [x, y])) {
                for visit in core::iter::successors(file(m, grid, place, motion)?, |it| it.next) {
                    // A pair counts in the first square that it shares.
                    let (other, [other_xs, other_ys]) = (visit.motion, visit.motion.squares());
                    if place == [xs[0].max(other_xs[0]), ys[0].max(other_ys[0])]
                        && collide([motion.from, motion.to], [other.from, other.to])
                    {
                        let collision =
                            m.alloc(Collision { between: [aircraft, other.aircraft], frame })?;
                        collision
                            .between
                            .iter()
                            .for_each(|&it| store(m, it, &it.last_collision, Some(collision)));
                        collisions += 1;
                    }
                }
            }
        }
        Ok(collisions)
    }
}
