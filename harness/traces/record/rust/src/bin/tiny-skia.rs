//! An instrument draws a dial and a chart of its readings, with anti-aliasing. Its display of
//! 160 by 128 pixels is drawn in strips, as there is no RAM for a whole frame.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::collections::VecDeque;
use alloc::vec;

use fastrand::Rng;
use tiny_skia::{
    Color, FillRule, GradientStop, LineCap, LinearGradient, Paint, Path, PathBuilder, Pixmap,
    Point, SpreadMode, Stroke, StrokeDash, Transform,
};

const WIDTH: u32 = 160;
const HEIGHT: u32 = 128;
const STRIP: u32 = 16;

/// Turns a shape that points up around the centre of the dial. `value` is from 0 to 100.
fn on_dial(value: f32) -> Transform {
    Transform::from_rotate(2.7 * value - 135.0).post_translate(80.0, 44.0)
}

fn line(points: impl IntoIterator<Item = (f32, f32)>) -> PathBuilder {
    let mut path = PathBuilder::new();
    for (x, y) in points {
        if path.is_empty() { path.move_to(x, y) } else { path.line_to(x, y) }
    }
    path
}

/// The outlines of the ring and its ticks, which are made once.
fn dial() -> Path {
    let mut path = PathBuilder::new();
    path.push_circle(80.0, 44.0, 40.0);
    for tick in 0..=10 {
        let mark = line([(0.0, -38.0), (0.0, -32.0)]).finish().unwrap();
        path.push_path(&mark.transform(on_dial(10.0 * tick as f32)).unwrap());
    }
    let pen = Stroke { width: 2.0, line_cap: LineCap::Round, ..Stroke::default() };
    path.finish().unwrap().stroke(&pen, 1.0).unwrap()
}

/// The curve of the readings, and the area below it.
fn chart(readings: &VecDeque<f32>) -> [Path; 2] {
    let points = readings.iter().zip(0..).map(|(value, at)| (4.0 * at as f32, 126.0 - 0.4 * value));
    let curve = line(points);
    let mut area = curve.clone();
    area.line_to(4.0 * (readings.len() - 1) as f32, 127.0);
    area.line_to(0.0, 127.0);
    area.close();
    [curve, area].map(|path| path.finish().unwrap())
}

fn instrument() {
    let mut rng = Rng::with_seed(1);
    let mut strip = Pixmap::new(WIDTH, STRIP).unwrap();
    let (dial, mut ink) = (dial(), Paint::default());
    ink.set_color(Color::WHITE);
    let stops = vec![GradientStop::new(0.0, Color::WHITE), GradientStop::new(1.0, Color::BLACK)];
    let [top, bottom] = [86.0, 128.0].map(|y| Point::from_xy(0.0, y));
    let shader = LinearGradient::new(top, bottom, stops, SpreadMode::Pad, Transform::identity());
    let fade = Paint { shader: shader.unwrap(), ..Paint::default() };
    let limit = line([(0.0, 94.0), (160.0, 94.0)]).finish().unwrap();
    let dashed = Stroke { dash: StrokeDash::new(vec![6.0, 4.0], 0.0), ..Stroke::default() };
    let pen = Stroke { width: 2.0, ..Stroke::default() };

    let (mut readings, mut value) = (VecDeque::new(), 50.0_f32);
    for _frame in 0..12 {
        for _ in 0..5 {
            value = (value + f32::from(rng.i8(-9..=9))).clamp(0.0, 100.0);
            readings.push_back(value);
        }
        readings.drain(..readings.len().saturating_sub(40));
        let [curve, area] = chart(&readings);
        let needle = line([(-3.0, 4.0), (0.0, -30.0), (3.0, 4.0)]).finish().unwrap();
        let needle = needle.transform(on_dial(value)).unwrap();
        for row in (0..HEIGHT).step_by(STRIP as usize) {
            let shift = Transform::from_translate(0.0, -(row as f32));
            let shows = |path: &Path| {
                let bounds = path.bounds();
                bounds.bottom() + 2.0 > row as f32 && bounds.top() - 2.0 < (row + STRIP) as f32
            };
            strip.fill(Color::BLACK);
            for (path, paint) in [(&dial, &ink), (&needle, &ink), (&area, &fade)] {
                if shows(path) {
                    strip.fill_path(path, paint, FillRule::Winding, shift, None);
                }
            }
            for (path, stroke) in [(&curve, &pen), (&limit, &dashed)] {
                if shows(path) {
                    strip.stroke_path(path, &ink, stroke, shift, None);
                }
            }
            assert!(!shows(&dial) || row > 64 || strip.pixels().iter().any(|it| it.red() > 0));
        }
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    recordings::record(instrument)
}
