//! Draws a plot of curves. The legend stands above the frame, where it can hide no data.

use super::axis::Scale;
use super::colour::style;
use super::figure::{Curve, Plot, Role};
use super::svg::{Canvas, Frame, LEFT, PANEL_WIDTH, text_width};

pub const HEIGHT: f64 = 250.0;
const LEGEND_ROW: f64 = 18.0;
const SAMPLE: f64 = 28.0;
/// Curves with no more points than this show them.
const MARKED: usize = 32;

/// The column and the row of each label in the legend, curves first and then the band.
fn legend(plot: &Plot) -> Vec<([f64; 2], &str)> {
    let labels = plot
        .curves
        .iter()
        .map(|curve| curve.label.as_str())
        .chain(plot.band.iter().map(|(_, label)| label.as_str()));
    let (mut x, mut row, mut entries) = (0.0, 0.0, Vec::new());
    for label in labels {
        let width = if label.is_empty() { 0.0 } else { SAMPLE + text_width(label) + 18.0 };
        if x > 0.0 && x + width > PANEL_WIDTH - LEFT {
            (x, row) = (0.0, row + 1.0);
        }
        entries.push(([x, row], label));
        x += width;
    }
    entries
}

pub fn legend_height(plot: &Plot) -> f64 {
    legend(plot).last().map_or(0.0, |([_, row], _)| (row + 1.0) * LEGEND_ROW)
}

fn stroke(canvas: &mut Canvas, curve: &Curve, points: &[[f64; 2]], marked: &[[f64; 2]]) {
    let (colour, dashes) = style(curve);
    // The truth is drawn first and wider, so that it shows beneath a good fit.
    let width = if curve.role == Role::Truth { 2.6 } else { 1.7 };
    canvas.path(points, &format!(r#"stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}""#));
    for [x, y] in marked.iter().filter(|_| curve.points.len() <= MARKED && curve.role != Role::Guide) {
        canvas.add(format!(r#"<circle cx="{x:.2}" cy="{y:.2}" r="2.6" fill="{colour}"/>"#));
    }
}

pub fn draw(canvas: &mut Canvas, frame: Frame, plot: &Plot) {
    let values =
        |axis: usize| plot.curves.iter().flat_map(|curve| &curve.points).map(move |point| point[axis]);
    let (x, y) =
        (Scale::covering(values(0), plot.x.is_log, 0.02), Scale::covering(values(1), plot.y.is_log, 0.05));
    let shade = |canvas: &mut Canvas, area: Frame| {
        canvas.add(format!(r##"<rect {} fill="#ebebeb"/>"##, area.attributes()))
    };
    if let Some((ends, _)) = &plot.band {
        let [start, end] = ends.map(|end| frame.at(x.place(end).clamp(0.0, 1.0), 0.0)[0]);
        shade(canvas, Frame { left: start, width: (end - start).max(0.0), ..frame });
    }
    canvas.axes(frame, [&x, &y], [&plot.x.label, &plot.y.label], true);
    let placed = |points: &[[f64; 2]]| -> Vec<[f64; 2]> {
        points.iter().map(|point| frame.at(x.place(point[0]), y.place(point[1]).clamp(0.0, 1.0))).collect()
    };
    for curve in plot.curves.iter().filter(|curve| !curve.interval.is_empty()) {
        canvas.area(&placed(&curve.interval), style(curve).0);
    }
    for curve in &plot.curves {
        let points = placed(&curve.points);
        stroke(canvas, curve, &points, &points);
    }
    for (index, ([offset, row], label)) in
        legend(plot).into_iter().enumerate().filter(|(_, (_, label))| !label.is_empty())
    {
        let (left, middle) = (frame.left + offset, frame.top - legend_height(plot) + row * LEGEND_ROW + 4.5);
        match plot.curves.get(index) {
            Some(curve) => stroke(
                canvas,
                curve,
                &[[left, middle], [left + SAMPLE, middle]],
                &[[left + 0.5 * SAMPLE, middle]],
            ),
            None => shade(canvas, Frame { left, top: middle - 6.0, width: SAMPLE, height: 12.0 }),
        }
        canvas.text([left + SAMPLE + 5.0, middle + 4.5], "start", label);
    }
}
