//! Draws a field in colour, with its colour bar.

use resvg::tiny_skia::{IntSize, Pixmap};

use super::axis::Scale;
use super::colour::shade;
use super::figure::{Figure, Map, Panel};
use super::markup::png_address;
use super::svg::{Canvas, Frame, text_width};

pub const SIDE: f64 = 290.0;

/// One range for all the maps of a figure, so that they can be compared. A diverging one is
/// centred on zero.
pub fn colour_range(figure: &Figure) -> [f64; 2] {
    let mut range = [f64::INFINITY, f64::NEG_INFINITY];
    for map in
        figure.panels.iter().filter_map(|panel| if let Panel::Map(map) = panel { Some(map) } else { None })
    {
        for value in map.values.iter().map(|&value| f64::from(value)) {
            let [low, high] = if map.is_diverging { [-value.abs(), value.abs()] } else { [value; 2] };
            range = [range[0].min(low), range[1].max(high)];
        }
    }
    range
}

/// `places` in [0, 1] run row by row from the bottom.
fn image(canvas: &mut Canvas, frame: Frame, is_diverging: bool, columns: usize, places: &[f64]) {
    let pixel = |place: &f64| {
        let [red, green, blue] = shade(is_diverging, *place);
        [red, green, blue, u8::MAX]
    };
    let pixels = places.chunks(columns).rev().flatten().flat_map(pixel).collect();
    let png = IntSize::from_wh(columns as u32, (places.len() / columns) as u32)
        .and_then(|size| Pixmap::from_vec(pixels, size)?.encode_png().ok());
    canvas.add(format!(
        r#"<image {} preserveAspectRatio="none" xlink:href="{}"/>"#,
        frame.attributes(),
        png_address(&png.unwrap_or_default())
    ));
}

pub fn draw(canvas: &mut Canvas, frame: Frame, map: &Map, colour_range: [f64; 2]) {
    let [x, y, colour] = [map.extent[0], map.extent[1], colour_range]
        .map(|ends| Scale::covering(ends.into_iter().chain([0.49 * ends[0] + 0.51 * ends[1]]), false, 0.0));
    image(
        canvas,
        frame,
        map.is_diverging,
        map.columns,
        &map.values.iter().map(|&value| colour.place(value.into())).collect::<Vec<f64>>(),
    );
    canvas.axes(frame, [&x, &y], [&map.labels[0], &map.labels[1]], false);
    canvas.text([frame.at(0.5, 1.0)[0], frame.top - 9.0], "middle", &map.title);

    let bar = Frame { left: frame.left + frame.width + 10.0, width: 13.0, ..frame };
    image(canvas, bar, map.is_diverging, 1, &crate::numeric::spaced(0.0, 1.0, 255));
    canvas.outline(bar);
    for (value, text) in &colour.ticks {
        let [x, y] = bar.at(1.0, colour.place(*value));
        canvas.path(&[[x, y], [x + 4.0, y]], r#"stroke="black""#);
        canvas.text([x + 7.0, y + 4.5], "start", text);
    }
    let ([x, y], widest) =
        (bar.at(1.0, 0.5), colour.ticks.iter().map(|(_, text)| text_width(text)).fold(0.0, f64::max));
    canvas.upright_text([x + widest.min(48.0) + 23.0, y], &colour.caption(&map.labels[2]));
}
