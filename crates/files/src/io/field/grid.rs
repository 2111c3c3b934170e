//! Where the points of a stored field lie along x or y, as far as the file says.

use super::coordinates::Surroundings;
use super::vocabulary::Meaning;
use crate::Result;
use crate::error::refuse;

#[derive(Clone, Copy, Debug, Default)]
pub struct Ruler {
    /// The coordinate of the first stored point, and the step to the next.
    pub coordinate: Option<(f64, f64)>,
    /// The side of the box, if the file keeps it as a number.
    pub side: Option<f64>,
    /// The first point inside the ghost cells, and the number of points in one period.
    pub interior: Option<(usize, usize)>,
    /// Without a coordinate, the share of a cell at which the first point lies.
    pub stagger: f64,
}

impl Ruler {
    /// `wanted` is x or y, and `length` the side of the flow's box.
    pub fn of(file: &Surroundings, axis: usize, wanted: Meaning, length: f64) -> Result<Self> {
        let (letter, count) = (if wanted == Meaning::X { 'x' } else { 'y' }, file.variable.shape[axis]);
        let scalar = |stems: &[&str]| {
            file.scalar(&stems.iter().map(|stem| format!("{stem}{letter}")).collect::<Vec<String>>())
        };
        let vector = file.coordinate(axis, wanted).and_then(|coordinate| file.contents.vector(coordinate));
        let values = vector.or_else(|| file.mesh(wanted).filter(|mesh| mesh.0 == axis).map(|mesh| mesh.1));
        let mut ruler = Self { side: scalar(&["L"]).filter(|&side| side > 0.0), ..Self::default() };
        if let Some(values) =
            values.filter(|values| values.len() == count && values.iter().any(|&value| value != 0.0))
        {
            let spacing = (values[count - 1] - values[0]) / (count - 1) as f64;
            if !values.windows(2).all(|pair| ((pair[1] - pair[0]) / spacing - 1.0).abs() < 1e-2) {
                refuse!(
                    "the {letter} coordinate is uneven: its points are not evenly spaced; interpolate the field to a uniform periodic grid"
                );
            }
            // 0, 1, 2, … only numbers the points, unless the box is that large.
            let is_numbering = spacing == 1.0
                && [0.0, 1.0].contains(&values[0])
                && !(length.fract() == 0.0 && 2.0 * length > count as f64);
            ruler.coordinate = (!is_numbering).then_some((values[0], spacing));
        }
        // As Oceananigans keeps them.
        if let (Some(halo), Some(points)) = (scalar(&["H"]), scalar(&["N"])) {
            let (halo, points) = (halo as usize, points as usize);
            ruler.interior = [(halo, points), (0, points)].into_iter().find(|(halo, points)| {
                *points > 1 && halo.saturating_mul(2).saturating_add(*points) == count
            });
        }
        ruler.interior = ruler.interior.or((ruler.points_in(length) == Some(count)).then_some((0, count)));
        Ok(ruler)
    }

    /// The points in one period of this `length`, by the coordinate.
    pub fn points_in(&self, length: f64) -> Option<usize> {
        let points = self.side.unwrap_or(length) / self.coordinate?.1.abs();
        ((points - points.round()).abs() < 0.02).then(|| points.round() as usize)
    }
}
