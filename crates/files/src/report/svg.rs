//! The page of a figure: its panels side by side, and the frame and text that they share.

use super::axis::Scale;
use super::markup::escaped;

pub const FONT: f64 = 13.0;
pub const PANEL_WIDTH: f64 = 470.0;
/// Around the frame: for the y axis, and for the x axis.
pub const LEFT: f64 = 80.0;
pub const BELOW: f64 = 50.0;

/// SVG elements, in the order of drawing.
#[derive(Default)]
pub struct Canvas(pub String);

/// The rectangle in which data are drawn.
#[derive(Clone, Copy)]
pub struct Frame {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

/// An estimate for DejaVu Sans.
pub fn text_width(text: &str) -> f64 {
    text.chars().map(|letter| if "iljft .,:;()|'".contains(letter) { 0.35 } else { 0.65 } * FONT).sum()
}

fn coordinates(points: &[[f64; 2]]) -> String {
    points.iter().map(|[x, y]| format!("{x:.2},{y:.2}")).collect::<Vec<String>>().join(" ")
}

impl Frame {
    /// The position of a point given in shares of the frame, from its lower left corner.
    pub fn at(&self, x: f64, y: f64) -> [f64; 2] {
        [self.left + x * self.width, self.top + (1.0 - y) * self.height]
    }

    pub fn attributes(&self) -> String {
        format!(
            r#"x="{:.2}" y="{:.2}" width="{:.2}" height="{:.2}""#,
            self.left, self.top, self.width, self.height
        )
    }
}

impl Canvas {
    pub fn add(&mut self, element: String) {
        self.0 += &element;
        self.0.push('\n');
    }

    pub fn text(&mut self, [x, y]: [f64; 2], anchor: &str, text: &str) {
        self.add(format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escaped(text)));
    }

    pub fn upright_text(&mut self, [x, y]: [f64; 2], text: &str) {
        self.add(format!(
            r#"<text transform="translate({x:.1} {y:.1}) rotate(-90)" text-anchor="middle">{}</text>"#,
            escaped(text)
        ));
    }

    pub fn path(&mut self, points: &[[f64; 2]], attributes: &str) {
        self.add(format!(
            r#"<polyline points="{}" fill="none" stroke-linejoin="round" {attributes}/>"#,
            coordinates(points)
        ));
    }

    pub fn area(&mut self, outline: &[[f64; 2]], colour: &str) {
        self.add(format!(
            r#"<polygon points="{}" fill="{colour}" fill-opacity="0.18"/>"#,
            coordinates(outline)
        ));
    }

    pub fn outline(&mut self, frame: Frame) {
        self.add(format!(r#"<rect {} fill="none" stroke="black"/>"#, frame.attributes()));
    }

    /// The frame with its ticks and labels.
    pub fn axes(&mut self, frame: Frame, [x, y]: [&Scale; 2], labels: [&str; 2], with_grid: bool) {
        for (is_horizontal, scale) in [(true, x), (false, y)] {
            for (value, text) in &scale.ticks {
                let across = |share: f64| {
                    if is_horizontal {
                        frame.at(scale.place(*value), share)
                    } else {
                        frame.at(share, scale.place(*value))
                    }
                };
                let ([x, y], length) = (across(0.0), if text.is_empty() { 2.5 } else { 5.0 });
                self.path(
                    &[[x, y], if is_horizontal { [x, y + length] } else { [x - length, y] }],
                    r#"stroke="black""#,
                );
                if text.is_empty() {
                    continue;
                }
                if with_grid {
                    self.path(
                        &[[x, y], across(1.0)],
                        r#"stroke="black" stroke-opacity="0.1" stroke-width="0.7""#,
                    );
                }
                if is_horizontal {
                    self.text([x, y + 19.0], "middle", text)
                } else {
                    self.text([x - 8.0, y + 4.5], "end", text)
                }
            }
        }
        self.outline(frame);
        let widest = y.ticks.iter().map(|(_, text)| text_width(text)).fold(0.0, f64::max);
        self.text([frame.at(0.5, 0.0)[0], frame.top + frame.height + 39.0], "middle", &x.caption(labels[0]));
        self.upright_text(
            [(frame.left - widest - 18.0).max(frame.left - LEFT + FONT), frame.at(0.0, 0.5)[1]],
            &y.caption(labels[1]),
        );
    }
}
