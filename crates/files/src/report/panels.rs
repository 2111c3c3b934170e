//! Lays a figure's panels out as one SVG.

use super::figure::{Figure, Panel};
use super::markup::escaped;
use super::svg::{BELOW, Canvas, FONT, Frame, LEFT, PANEL_WIDTH};
use super::{lines, map};

pub fn draw(figure: &Figure) -> String {
    let colour_range = map::colour_range(figure);
    let (mut canvas, mut top) = (Canvas::default(), 0.0);
    for (row, panels) in figure.panels.chunks(2).enumerate() {
        let heading =
            |panel: &Panel| if let Panel::Plot(plot) = panel { lines::legend_height(plot) } else { 0.0 };
        let above = 12.0 + panels.iter().map(heading).fold(18.0, f64::max);
        let height =
            if panels.iter().any(|panel| matches!(panel, Panel::Map(_))) { map::SIDE } else { lines::HEIGHT };
        for (column, panel) in panels.iter().enumerate() {
            let left = column as f64 * PANEL_WIDTH;
            let frame =
                Frame { left: left + LEFT, top: top + above, width: PANEL_WIDTH - LEFT - 20.0, height };
            match panel {
                Panel::Plot(plot) => lines::draw(&mut canvas, frame, plot),
                Panel::Map(field) => {
                    map::draw(&mut canvas, Frame { width: map::SIDE, ..frame }, field, colour_range)
                }
            }
            if figure.panels.len() > 1 {
                canvas.text(
                    [left + 10.0, frame.top - 9.0],
                    "start",
                    &format!("({})", char::from(b'a' + ((2 * row + column) % 26) as u8)),
                );
            }
        }
        top += above + height + BELOW;
    }
    let (width, height) = (PANEL_WIDTH * figure.panels.len().clamp(1, 2) as f64, top.max(1.0));
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"DejaVu Sans, Verdana, sans-serif\" font-size=\"{FONT}\">\n<title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{}</svg>\n",
        escaped(&figure.caption),
        canvas.0
    )
}
