//! Brent's minimiser: parabolic steps, safeguarded by golden sections.

use crate::Result;

const GOLDEN_SECTION: f64 = 0.381_966_011_250_105;
/// A step is known well enough when it would move by less than this fraction.
const TOLERANCE: f64 = 5e-3;

/// An abscissa and the value there, which is infinite where the function has none.
pub type StepValue = (f64, f64);

/// Samples `function` at most `budget` times on the way to a minimum inside `bracket`, whose
/// middle sample is its lowest. The caller keeps the best of what it is asked for.
pub fn refine(
    bracket: [StepValue; 3],
    budget: usize,
    mut function: impl FnMut(f64) -> Result<f64>,
) -> Result<()> {
    let [left, mut best, right] = bracket;
    let (mut low, mut high) = (left.0, right.0);
    let (mut second, mut third) = if left.1 <= right.1 { (left, right) } else { (right, left) };
    let mut moves = [2.0 * (high - low); 2];
    for _ in 0..budget {
        let resolution = TOLERANCE * best.0.abs();
        let is_trusted =
            |vertex: &f64| *vertex > low && *vertex < high && (vertex - best.0).abs() < 0.5 * moves[0];
        let wider_side = if best.0 - low > high - best.0 { low - best.0 } else { high - best.0 };
        let (next, length) = match vertex(best, second, third).filter(is_trusted) {
            Some(vertex) => (vertex, (vertex - best.0).abs()),
            None => (best.0 + GOLDEN_SECTION * wider_side, wider_side.abs()),
        };
        if length < resolution {
            break;
        }
        moves = [moves[1], length];
        let sample = (next, function(next)?);
        if sample.1 < best.1 {
            *(if next > best.0 { &mut low } else { &mut high }) = best.0;
            (third, second, best) = (second, best, sample);
        } else {
            *(if next < best.0 { &mut low } else { &mut high }) = next;
            if sample.1 <= second.1 {
                (third, second) = (second, sample);
            } else if sample.1 <= third.1 {
                third = sample;
            }
        }
    }
    Ok(())
}

/// f[a, b] and f[a, b, c], the divided differences of the parabola through three samples.
pub fn divided_differences(a: StepValue, b: StepValue, c: StepValue) -> (f64, f64) {
    let slope = (b.1 - a.1) / (b.0 - a.0);
    (slope, ((c.1 - b.1) / (c.0 - b.0) - slope) / (c.0 - a.0))
}

/// The minimum of the parabola through three samples, if it has one.
fn vertex(a: StepValue, b: StepValue, c: StepValue) -> Option<f64> {
    let (slope, curvature) = divided_differences(a, b, c);
    (curvature > 0.0 && curvature.is_finite()).then(|| 0.5 * (a.0 + b.0 - slope / curvature))
}
