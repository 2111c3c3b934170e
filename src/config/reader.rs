//! Typed access to a document. Errors name the key, its line and the cure. Every default that is
//! used is written back, so that the document ends up complete.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use tangentflow_formula::{Expression, Stratification, nearest};
use toml::Value;

use super::document::{Document, joined};
use crate::time::{DAY, YEAR};
use crate::{Error, Result, limits};

#[derive(Clone, Copy)]
pub enum Sign {
    Any,
    NotNegative,
    Positive,
}

pub struct Reader {
    pub document: Document,
    /// Paths are relative to this.
    pub folder: PathBuf,
    /// Each key that names files, and those files.
    pub files: Vec<(String, Vec<PathBuf>)>,
    /// Every default, whether or not it was used.
    pub defaults: Document,
    /// The side of the box on which fields are defined.
    pub box_length: f64,
    /// That of the flow whose fields they are.
    pub stratification: Stratification,
    /// The top layer's.
    pub mean_flow: f64,
    /// For a job to pass on.
    pub warnings: Vec<String>,
}

/// The first name of `value` among the `options`.
pub fn name_of<'a, T: PartialEq>(options: &[(&'a str, T)], value: T) -> &'a str {
    options.iter().find(|(_, option)| *option == value).map_or("", |(name, _)| name)
}

/// A word as the options spell it.
pub fn plain_word(word: &str) -> String {
    word.trim().to_lowercase().replace([' ', '-'], "_")
}

impl Reader {
    pub fn new(document: Document, folder: PathBuf) -> Self {
        Self {
            document,
            folder,
            files: Vec::new(),
            defaults: Document::default(),
            box_length: std::f64::consts::TAU,
            stratification: Stratification::default(),
            mean_flow: 0.0,
            warnings: Vec::new(),
        }
    }

    pub fn error(&self, key: &str, complaint: impl Display) -> Error {
        Error::Input(format!("{}: {complaint}", self.document.describe(key)))
    }

    pub fn require(&self, condition: bool, key: &str, complaint: impl Display) -> Result<()> {
        if condition { Ok(()) } else { Err(self.error(key, complaint)) }
    }

    pub fn has(&self, key: &str) -> bool {
        self.document.get(key).is_some()
    }

    /// Refuses any key in `section` that is not `known`.
    pub fn allow(&self, section: &str, known: &[&str]) -> Result<()> {
        let Some(value) = self.document.get(section) else { return Ok(()) };
        let table = value.as_table().ok_or_else(|| {
            self.error(section, format!("expected a table with the keys {}", known.join(", ")))
        })?;
        match table.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => {
                let guess = nearest(key, known.iter().copied());
                let lead = guess.map_or("the".into(), |guess| format!("did you mean `{guess}`? The"));
                let complaint = format!("unknown key; {lead} keys here are {}", known.join(", "));
                Err(self.error(&joined(section, key), complaint))
            }
            None => Ok(()),
        }
    }

    /// The length of the list at `key`; zero for anything else.
    pub fn length(&self, key: &str) -> usize {
        self.document.get(key).and_then(Value::as_array).map_or(0, Vec::len)
    }

    /// The keys of the tables in the list at `key`, of which there may be `most`.
    pub fn tables(&mut self, key: &str, most: usize) -> Result<Vec<String>> {
        // A table in single brackets means the obvious thing.
        if let Some(table) = self.document.get(key).filter(|value| value.is_table()).cloned() {
            self.document.insert(key, vec![table]);
        }
        let count = match self.document.get(key) {
            Some(value) => value
                .as_array()
                .map(Vec::len)
                .ok_or_else(|| self.mismatch(key, &format!("[[{key}]] tables")))?,
            None => 0,
        };
        self.require(count <= most, key, format!("the limit is {most} of them; use fewer"))?;
        Ok((0..count).map(|index| format!("{key}.{index}")).collect())
    }

    /// Sets `key` unless it is set.
    pub fn default(&mut self, key: &str, value: impl Into<Value>) -> &mut Self {
        let value = value.into();
        self.defaults.insert(key, value.clone());
        if !self.has(key) {
            self.document.insert(key, value);
        }
        self
    }

    pub fn optional<T>(
        &mut self,
        key: &str,
        read: impl FnOnce(&mut Self, &str) -> Result<T>,
    ) -> Result<Option<T>> {
        self.has(key).then(|| read(self, key)).transpose()
    }

    pub fn value(&self, key: &str, expected: &str) -> Result<&Value> {
        self.document.get(key).ok_or_else(|| self.error(key, format!("missing; set it to {expected}")))
    }

    pub fn mismatch(&self, key: &str, expected: &str) -> Error {
        self.error(
            key,
            format!(
                "expected {expected}, not {}",
                self.document.get(key).map(Value::to_string).unwrap_or_default()
            ),
        )
    }

    /// Whether `key` holds this word, in any letter case.
    pub fn is_word(&self, key: &str, word: &str) -> bool {
        self.document
            .get(key)
            .and_then(Value::as_str)
            .is_some_and(|text| text.trim().eq_ignore_ascii_case(word))
    }

    pub fn text(&mut self, key: &str) -> Result<String> {
        self.value(key, "text in quotes")?
            .as_str()
            .map(str::to_string)
            .ok_or_else(|| self.mismatch(key, "text in quotes"))
    }

    pub fn flag(&self, key: &str) -> Result<bool> {
        self.value(key, "true or false")?.as_bool().ok_or_else(|| self.mismatch(key, "true or false"))
    }

    /// A number, or a constant expression such as "2*pi" or "20*day".
    pub fn number(&self, key: &str, sign: Sign) -> Result<f64> {
        self.number_within(key, sign, limits::MAGNITUDE)
    }

    /// The same for a number that never reaches a kernel, and so may have another `magnitude`.
    pub fn number_within(&self, key: &str, sign: Sign, magnitude: f64) -> Result<f64> {
        let (expected, is_allowed): (&str, fn(f64) -> bool) = match sign {
            Sign::Any => ("a finite number", |_| true),
            Sign::NotNegative => ("a number that is zero or positive", |number| number >= 0.0),
            Sign::Positive => ("a positive number", |number| number >= 1.0 / limits::MAGNITUDE),
        };
        let number = match self.value(key, expected)? {
            Value::Integer(number) => Some(*number as f64),
            Value::Float(number) => Some(*number),
            Value::String(text) => {
                let constant = Expression::parse(text, &["hour", "day", "year"]).ok();
                constant.map(|constant| constant.evaluate(&[DAY / 24.0, DAY, YEAR], &mut Vec::new()))
            }
            _ => None,
        };
        number
            .filter(|&number| number.abs() < magnitude && is_allowed(number))
            .ok_or_else(|| self.mismatch(key, expected))
    }

    pub fn integer(&self, key: &str, range: RangeInclusive<i64>) -> Result<i64> {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        let exact = self.value(key, &expected)?.as_integer();
        let whole = exact.or_else(|| {
            self.number(key, Sign::Any)
                .ok()
                .filter(|number| number.fract() == 0.0)
                .map(|number| number as i64)
        });
        whole.filter(|number| range.contains(number)).ok_or_else(|| self.mismatch(key, &expected))
    }

    pub fn count(&self, key: &str, range: RangeInclusive<usize>) -> Result<usize> {
        self.integer(key, *range.start() as i64..=*range.end() as i64).map(|count| count as usize)
    }

    /// A list of `COUNT` numbers. A single number needs no brackets.
    pub fn numbers<const COUNT: usize>(&self, key: &str, sign: Sign) -> Result<[f64; COUNT]> {
        let expected = format!("a list of {COUNT} numbers");
        let numbers = match self.value(key, &expected)? {
            Value::Array(items) => (0..items.len())
                .map(|index| self.number(&format!("{key}.{index}"), sign))
                .collect::<Result<Vec<f64>>>()?,
            _ => vec![self.number(key, sign)?],
        };
        numbers.try_into().map_err(|_| self.mismatch(key, &expected))
    }

    /// The key of each layer's value: `key` itself for all of them, or the entries of a list.
    pub fn layer_keys(&self, key: &str) -> Result<Vec<String>> {
        let layers = self.stratification.layers();
        if !self.document.get(key).is_some_and(Value::is_array) {
            return Ok(vec![key.into(); layers]);
        }
        let complaint = if layers == 1 {
            "the flow has one layer; give one value, or set flow.depths"
        } else {
            "give one value, or one for each of the two layers"
        };
        self.require(self.length(key) == layers, key, complaint)?;
        Ok((0..layers).map(|layer| format!("{key}.{layer}")).collect())
    }

    /// One of the `options`. The first name of each value is the one that is written back.
    pub fn choice<T: Copy + PartialEq>(&mut self, key: &str, options: &[(&str, T)]) -> Result<T> {
        let expected = format!(
            "one of {}",
            options.iter().map(|(name, _)| format!("\"{name}\"")).collect::<Vec<_>>().join(", ")
        );
        let word = plain_word(self.value(key, &expected)?.as_str().unwrap_or_default());
        let &(_, chosen) =
            options.iter().find(|(name, _)| *name == word).ok_or_else(|| self.mismatch(key, &expected))?;
        self.document.insert(key, name_of(options, chosen));
        Ok(chosen)
    }

    /// How many times the value of `part` goes into `whole`, which `what` describes.
    pub fn multiple(&self, whole: f64, what: &str, part: &str, most: usize) -> Result<usize> {
        let ratio = whole / self.number(part, Sign::Positive)?;
        self.require(
            ratio.round() <= most as f64,
            part,
            format!("this cuts {what} into {ratio:.3e} parts, and the limit is {most}; raise it"),
        )?;
        let complaint =
            format!("must go into {what} = {whole} a whole number of times; use {}", whole / ratio.ceil());
        self.require(ratio > 0.5 && (ratio - ratio.round()).abs() < 1e-6 + 1e-12 * ratio, part, complaint)?;
        Ok(ratio.round() as usize)
    }

    /// The files that `key` names, in natural order. It may hold `*` and `?`.
    pub fn paths(&mut self, key: &str) -> Result<Vec<PathBuf>> {
        let text = self.text(key)?;
        let expand = |folder: &std::path::Path| {
            let folder = std::path::absolute(folder.join(".")).unwrap_or_else(|_| folder.into());
            let literal = [text.clone(), text.replace('\\', "/")]
                .map(|name| folder.join(name))
                .into_iter()
                .find(|path| path.exists());
            let pattern = PathBuf::from(glob::Pattern::escape(&folder.to_string_lossy())).join(&text);
            match literal.map(|path| path.canonicalize().unwrap_or(path)) {
                Some(path) => (path.clone(), vec![path]),
                None => (
                    folder.join(&text),
                    glob::glob(&pattern.to_string_lossy()).into_iter().flatten().flatten().collect(),
                ),
            }
        };
        let (mut absolute, mut paths) = expand(&self.folder);
        // On the command line, a path from the current folder is the natural one.
        if paths.is_empty() && self.document.is_overridden(key) {
            (absolute, paths) = expand("".as_ref());
        }
        self.require(
            !paths.is_empty(),
            key,
            format!("there is no file {}; paths are relative to the configuration", absolute.display()),
        )?;
        paths.sort_by(|a, b| natord::compare(&a.to_string_lossy(), &b.to_string_lossy()));
        self.document.insert(key, absolute.to_string_lossy().into_owned());
        self.files.push((key.into(), paths.clone()));
        Ok(paths)
    }
}
