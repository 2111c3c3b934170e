//! One description of a gridded variable. Each format fills it in, and interprets nothing.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use ndarray::ArrayD;

use crate::numeric::spread;

/// Errors are the underlying reader's text.
pub type Attempt<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Clone, Debug)]
pub enum Attribute {
    Texts(Vec<String>),
    Numbers(Vec<f64>),
}

#[derive(Clone, Debug, Default)]
pub struct Attributes(pub BTreeMap<String, Attribute>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Numbers {
    #[default]
    Real,
    /// Of this many bytes.
    Integer(usize),
    Complex,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Real,
    Imaginary,
}

#[derive(Clone, Debug, Default)]
pub struct Variable {
    /// Its path, without a leading slash.
    pub name: String,
    pub shape: Vec<usize>,
    /// The name of each axis, and the variable that is attached to it, as far as the file has them.
    pub dimensions: Vec<String>,
    pub scales: Vec<Option<String>>,
    pub attributes: Attributes,
    pub numbers: Numbers,
    /// What the format itself stores where nothing was written.
    pub fill: Option<f64>,
    /// The shape of the blocks that are read whole, if there are any.
    pub chunk: Vec<usize>,
    /// Inside a MATLAB struct or cell.
    pub is_nested: bool,
    /// Why it cannot be read.
    pub fault: Option<String>,
}

/// One format's access to the values, as they are stored.
pub trait Reader {
    /// `number` counts the variables that the format listed.
    fn read(&self, number: usize, ranges: &[Range<usize>], part: Part) -> Attempt<ArrayD<f64>>;
}

/// Everything in a file.
pub struct Contents {
    pub variables: Vec<Variable>,
    /// By path, with a final slash unless it is the root.
    groups: HashMap<String, Attributes>,
    numbers: HashMap<String, usize>,
    reader: Box<dyn Reader>,
}

impl Attributes {
    pub fn texts(&self, name: &str) -> &[String] {
        if let Some(Attribute::Texts(texts)) = self.0.get(name) { texts } else { &[] }
    }

    /// In lower case, and empty if there is none.
    pub fn text(&self, name: &str) -> String {
        self.texts(name).concat().trim().to_lowercase()
    }

    pub fn numbers(&self, name: &str) -> &[f64] {
        if let Some(Attribute::Numbers(numbers)) = self.0.get(name) { numbers } else { &[] }
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        if let [number] = self.numbers(name) { Some(*number) } else { None }
    }
}

impl Variable {
    pub fn unusable(name: String, fault: impl ToString) -> Self {
        Self { name, fault: Some(fault.to_string()), ..Self::default() }
    }

    /// The path of its group, with a final slash unless that is the root.
    pub fn folder(&self) -> &str {
        &self.name[..self.name.rfind('/').map_or(0, |slash| slash + 1)]
    }

    pub fn leaf(&self) -> &str {
        &self.name[self.folder().len()..]
    }

    /// Its own group, and each one above it.
    pub fn folders(&self) -> impl Iterator<Item = &str> {
        self.name.rmatch_indices('/').map(|(slash, _)| &self.name[..=slash]).chain([""])
    }

    pub fn dimension(&self, axis: usize) -> &str {
        self.dimensions.get(axis).and_then(|name| name.rsplit('/').next()).unwrap_or_default()
    }

    /// The axes that are longer than one.
    pub fn long_axes(&self) -> Vec<usize> {
        (0..self.shape.len()).filter(|&axis| self.shape[axis] > 1).collect()
    }

    /// The attribute that limits its values, if it has one.
    pub fn range_attribute(&self) -> Option<&'static str> {
        ["valid_range", "valid_min", "valid_max"]
            .into_iter()
            .find(|name| !self.attributes.numbers(name).is_empty())
    }

    /// NetCDF's mark for a packed value that was never written. Packing may also put the least value there, so it is a mark
    /// only if no other of the `values` comes near it.
    fn default_fill(&self, values: &ArrayD<f64>) -> Option<f64> {
        let Numbers::Integer(bytes @ (2 | 4)) = self.numbers else { return None };
        let half = 256_f64.powi(bytes as i32) / 2.0;
        let is_alone = |mark: &f64| {
            let others = || values.iter().filter(|value| *value != mark);
            let (range, gap) =
                (spread(others()), others().map(|value| (value - mark).abs()).fold(f64::INFINITY, f64::min));
            values.len() > 1
                && values.iter().any(|value| value == mark)
                && (gap.is_infinite() || gap > 0.25 * range)
        };
        [1.0 - half, 2.0 * half - 1.0]
            .into_iter()
            .find(is_alone)
            .filter(|_| self.attributes.number("_FillValue").is_none())
    }

    /// By the CF conventions: NaN for what is missing, and otherwise scale_factor · stored + add_offset.
    fn unpack(&self, values: &mut ArrayD<f64>, part: Part) {
        let attributes = &self.attributes;
        let given = [attributes.numbers("_FillValue"), attributes.numbers("missing_value")].concat();
        // Zero is what formats store by default, and then it is a value.
        let marks: Vec<f64> = given
            .into_iter()
            .chain(self.fill.filter(|&fill| fill != 0.0))
            .chain(self.default_fill(values))
            .collect();
        let wrap = match self.numbers {
            Numbers::Integer(bytes) if attributes.text("_Unsigned") == "true" => 256_f64.powi(bytes as i32),
            _ => 0.0,
        };
        let unsigned = |value: f64| if value < 0.0 { value + wrap } else { value };
        let range = attributes.numbers("valid_range");
        let low = attributes.number("valid_min").or(range.first().copied()).map_or(f64::MIN, unsigned);
        let high = attributes.number("valid_max").or(range.get(1).copied()).map_or(f64::MAX, unsigned);
        let scale = attributes.number("scale_factor").unwrap_or(1.0);
        let offset = attributes.number("add_offset").filter(|_| part == Part::Real).unwrap_or(0.0);
        // The range should be in the packed units, but is often in the physical ones.
        let is_valid = |value: f64, is_physical: bool| {
            (low..=high).contains(&if is_physical {
                scale * unsigned(value) + offset
            } else {
                unsigned(value)
            })
        };
        let valid = |is_physical: bool| values.iter().filter(|&&value| is_valid(value, is_physical)).count();
        let is_physical = (scale, offset) != (1.0, 0.0)
            && self.range_attribute().is_some()
            && 2 * valid(false) < valid(true);
        values.mapv_inplace(|value| {
            // A mark may be stored more exactly than the values are.
            let is_marked = marks.iter().any(|&mark| value == mark || value == f64::from(mark as f32));
            match is_marked || !is_valid(value, is_physical) {
                true => f64::NAN,
                false => scale * unsigned(value) + offset,
            }
        });
    }
}

impl Contents {
    pub fn new(
        variables: Vec<Variable>,
        groups: HashMap<String, Attributes>,
        reader: impl Reader + 'static,
    ) -> Self {
        let numbers =
            variables.iter().enumerate().map(|(number, variable)| (variable.name.clone(), number)).collect();
        Self { variables, groups, numbers, reader: Box::new(reader) }
    }

    /// The readable variable with this path.
    pub fn get(&self, name: &str) -> Option<&Variable> {
        self.numbers
            .get(name)
            .map(|&number| &self.variables[number])
            .filter(|variable| variable.fault.is_none())
    }

    pub fn group_attributes(&self, folder: &str) -> Option<&Attributes> {
        self.groups.get(folder)
    }

    /// A number that the group keeps, as an attribute or as a variable.
    pub fn scalar(&self, folder: &str, name: &str) -> Option<f64> {
        self.group_attributes(folder).and_then(|attributes| attributes.number(name)).or_else(|| {
            let variable =
                self.get(&format!("{folder}{name}")).filter(|variable| variable.long_axes().is_empty())?;
            self.vector(variable)?.first().copied()
        })
    }

    pub fn read_stored(
        &self,
        variable: &Variable,
        ranges: &[Range<usize>],
        part: Part,
    ) -> Attempt<ArrayD<f64>> {
        let values = self.reader.read(self.numbers[&variable.name], ranges, part)?;
        match values.shape().iter().copied().eq(ranges.iter().map(Range::len)) {
            true => Ok(values),
            false => Err(format!("`{}` does not have the shape that it states", variable.name).into()),
        }
    }

    pub fn read(&self, variable: &Variable, ranges: &[Range<usize>], part: Part) -> Attempt<ArrayD<f64>> {
        let mut values = self.read_stored(variable, ranges, part)?;
        variable.unpack(&mut values, part);
        Ok(values)
    }

    /// The values along one `axis`, at the start of the others.
    pub fn line(&self, variable: &Variable, axis: Option<usize>) -> Attempt<Vec<f64>> {
        let length =
            |(other, &length): (usize, &usize)| 0..if Some(other) == axis { length } else { length.min(1) };
        let ranges: Vec<Range<usize>> = variable.shape.iter().enumerate().map(length).collect();
        if ranges.iter().any(|range| range.len() > crate::limits::STEPS) {
            return Err(format!("`{}` is too long", variable.name).into());
        }
        Ok(self.read(variable, &ranges, Part::Real)?.into_iter().collect())
    }

    /// The values of a variable with at most one long axis.
    pub fn vector(&self, variable: &Variable) -> Option<Vec<f64>> {
        let axes = variable.long_axes();
        (axes.len() <= 1).then(|| self.line(variable, axes.first().copied()).ok()).flatten()
    }
}
