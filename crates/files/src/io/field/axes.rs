//! Which index of an array is x, which is y, which is time, and where the others are cut. A
//! transposed field or another layer is a different flow, so this is never guessed.

use super::coordinates::Surroundings;
use super::source::{FieldSource, Purpose};
use super::vocabulary::Meaning;
use crate::error::refuse;
use crate::{Result, limits};

#[derive(Clone, Debug)]
pub struct Roles {
    pub x: usize,
    pub y: usize,
    /// The axis along which the snapshots follow each other.
    pub sequence: Option<usize>,
    /// Whether something says that it is time.
    pub is_time: bool,
    /// The axis that holds u and v.
    pub components: Option<usize>,
    /// The axis that holds the two layers.
    pub layers: Option<usize>,
    /// The index along each of the others.
    pub cut: Vec<usize>,
    /// Each axis as messages call it.
    pub names: Vec<String>,
}

/// A letter for each axis. Those of length one need none.
fn letters(axes: &str, shape: &[usize]) -> Option<Vec<char>> {
    let mut given = axes.chars();
    let letter =
        |&length: &usize| if length == 1 && axes.len() < shape.len() { Some('?') } else { given.next() };
    shape.iter().map(letter).collect::<Option<Vec<char>>>().filter(|_| given.next().is_none())
}

fn only(meanings: &[Meaning], wanted: Meaning) -> Option<usize> {
    let first = meanings.iter().position(|&own| own == wanted);
    first.filter(|_| first == meanings.iter().rposition(|&own| own == wanted))
}

/// What the file says of each axis, with what `axes` adds, and the letters of `axes`.
fn meanings(file: &Surroundings, axes: Option<&str>) -> Result<(Vec<Meaning>, Vec<char>)> {
    let (variable, mut meanings) = (file.variable, file.meanings());
    let (shape, dimensions) = (
        &variable.shape,
        (0..meanings.len()).map(|axis| variable.dimension(axis)).collect::<Vec<&str>>().join(", "),
    );
    if meanings.contains(&Meaning::Wavenumber) || variable.attributes.numbers("grid_space").contains(&0.0) {
        refuse!(
            "`{}` ({dimensions}) holds Fourier coefficients, not values on a grid; save it in grid space",
            variable.name
        );
    }
    let named = only(&meanings, Meaning::X).zip(only(&meanings, Meaning::Y));
    let Some(axes) = axes else {
        if named.is_none() {
            refuse!(
                "the file does not say which index of its {shape:?} array is x; set `axes` to their order, such as \"xy\" (py2d), \"yx\" (FluidSim, meshgrid) or \"txy\" (Dedalus)"
            );
        }
        return Ok((meanings, Vec::new()));
    };
    let letters = match (named, letters(axes, shape)) {
        (Some((x, y)), _) if (x < y) != (axes.find('x') < axes.find('y')) => {
            let evidence = if variable.dimension(x).is_empty() {
                "arrays of x and y say otherwise".into()
            } else {
                format!("dimensions are ({dimensions})")
            };
            refuse!("axes = \"{axes}\" contradicts the file, whose {evidence}; drop `axes`")
        }
        (Some((x, y)), letters) => {
            letters.filter(|letters| (letters[x], letters[y]) == ('x', 'y')).unwrap_or_default()
        }
        (None, Some(letters)) => letters,
        (None, None) => refuse!(
            "axes = \"{axes}\" does not fit an array of shape {shape:?}; give a letter for each index: x, y, t for time, and any other for one that `select` cuts"
        ),
    };
    for (own, letter) in meanings.iter_mut().zip(&letters) {
        *own = match (letter, *own) {
            ('x', _) => Meaning::X,
            ('y', _) => Meaning::Y,
            ('t', _) => Meaning::Time,
            (_, Meaning::X | Meaning::Y) => Meaning::Unknown,
            ('?', own) => own,
            (_, Meaning::Unknown) => Meaning::Layer,
            (_, own) => own,
        };
    }
    Ok((meanings, letters))
}

/// As xarray does: by the coordinate's value, or without a coordinate by position. With nothing `wanted`, it asks.
fn selected(file: &Surroundings, axis: usize, name: &str, wanted: Option<f64>) -> Result<usize> {
    let length = file.variable.shape[axis];
    let coordinate =
        file.own(axis).and_then(|own| file.contents.vector(own)).filter(|values| values.len() == length);
    let values = coordinate.unwrap_or_else(|| (0..length).map(|index| index as f64).collect());
    let nearest = |wanted: f64| {
        let distance = |index: &usize| (values[*index] - wanted).abs();
        (0..length)
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .filter(|index| distance(index) <= 1e-6 * wanted.abs())
    };
    let (first, last) = (values[0], values[length - 1]);
    match wanted.map(|wanted| (wanted, nearest(wanted))) {
        Some((_, Some(index))) => Ok(index),
        Some((wanted, None)) => refuse!(
            "`{name}` has no entry {wanted}; its {length} entries run from {first} to {last}, so set `select` to one of them"
        ),
        None => refuse!(
            "`{}` has the dimension `{name}`, with {length} entries from {first} to {last}, and nothing says that it is time; choose one with select = {{ {name} = {first} }}, or if it is time, mark it with t in `axes`{}",
            file.variable.name,
            if length == 2 { "; if it holds u and v, set quantity = \"velocity\"" } else { "" }
        ),
    }
}

impl Roles {
    /// With `has_components`, u and v lie along one axis. With `has_steps`, other variables hold the other times.
    pub fn of(
        file: &Surroundings,
        source: &FieldSource,
        has_components: bool,
        has_steps: bool,
    ) -> Result<Self> {
        let (variable, shape) = (file.variable, &file.variable.shape);
        let (meanings, letters) = meanings(file, source.axes.as_deref())?;
        let [x, y] = [Meaning::X, Meaning::Y].map(|wanted| only(&meanings, wanted).unwrap_or_default());
        if [x, y].iter().any(|&axis| !(2..=limits::LARGEST_GRID + 64).contains(&shape[axis]))
            || shape.contains(&0)
        {
            refuse!(
                "the array is {shape:?}, but a field has 2 to {} points each way; check `axes`",
                limits::LARGEST_GRID
            );
        }
        if shape[x] != shape[y]
            && [file.length_of("y"), file.length_of("x")] == [Some(shape[x]), Some(shape[y])]
        {
            refuse!(
                "the file's x has {} points and its y {}, which contradicts `axes`; swap x and y there",
                shape[y],
                shape[x]
            );
        }
        let name = |axis: usize| match (variable.dimension(axis), letters.get(axis), meanings[axis]) {
            (own, ..) if !own.is_empty() => own.to_string(),
            (_, Some(&letter), _) if letter != '?' => letter.into(),
            (.., Meaning::X) => "x".into(),
            (.., Meaning::Y) => "y".into(),
            _ => format!("axis{axis}"),
        };
        let mut roles = Self {
            x,
            y,
            sequence: None,
            is_time: false,
            components: None,
            layers: None,
            cut: vec![0; shape.len()],
            names: (0..shape.len()).map(name).collect(),
        };
        let mut free: Vec<usize> = (0..shape.len()).filter(|axis| ![x, y].contains(axis)).collect();
        for (key, value) in &source.select {
            let is_meant = |&axis: &usize| {
                roles.names[axis].to_lowercase() == *key
                    || letters.get(axis).is_some_and(|letter| letter.to_string() == *key)
            };
            let Some(place) = free.iter().position(is_meant) else {
                refuse!(
                    "`select` names `{key}`, but the dimensions are ({}); name one of them besides x and y",
                    roles.names.join(", ")
                );
            };
            let axis = free.remove(place);
            roles.cut[axis] = selected(file, axis, &roles.names[axis], Some(*value))?;
            roles.names[axis] += &format!(" = {value}");
        }
        let time = [Meaning::Time, Meaning::Step].iter().find_map(|wanted| {
            free.iter().copied().filter(|&axis| meanings[axis] == *wanted).max_by_key(|&axis| shape[axis])
        });
        free.retain(|&axis| shape[axis] > 1 && Some(axis) != time);
        if has_components {
            let Some(place) = free.iter().position(|&axis| shape[axis] == 2) else {
                refuse!(
                    "`{}` has no axis with the two components of a velocity; give both, as in variable = [\"u\", \"v\"]",
                    variable.name
                );
            };
            roles.components = Some(free.remove(place));
        }
        if source.layers > 1 {
            let with = |meaning: Meaning| {
                free.iter().position(|&axis| shape[axis] == source.layers && meanings[axis] == meaning)
            };
            let Some(place) = with(Meaning::Layer).or(with(Meaning::Unknown).filter(|_| free.len() == 1))
            else {
                refuse!(
                    "the flow has two layers, and `{}` {shape:?} has no axis for them; save both from the top down, and mark that axis with z in `axes`",
                    variable.name
                );
            };
            roles.layers = Some(free.remove(place));
        }
        // With no time, `index`, an interval or the need for samples can say how to go along an axis.
        let is_sequence = |axis: usize| match source.purpose {
            Purpose::Forcing | Purpose::State => source.index.is_some(),
            Purpose::Samples => meanings[axis] != Meaning::Layer,
            Purpose::Series { has_interval } => has_interval && meanings[axis] == Meaning::Unknown,
        };
        (roles.sequence, roles.is_time) = match free[..] {
            [] => (time, time.is_some()),
            [axis] if !has_steps && time.is_none_or(|time| shape[time] == 1) && is_sequence(axis) => {
                (Some(axis), false)
            }
            [axis, ..] => return selected(file, axis, &roles.names[axis], None).map(|_| roles),
        };
        Ok(roles)
    }
}
