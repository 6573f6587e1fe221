//! Charts as SVG, and shaded grids as PNG. No name from a file goes into either.

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::coord::{Shift, cartesian::Cartesian2d};
use plotters::prelude::*;

use crate::output::grouped;

pub type Point = (f64, f64);

const FONT: (&str, u32) = ("sans-serif", 15);

const COLOURS: [u32; 10] = [
    0x0b5fc4, 0x12a150, 0x00a6c0, 0x7a3fd1, 0xd136a8, 0xe07b00, 0xc62828, 0x8d6e63, 0x9e9d24,
    0x607d8b,
];

/// Of the allocator in this place.
pub fn colour(index: usize) -> RGBColor {
    let [_, red, green, blue] = COLOURS[index % COLOURS.len()].to_be_bytes();
    RGBColor(red, green, blue)
}

/// An allocator in the overview.
pub struct Dot {
    pub name: &'static str,
    pub colour: RGBColor,
    /// The worst cost, and the fragmentation in percent.
    pub at: Point,
    pub is_bound: bool,
}

pub struct Line<'a> {
    pub points: &'a [Point],
    pub style: ShapeStyle,
}

fn label(value: &f64) -> String {
    match *value {
        10.0.. => grouped(value.round() as u64),
        _ => ((value * 1e6).round() / 1e6).to_string(),
    }
}

fn svg(
    size: (u32, u32),
    draw: impl FnOnce(&DrawingArea<SVGBackend<'_>, Shift>) -> Result<()>,
) -> Result<String> {
    let mut text = String::new();
    {
        let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
        draw(&area)?;
        area.present()?;
    }
    Ok(text)
}

type Chart<'a, 'b, X, Y> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<X, Y>>;

fn axes<'a, 'b: 'a, X, Y>(
    area: &'a DrawingArea<SVGBackend<'b>, Shift>,
    (x, across): (X, &str),
    (y, up): (Y, &str),
) -> Result<Chart<'a, 'b, X::CoordDescType, Y::CoordDescType>>
where
    X: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
{
    let mut chart = ChartBuilder::on(area)
        .margin(10)
        .margin_right(30)
        .x_label_area_size(42)
        .y_label_area_size(84)
        .build_cartesian_2d(x, y)?;
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.08)).x_labels(7).y_labels(7);
    mesh.x_label_formatter(&label).y_label_formatter(&label).label_style(FONT);
    mesh.x_desc(across).y_desc(up).draw()?;
    Ok(chart)
}

/// The least and the most of each coordinate.
fn extent(points: impl Iterator<Item = Point>) -> (Point, Point) {
    points.fold(((f64::MAX, f64::MAX), (1.0, 1.0)), |(low, high), (x, y)| {
        ((low.0.min(x), low.1.min(y)), (high.0.max(x), high.1.max(y)))
    })
}

/// Steps of 1, 2 and 5, where plotters would label only powers of ten.
fn steps(low: f64, high: f64) -> Vec<f64> {
    let factors: &[f64] = if high / low > 100.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
    let all = (-7..10).flat_map(|power| factors.iter().map(move |it| it * 10_f64.powi(power)));
    all.filter(|step| (low..=high).contains(step)).collect()
}

macro_rules! logarithmic {
    ($low:expr, $high:expr) => {
        ($low..$high).log_scale().with_key_points(steps($low, $high))
    };
}

/// RAM against the worst cost. `dots` is not empty.
pub fn overview(dots: &[Dot], across: &str) -> Result<String> {
    const SIZE: (u32, u32) = (1040, 400);
    let (low, high) = extent(dots.iter().map(|dot| dot.at));
    svg(SIZE, |area| {
        let x = (logarithmic!(low.0 / 1.5, high.0 * 2.0), across);
        let y = (logarithmic!(low.1 / 1.5, high.1 * 1.5), "% of RAM beyond the peak live bytes");
        let mut chart = axes(area, x, y)?;
        let mut placed: Vec<(i32, i32)> = Vec::new();
        for dot in dots {
            let style = if dot.is_bound { dot.colour.filled() } else { dot.colour.stroke_width(2) };
            // A name moves up until it is clear of the others.
            let (x, y) = chart.backend_coord(&dot.at);
            let is_clear = |rise: &i32| {
                placed
                    .iter()
                    .all(|other| (other.0 - x).abs() > 120 || (other.1 - y + rise).abs() > 12)
            };
            let rise = (0..).find(is_clear).unwrap_or(0);
            placed.push((x, y - rise));
            let name = Text::new(dot.name, (10, -6 - rise), FONT.into_font().color(&dot.colour));
            let leader = PathElement::new([(0, 0), (9, -rise)], dot.colour);
            let mark = EmptyElement::at(dot.at) + leader + Circle::new((0, 0), 5, style);
            chart.draw_series([mark + name])?;
        }
        Ok(())
    })
}

const HALF: (u32, u32) = (520, 300);

fn all_points<'a>(lines: &'a [Line<'a>]) -> impl Iterator<Item = Point> {
    lines.iter().flat_map(|line| line.points.iter().copied())
}

fn draw_lines<X: Ranged<ValueType = f64>, Y: Ranged<ValueType = f64>>(
    mut chart: Chart<'_, '_, X, Y>,
    lines: &[Line<'_>],
) -> Result<()> {
    for line in lines {
        // A level stretch needs only its ends.
        let is_level = |index: usize| {
            let around = line.points.get(index.wrapping_sub(1)..index + 2);
            around.is_some_and(|around| around.iter().all(|point| point.1 == around[0].1))
        };
        let corners = (0..line.points.len()).filter(|&index| !is_level(index));
        chart.draw_series(LineSeries::new(corners.map(|index| line.points[index]), line.style))?;
    }
    Ok(())
}

/// Bytes over operations.
pub fn over_time(lines: &[Line<'_>]) -> Result<String> {
    let (_, high) = extent(all_points(lines));
    svg(HALF, |area| {
        draw_lines(axes(area, (0.0..high.0, "operation"), (0.0..high.1 * 1.05, "bytes"))?, lines)
    })
}

/// The share of calls that cost at least so much.
pub fn tails(lines: &[Line<'_>], unit: &str) -> Result<String> {
    let (low, high) = extent(all_points(lines));
    svg(HALF, |area| {
        let x = (logarithmic!(low.0 / 1.5, high.0 * 1.5), unit);
        let y = (logarithmic!(low.1 / 1.5, 120.0), "% of calls at or above");
        draw_lines(axes(area, x, y)?, lines)
    })
}

/// A `data:` address of a picture that goes from near white, for 0, to `colour`.
pub fn shaded(width: usize, shades: &[u8], RGBColor(red, green, blue): RGBColor) -> Result<String> {
    let blend = |level: u32, full: u8| ((244 * (15 - level) + u32::from(full) * level) / 15) as u8;
    let palette = (0..16).flat_map(|level| [red, green, blue].map(|full| blend(level, full)));
    let mut bytes: Vec<u8> = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (shades.len() / width) as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette.collect::<Vec<u8>>());
    let levels: Vec<u8> = shades.iter().map(|shade| shade.div_ceil(17)).collect();
    encoder.write_header()?.write_image_data(&levels)?;
    Ok(format!("data:image/png;base64,{}", BASE64_STANDARD.encode(bytes)))
}
