//! The snapshots in one file, as vorticity on a periodic grid.

use std::f64::consts::TAU;
use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{Array2, ArrayD, Axis, Ix2};
use num_complex::Complex64;

use super::axes::Roles;
use super::choice::{Family, choose};
use super::coordinates::Surroundings;
use super::formats::{self, guarded};
use super::grid::Ruler;
use super::periodic::{multiply, prepare};
use super::plausibility::{divergence, mean_flow};
use super::source::{FieldSource, Quantity};
use super::times::{self, Moment};
use super::variable::{Contents, Numbers, Part};
use super::vocabulary::Meaning;
use crate::error::refuse;
use crate::{Error, Monitor, Result, Silent};

/// Small snapshots are read in blocks of this many values, and a chunk whole if it is within the second.
const BLOCK_VALUES: [usize; 2] = [1 << 16, 1 << 26];

/// The vorticity, the streamfunction, or one component of the velocity.
struct Component {
    family: Family,
    roles: Roles,
    /// Of y and of x.
    rulers: [Ruler; 2],
    /// The block that was read last: its member, its snapshots, and its real and any imaginary part.
    block: Option<(usize, Range<usize>, Vec<ArrayD<f64>>)>,
}

pub struct Snapshots<'a> {
    path: PathBuf,
    source: &'a FieldSource,
    contents: Contents,
    components: Vec<Component>,
    quantity: Quantity,
    warning: Option<String>,
}

impl Component {
    fn new(contents: &Contents, family: Family, source: &FieldSource, has_components: bool) -> Result<Self> {
        let file = Surroundings::new(contents, family.first());
        let roles = Roles::of(&file, source, has_components, family.members.len() > 1)?;
        let rulers = [
            Ruler::of(&file, roles.y, Meaning::Y, source.length)?,
            Ruler::of(&file, roles.x, Meaning::X, source.length)?,
        ];
        Ok(Self { family, roles, rulers, block: None })
    }

    /// The snapshots in each member.
    fn each(&self) -> usize {
        self.roles.sequence.map_or(1, |axis| self.family.first().shape[axis])
    }

    fn count(&self) -> usize {
        self.each() * self.family.members.len()
    }

    /// As `[y, x]`.
    fn stored(
        &mut self,
        contents: &Contents,
        path: &Path,
        number: usize,
        layer: usize,
    ) -> Result<Array2<f64>> {
        let (member, index, Roles { x, y, sequence, layers, .. }) =
            (number / self.each(), number % self.each(), self.roles.clone());
        let variable = &self.family.members[member];
        let (_, held, parts) =
            match self.block.take().filter(|block| block.0 == member && block.1.contains(&index)) {
                Some(block) => self.block.insert(block),
                None => {
                    let [least, most] =
                        BLOCK_VALUES.map(|values| (values / (variable.shape[x] * variable.shape[y])).max(1));
                    let chunk =
                        sequence.and_then(|axis| variable.chunk.get(axis)).map_or(1, |&chunk| chunk.max(1));
                    let size = least.next_multiple_of(chunk).min(most);
                    let held = index / size * size..self.each().min((index / size + 1) * size);
                    let range = |(axis, &cut): (usize, &usize)| match axis {
                        _ if axis == x || axis == y || Some(axis) == layers => 0..variable.shape[axis],
                        _ if Some(axis) == sequence => held.clone(),
                        _ => cut..cut + 1,
                    };
                    let ranges: Vec<Range<usize>> = self.roles.cut.iter().enumerate().map(range).collect();
                    let wanted = [Part::Real, Part::Imaginary]
                        .into_iter()
                        .take(1 + usize::from(variable.numbers == Numbers::Complex));
                    let parts = guarded(path, || {
                        wanted.map(|part| contents.read(variable, &ranges, part)).collect()
                    })?;
                    self.block.insert((member, held, parts))
                }
            };
        let plane = |part: &ArrayD<f64>| {
            let mut view = part.view();
            for axis in (0..part.ndim()).rev().filter(|axis| ![x, y].contains(axis)) {
                view.index_axis_inplace(
                    Axis(axis),
                    match Some(axis) {
                        own if own == sequence => index - held.start,
                        own if own == layers => layer,
                        _ => 0,
                    },
                );
            }
            let view = view.into_dimensionality::<Ix2>().expect("two axes are left");
            if x < y { view.reversed_axes() } else { view }.to_owned()
        };
        let mut planes: Vec<Array2<f64>> = parts.iter().map(plane).collect();
        let largest = |plane: &Array2<f64>| plane.fold(0.0, |largest, value| value.abs().max(largest));
        if planes.get(1).is_some_and(|imaginary| largest(imaginary) > 1e-5 * largest(&planes[0])) {
            refuse!(
                "{}: the array is complex, and its imaginary part is more than round-off; if it holds Fourier coefficients, save their inverse transform",
                path.display()
            );
        }
        Ok(planes.swap_remove(0))
    }
}

impl<'a> Snapshots<'a> {
    pub fn open(path: &Path, source: &'a FieldSource) -> Result<Self> {
        let (contents, in_file) = (formats::open(path)?, |error: Error| error.about(path.display()));
        let mut choice = choose(&contents, source).map_err(in_file)?;
        let has_components = choice.quantity == Quantity::Velocity && choice.families.len() == 1;
        choice.families.extend(has_components.then(|| choice.families[0].clone()));
        let component = |(number, family): (usize, Family)| {
            let mut own = Component::new(&contents, family, source, has_components)?;
            own.roles.components.into_iter().for_each(|axis| own.roles.cut[axis] = number);
            // Oceananigans has u at the centres of its cells along y, and v along x.
            if choice.quantity == Quantity::Velocity && contents.scalar("grid/", "Hx").is_some() {
                own.rulers[number].stagger = 0.5;
            }
            Ok(own)
        };
        let components = choice
            .families
            .into_iter()
            .enumerate()
            .map(component)
            .collect::<Result<Vec<Component>>>()
            .map_err(in_file)?;
        if components.iter().any(|own| own.count() != components[0].count()) {
            refuse!(
                "{}: u and v have different numbers of snapshots; save both at the same times",
                path.display()
            );
        }
        Ok(Self {
            path: path.into(),
            source,
            contents,
            components,
            quantity: choice.quantity,
            warning: choice.warning,
        })
    }

    pub fn count(&self) -> usize {
        self.components[0].count()
    }

    /// The variables, with their shapes and axes.
    pub fn description(&self) -> String {
        let describe = |Component { family, roles, .. }: &Component| {
            let name = if family.name.is_empty() { "the array".into() } else { format!("`{}`", family.name) };
            format!("{name} {:?} as ({})", family.first().shape, roles.names.join(", "))
        };
        let mut parts: Vec<String> = self.components.iter().map(describe).collect();
        parts.dedup();
        ["", "the curl of ", "−∇² of "][self.quantity as usize].to_string() + &parts.join(" and ")
    }

    /// The time of each snapshot, if the file says.
    pub fn times(&self) -> Result<Option<Vec<Moment>>> {
        let (own, unit) = (&self.components[0], self.source.time_unit);
        let times = match own.roles.sequence.filter(|_| own.roles.is_time && own.family.members.len() == 1) {
            Some(axis) => {
                Surroundings::new(&self.contents, own.family.first()).coordinate(axis, Meaning::Time)
            }
            None => None,
        };
        // A run that was stopped may have written a time and not its field.
        let values =
            times.and_then(|times| self.contents.vector(times)).filter(|values| values.len() >= self.count());
        let moments = match times.zip(values) {
            Some((times, values)) => {
                times::moments(&values[..self.count()], &times.attributes, unit).map(Some)
            }
            None if own.each() > 1 => Ok(None),
            None => {
                own.family.members.iter().map(|member| times::beside(&self.contents, member, unit)).collect()
            }
        };
        moments.map_err(|error| error.about(self.path.display()))
    }

    /// The state in each layer of snapshot `number`, as `[y, x]` on a periodic grid from the origin.
    pub fn fields(&mut self, number: usize, monitor: &dyn Monitor) -> Result<Vec<Array2<f64>>> {
        // What is said of the top layer holds for the other.
        (0..self.source.layers)
            .map(|layer| self.field(number, layer, if layer == 0 { monitor } else { &Silent }))
            .collect()
    }

    fn field(&mut self, number: usize, layer: usize, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let (name, length) = (self.path.display().to_string(), self.source.length);
        self.warning.iter().for_each(|warning| monitor.warn(&format!("{name}: {warning}")));
        let (mut fields, mut radius) = (Vec::new(), length / TAU);
        for component in &mut self.components {
            let stored = component.stored(&self.contents, &self.path, number, layer)?;
            if let Some(key) = component
                .family
                .first()
                .range_attribute()
                .filter(|_| stored.iter().any(|value| value.is_nan()))
            {
                monitor.warn(&format!("{name}: values outside the variable's `{key}` count as missing; if that attribute is wrong, remove it"));
            }
            let (field, side) = prepare(stored, component.rulers, length, &name, monitor)
                .map_err(|error| error.about(&name))?;
            radius = side.unwrap_or(length) / TAU;
            fields.push(field);
        }
        if fields.iter().any(|field| field.dim() != fields[0].dim()) {
            refuse!(
                "{name}: u has {:?} points and v {:?}; save both on one periodic grid",
                fields[0].dim(),
                fields[1].dim()
            );
        }
        // A series may start from rest.
        if number > 0 && fields.iter().flatten().all(|&value| value == 0.0) {
            monitor.warn(&format!(
                "{name}: a snapshot after the first is zero everywhere, as one that was never written is; if so, choose another with `index`, or shorten the run"
            ));
        }
        let derivative = |field: &Array2<f64>, axis: usize, order: i32| {
            let mut field = field.clone();
            multiply(&mut field, Axis(axis), |k| Complex64::new(0.0, k / radius).powi(order));
            field
        };
        let vorticity = match self.quantity {
            Quantity::Vorticity => fields.swap_remove(0),
            // ω = ∂v/∂x − ∂u/∂y
            Quantity::Velocity => {
                let slopes = [(0, 1), (0, 0), (1, 1), (1, 0)]
                    .map(|(component, axis)| derivative(&fields[component], axis, 1));
                let complaint = divergence(&slopes).or_else(|| {
                    mean_flow([&fields[0], &fields[1]], self.source.mean_flow / self.source.scale)
                });
                complaint.iter().for_each(|complaint| monitor.warn(&format!("{name}: {complaint}")));
                &slopes[2] - &slopes[1]
            }
            // ω = −∇²ψ
            Quantity::Streamfunction => -derivative(&fields[0], 0, 2) - derivative(&fields[0], 1, 2),
        };
        Ok(vorticity * self.source.scale)
    }
}
