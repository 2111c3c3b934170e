//! From a field as it was saved to one period of it from the origin, in order, with every value present.

use std::f64::consts::TAU;

use ndarray::{Array2, ArrayView2, Axis, Slice, s};
use num_complex::Complex64;
use rustfft::FftDirection;

use super::grid::Ruler;
use super::plausibility::seam;
use crate::error::refuse;
use crate::spectral::{Line, Spectrum};
use crate::{Monitor, Result, limits};

/// Customary marks for a missing value, besides NaN and huge numbers.
const FILL_VALUES: [f64; 4] = [-999.0, -9999.0, -99999.0, -32767.0];
/// The most cells beyond one period, on both sides together.
const MOST_EXTRA: usize = 17;

/// The field as `[y, x]`, and the side of its box if the file tells it. `rulers` are those of y and of x.
pub fn prepare(
    mut field: Array2<f64>,
    rulers: [Ruler; 2],
    length: f64,
    name: &str,
    monitor: &dyn Monitor,
) -> Result<(Array2<f64>, Option<f64>)> {
    let mut firsts = [0; 2];
    let mut keep = |field: &mut Array2<f64>, axis: usize, (first, points): (usize, usize)| {
        let (letter, extra) = (['y', 'x'][axis], field.len_of(Axis(axis)) - points);
        match extra {
            0 => {}
            1 => monitor.note(&format!(
                "{name}: the last {letter} repeats the first; dropping this periodic end point"
            )),
            _ => monitor.note(&format!("{name}: dropping {extra} ghost cells along {letter}")),
        }
        field.slice_axis_inplace(Axis(axis), Slice::from(first..first + points));
        firsts[axis] = first;
    };
    // Ghost cells that the file declares may hold anything.
    (0..2).for_each(|axis| {
        rulers[axis].interior.into_iter().for_each(|interior| keep(&mut field, axis, interior))
    });
    require_values(field.view())?;
    let extras = extra_cells(field.view(), &rulers, length);
    for axis in (0..2).filter(|&axis| rulers[axis].interior.is_none()) {
        let points = field.len_of(Axis(axis)) - extras[axis];
        keep(&mut field, axis, (extras[axis] / 2, points));
    }
    seam(field.view()).iter().for_each(|complaint| monitor.warn(&format!("{name}: {complaint}")));
    let period = |axis: usize| {
        rulers[axis]
            .coordinate
            .map(|(_, spacing)| spacing.abs() * field.len_of(Axis(axis)) as f64)
            .or(rulers[axis].side)
    };
    let (periods, differ) = ([0, 1].map(period), |a: f64, b: f64| (a / b - 1.0).abs() > 1e-3);
    if let [Some(y), Some(x)] = periods
        && differ(x, y)
    {
        refuse!(
            "its box is {x:.6} along x and {y:.6} along y, but the solver's is square; repeat the field along the shorter side to fill a square"
        );
    }
    let side = periods[1].or(periods[0]).filter(|&side| differ(side, length));
    if let Some(side) = side {
        monitor.warn(&format!("{name}: its box has the period {side:.6}, which is taken as flow.length = {length:.6}; set flow.length to the period"));
    }
    for (axis, letter) in ['y', 'x'].into_iter().enumerate() {
        let (origin, spacing) =
            rulers[axis].coordinate.map_or((rulers[axis].stagger, 1.0), |(first, spacing)| {
                (first + firsts[axis] as f64 * spacing, spacing)
            });
        let mut cells = origin / spacing.abs();
        if spacing < 0.0 {
            monitor.note(&format!("{name}: {letter} decreases; reversing it"));
            field.invert_axis(Axis(axis));
            cells -= (field.len_of(Axis(axis)) - 1) as f64;
        }
        if shift(&mut field, Axis(axis), cells) && rulers[axis].coordinate.is_some() {
            monitor.note(&format!(
                "{name}: {letter} starts at {:.6}; shifting the field to start at 0",
                cells * spacing.abs()
            ));
        }
    }
    Ok((field, side))
}

fn require_values(field: ArrayView2<f64>) -> Result<()> {
    let is_missing = |value: f64| {
        value.is_nan() || value.abs() >= limits::MAGNITUDE / 1e10 || FILL_VALUES.contains(&value)
    };
    if let Some(((row, column), value)) = field.indexed_iter().find(|(_, value)| is_missing(**value)) {
        let count = field.iter().filter(|&&value| is_missing(value)).count();
        refuse!(
            "{count} values are NaN or fill values, the first ({value:e}) at x index {column}, y index {row}; a spectral solver needs the whole field"
        );
    }
    Ok(())
}

/// f̂_k ← symbol(k) f̂_k along one axis, for a symbol that keeps the field real.
pub fn multiply(field: &mut Array2<f64>, axis: Axis, symbol: impl Fn(f64) -> Complex64) {
    let count = field.len_of(axis);
    let [mut forward, mut inverse] =
        [FftDirection::Forward, FftDirection::Inverse].map(|direction| Line::new(count, direction));
    let signed = |index: usize| if 2 * index > count { index as f64 - count as f64 } else { index as f64 };
    let factors: Vec<Complex64> = (0..count).map(|index| symbol(signed(index)) / count as f64).collect();
    for mut lane in field.lanes_mut(axis) {
        let modes = forward.transform((0..).zip(lane.iter().map(|&value| value.into())));
        let values =
            inverse.transform((0..).zip(modes.iter().zip(&factors).map(|(mode, factor)| mode * factor)));
        lane.iter_mut().zip(values).for_each(|(entry, value)| *entry = value.re);
    }
}

/// Moves the first point from this many `cells` to zero. False if it is there already.
fn shift(field: &mut Array2<f64>, axis: Axis, cells: f64) -> bool {
    let count = field.len_of(axis);
    // Coordinates are often saved in f32.
    let is_whole = (cells - cells.round()).abs() < 1e-6 * cells.abs().max(count as f64);
    let whole = cells.round().rem_euclid(count as f64) as usize;
    if !is_whole {
        multiply(field, axis, |k| Complex64::cis(-TAU * k * cells / count as f64));
    } else if whole > 0 {
        *field = field
            .select(axis, &(0..count).map(|index| (index + count - whole) % count).collect::<Vec<usize>>());
    }
    !is_whole || whole > 0
}

/// The cells beyond one period along each axis: an end point, or ghost cells.
fn extra_cells(field: ArrayView2<f64>, rulers: &[Ruler; 2], length: f64) -> [usize; 2] {
    let (sizes, largest) =
        ([field.nrows(), field.ncols()], field.fold(0.0, |largest, value| value.abs().max(largest)));
    // Whether these first cells come again, a period of all but `extra` cells later.
    let repeats = |axis: usize, extra: usize, cells: usize| {
        let again = |lane: ndarray::ArrayView1<f64>| {
            (0..cells).all(|index| {
                (lane[index] - lane[(index + sizes[axis] - extra) % sizes[axis]]).abs() <= 1e-5 * largest
            })
        };
        sizes[axis] > 2 * extra && field.lanes(Axis(axis)).into_iter().all(again)
    };
    let by_coordinate = |axis: usize| {
        let extra = rulers[axis]
            .interior
            .map(|_| 0)
            .or(rulers[axis].points_in(length).and_then(|points| sizes[axis].checked_sub(points)))?;
        (extra == 0 || (extra <= MOST_EXTRA && repeats(axis, extra, extra))).then_some(extra)
    };
    // A calm margin repeats, and so does a field with a shorter period. Neither is evidence.
    let by_values = |axis: usize| {
        let is_lively = |extra: usize| {
            field
                .slice_axis(Axis(axis), Slice::from(..extra))
                .iter()
                .any(|value| (value - field[[0, 0]]).abs() > 1e-2 * largest)
        };
        (1..=MOST_EXTRA).rev().find(|&extra| {
            repeats(axis, extra, extra) && !repeats(axis, extra, sizes[axis]) && is_lively(extra)
        })
    };
    let roughness = |field: ArrayView2<f64>| {
        let spectrum = Spectrum::of_field(field, field.nrows().max(field.ncols()) / 2);
        spectrum.quadratic(|squared| squared * squared) / spectrum.enstrophy()
    };
    let known = [0, 1].map(by_coordinate);
    let mut found = [0, 1].map(|axis| known[axis].or_else(|| by_values(axis)).unwrap_or(0));
    let has_both_ends =
        known == [None; 2] && found.iter().all(|&extra| extra <= 1) && repeats(0, 1, 1) && repeats(1, 1, 1);
    if has_both_ends {
        found = [1; 2];
    }
    // Equal ends also occur on a cell-centred grid under a symmetric field. Of the two readings the
    // right one is the smoother. A field with energy up to the grid scale is rough either way, but then
    // equal ends on an odd grid are no accident.
    let is_doubtful = |axis: usize| known[axis].is_none() && found[axis] == 1 && sizes[axis] % 2 == 0;
    if (0..2).any(is_doubtful)
        && roughness(field.slice(s![..sizes[0] - found[0], ..sizes[1] - found[1]])) >= roughness(field)
    {
        return [0, 1].map(|axis| if is_doubtful(axis) || has_both_ends { 0 } else { found[axis] });
    }
    found
}
