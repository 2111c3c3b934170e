//! From a field as it was saved to one period of it, in order, with every value present.

use ndarray::{Array2, ArrayView2, Axis, s};

use crate::error::refuse;
use crate::spectral::Spectrum;
use crate::{Monitor, Result, limits};

/// Customary marks for a missing value, besides NaN and huge numbers.
const FILL_VALUES: [f64; 4] = [-999.0, -9999.0, -99999.0, -32767.0];

/// `coordinates` are those of y and of x, where the file has them.
pub fn prepare(
    mut field: Array2<f64>,
    coordinates: [Option<Vec<f64>>; 2],
    length: f64,
    name: &str,
    monitor: &dyn Monitor,
) -> Result<Array2<f64>> {
    let is_missing = |value: f64| {
        value.is_nan() || value.abs() >= limits::MAGNITUDE / 1e10 || FILL_VALUES.contains(&value)
    };
    if let Some(((row, column), value)) = field.indexed_iter().find(|(_, value)| is_missing(**value)) {
        let count = field.iter().filter(|&&value| is_missing(value)).count();
        refuse!(
            "{count} values are NaN or fill values, the first ({value:e}) at x index {column}, y index {row}; a spectral solver needs the whole field"
        );
    }
    if has_repeated_ends(field.view()) {
        monitor.note(&format!(
            "{name}: the last row and column repeat the first; dropping this periodic end point"
        ));
        field = field.slice_move(s![..-1, ..-1]);
    }
    for (axis, (values, letter)) in coordinates.iter().zip(['y', 'x']).enumerate() {
        let Some(values) = values else { continue };
        let spacing = (values[values.len() - 1] - values[0]) / (values.len() - 1) as f64;
        if !values.windows(2).all(|pair| ((pair[1] - pair[0]) / spacing - 1.0).abs() < 1e-2) {
            refuse!(
                "the {letter} coordinate is not evenly spaced; interpolate the field to a uniform periodic grid"
            );
        }
        if spacing < 0.0 {
            monitor.note(&format!("{name}: {letter} decreases; reversing it"));
            field.invert_axis(Axis(axis));
        }
        let period = spacing.abs() * field.len_of(Axis(axis)) as f64;
        if (period / length - 1.0).abs() > 1e-3 {
            monitor.warn(&format!("{name}: {letter} has the period {period:.6}, which is taken as flow.length = {length:.6}; set flow.length to the period"));
        }
    }
    Ok(field)
}

/// Equal ends also occur on a cell-centred grid under a symmetric field. Of the two readings the
/// right one is the smoother.
fn has_repeated_ends(field: ArrayView2<f64>) -> bool {
    let tolerance = 1e-5 * field.fold(0.0, |largest, value| value.abs().max(largest));
    let repeats = |axis: usize| {
        field
            .lanes(Axis(axis))
            .into_iter()
            .all(|lane| lane.len() > 2 && (lane[0] - lane[lane.len() - 1]).abs() < tolerance)
    };
    let roughness = |field: ArrayView2<f64>| {
        let spectrum = Spectrum::of_field(field, field.nrows().max(field.ncols()) / 2);
        spectrum.quadratic(|squared| squared * squared) / spectrum.enstrophy()
    };
    // A field with energy up to the grid scale is rough either way, but then equal ends on an odd
    // grid are no accident.
    let is_odd = field.nrows() % 2 == 1 && field.ncols() % 2 == 1;
    repeats(0) && repeats(1) && (is_odd || roughness(field.slice(s![..-1, ..-1])) < roughness(field))
}
