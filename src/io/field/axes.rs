//! Which index of an array is x, which is y and which is time. A transposed field is a different
//! flow, so this is never guessed.

use super::container::Entry;
use crate::Result;
use crate::error::refuse;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Roles {
    pub x: usize,
    pub y: usize,
    pub time: Option<usize>,
}

fn letter_of(dimension: &str) -> char {
    let name = dimension.rsplit('/').next().unwrap_or_default().to_lowercase();
    match name.as_str() {
        "x" | "x1" | "xc" | "nx" | "lon" | "longitude" => 'x',
        "y" | "x2" | "yc" | "ny" | "lat" | "latitude" => 'y',
        "t" | "time" | "times" | "sim_time" => 't',
        _ => '?',
    }
}

impl Roles {
    /// From a letter for each axis. One axis besides x and y may be longer than one: that is time.
    fn from_letters(letters: &[char], shape: &[usize]) -> Option<Self> {
        let axes_with = |wanted: &dyn Fn(usize) -> bool| {
            (0..shape.len()).filter(|&axis| wanted(axis)).collect::<Vec<usize>>()
        };
        let [x, y] = ['x', 'y'].map(|letter| axes_with(&|axis| letters.get(axis) == Some(&letter)));
        let rest = axes_with(&|axis| {
            letters.get(axis) == Some(&'t') || (shape[axis] > 1 && !x.contains(&axis) && !y.contains(&axis))
        });
        match (&x[..], &y[..], &rest[..]) {
            (&[x], &[y], [] | [_]) if letters.len() == shape.len() => {
                Some(Self { x, y, time: rest.first().copied() })
            }
            _ => None,
        }
    }

    pub fn of(entry: &Entry, axes: Option<&str>) -> Result<Self> {
        let shape = &entry.shape;
        let named = Self::from_letters(
            &entry.dimensions.iter().map(|name| letter_of(name)).collect::<Vec<char>>(),
            shape,
        );
        let Some(axes) = axes else {
            return named.map_or_else(
                || refuse!("the file does not say which index of its {shape:?} array is x; set `axes` to their order, such as \"xy\" (py2d), \"yx\" (FluidSim, meshgrid) or \"txy\" (Dedalus)"),
                Ok,
            );
        };
        let mut given = axes.chars();
        // Axes of length one need no letter.
        let letters: Vec<char> = shape
            .iter()
            .map(
                |&length| {
                    if length == 1 && axes.len() < shape.len() { '?' } else { given.next().unwrap_or('!') }
                },
            )
            .collect();
        let stated =
            Self::from_letters(&letters, shape).filter(|_| given.next().is_none() && !letters.contains(&'!'));
        match (named, stated) {
            (Some(named), _) if (named.x < named.y) == (axes.find('x') < axes.find('y')) => Ok(named),
            (Some(_), _) => refuse!(
                "axes = \"{axes}\" contradicts the file, whose dimensions are ({}); drop `axes`",
                entry.dimensions.join(", ")
            ),
            (None, Some(stated)) => Ok(stated),
            (None, None) => refuse!(
                "axes = \"{axes}\" does not fit an array of shape {shape:?}; give one of x, y and t for each index"
            ),
        }
    }
}
