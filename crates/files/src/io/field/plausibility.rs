//! What shows that a field is not what the solver takes it for. Each check gives a warning, or nothing.

use ndarray::{Array2, ArrayView2, Axis};

use crate::numeric::significant;

/// The edge of the box is a seam if the field is this many times as rough there as anywhere else, and if that roughness is
/// at least this share of the field.
const SEAM: f64 = 3.0;
const SLIGHT: f64 = 2e-3;
/// The rms divergence, over the rms vorticity, that neither a staggered grid nor round-off explains.
const DIVERGENT: f64 = 0.25;
/// A mean flow counts from this share of the rms speed on.
const DRIFTING: f64 = 0.01;

fn rms(field: &Array2<f64>) -> f64 {
    (field.iter().map(|value| value * value).sum::<f64>() / field.len() as f64).sqrt()
}

/// Third differences leave little of a smooth field, and all of a jump.
pub fn seam(field: ArrayView2<f64>) -> Option<String> {
    let along = |(axis, letter): (usize, char)| {
        let points = field.len_of(Axis(axis));
        let line = |place: usize| field.index_axis(Axis(axis), place % points);
        // Between this place and the one before.
        let roughness = |place: usize| {
            let lines = ndarray::Zip::from(line(place + 1))
                .and(line(place))
                .and(line(place - 1))
                .and(line(place - 2));
            (lines.fold(0.0, |sum, a, b, c, d| sum + (a - 3.0 * b + 3.0 * c - d).powi(2)) * points as f64
                / field.len() as f64)
                .sqrt()
        };
        let inside = (2..points - 1).map(roughness).fold(SLIGHT / SEAM * field.std(0.0), f64::max);
        (points >= 8 && roughness(points) > SEAM * inside).then(|| {
            format!("the field is not periodic: it jumps between its last {letter} and its first, as a part of a larger flow or one between walls does; give one whole period")
        })
    };
    [(1, 'x'), (0, 'y')].into_iter().find_map(along)
}

/// `slopes` are ∂u/∂x, ∂u/∂y, ∂v/∂x and ∂v/∂y.
pub fn divergence([ux, uy, vx, vy]: &[Array2<f64>; 4]) -> Option<String> {
    let [divergence, curl, swapped] = [ux + vy, vx - uy, vx + uy].each_ref().map(rms);
    let cure = match swapped < DIVERGENT * divergence {
        true => {
            "it would be free of it with x and y swapped, or u and v; change `axes`, or the order in `variable`"
        }
        false => "only its curl is used; check `axes`, `variable` and the components' signs",
    };

    (divergence > DIVERGENT * curl).then(|| {
        format!(
            "the velocity has an rms divergence of {}, beside a vorticity of {}, and {cure}",
            significant(divergence, 2),
            significant(curl, 2)
        )
    })
}

/// `expected` is the mean of u that the configuration states.
pub fn mean_flow([u, v]: [&Array2<f64>; 2], expected: f64) -> Option<String> {
    let ([along, across], least) =
        ([u, v].map(|component| component.mean().unwrap_or(0.0)), DRIFTING * rms(u).hypot(rms(v)));
    // A model may save its velocity with its mean flow or without it.
    if along.abs() > least && (along - expected).abs() > least {
        let speed = significant(along, 3);
        return Some(format!(
            "u has a mean of {speed}, which the vorticity does not hold; to keep it, set flow.mean_flow = {speed}"
        ));
    }
    (across.abs() > least).then(|| {
        format!("v has a mean of {}, which the vorticity does not hold, and flow.mean_flow is along x alone; turn the flow, or remove that mean", significant(across, 3))
    })
}
