//! A configuration as a tree of TOML values, addressed by dotted keys such as `constraint.0.equals`.

use std::collections::HashMap;

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use crate::error::refuse;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Document {
    root: Value,
    /// The line of each key that the file sets.
    lines: HashMap<String, usize>,
    overridden: Vec<String>,
    /// False for text that a program wrote, whose lines mean nothing to its user.
    has_lines: bool,
}

/// How the Python package starts the text of a dict.
const GENERATED: &str = "# from a dict\n";

pub fn joined(parent: &str, key: &str) -> String {
    if parent.is_empty() { key.into() } else { format!("{parent}.{key}") }
}

/// Keys mean the same in any letter case.
fn lowercased(value: Value) -> Result<Value> {
    Ok(match value {
        Value::Table(table) => {
            let mut lowered = Table::new();
            for (key, value) in table {
                if lowered.insert(key.trim().to_lowercase(), lowercased(value)?).is_some() {
                    refuse!("`{key}` is set twice, in different letter case; keep one");
                }
            }
            lowered.into()
        }
        Value::Array(items) => items.into_iter().map(lowercased).collect::<Result<Vec<Value>>>()?.into(),
        other => other,
    })
}

fn note_lines(
    value: &DeValue,
    path: &str,
    line_of: &dyn Fn(usize) -> usize,
    lines: &mut HashMap<String, usize>,
) {
    let children: Vec<(String, usize, &DeValue)> = match value {
        DeValue::Table(table) => table
            .iter()
            .map(|(key, child)| (key.get_ref().to_lowercase(), key.span().start, child.get_ref()))
            .collect(),
        DeValue::Array(items) => items
            .iter()
            .enumerate()
            .map(|(index, child)| (index.to_string(), child.span().start, child.get_ref()))
            .collect(),
        _ => Vec::new(),
    };
    for (key, offset, child) in children {
        let path = joined(path, &key);
        note_lines(child, &path, line_of, lines);
        lines.insert(path, line_of(offset));
    }
}

fn syntax_error(text: &str, error: &toml::de::Error) -> Error {
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let line = text.lines().nth(before.matches('\n').count()).unwrap_or_default();
    let has_decimal_comma = line
        .as_bytes()
        .windows(3)
        .any(|near| near[0].is_ascii_digit() && near[1] == b',' && near[2].is_ascii_digit());
    let cure = match line {
        _ if line.contains(['“', '”', '‘', '’']) => "use straight quotes",
        _ if line.contains('\\') => "write paths with / or in 'single quotes'",
        _ if has_decimal_comma && !line.contains('[') => "write decimals with a point",
        _ => "write `key = value` with text in \"quotes\", and start remarks with #",
    };
    Error::Input(format!("{}; {cure}", error.to_string().trim_end()))
}

impl Default for Document {
    fn default() -> Self {
        Self { root: Table::new().into(), lines: HashMap::new(), overridden: Vec::new(), has_lines: false }
    }
}

impl Document {
    pub fn parse(text: &str) -> Result<Self> {
        // Word processors and web pages leave no-break spaces, which TOML does not count as spaces.
        let text = &text.replace('\u{a0}', " ");
        let spanned = DeTable::parse(text).map_err(|error| syntax_error(text, &error))?;
        let breaks: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let mut lines = HashMap::new();
        note_lines(
            &DeValue::Table(spanned.into_inner()),
            "",
            &|offset| 1 + breaks.partition_point(|&at| at < offset),
            &mut lines,
        );
        let table: Table = text.parse().map_err(|error| syntax_error(text, &error))?;
        Ok(Self {
            root: lowercased(table.into())?,
            lines,
            overridden: Vec::new(),
            has_lines: !text.starts_with(GENERATED),
        })
    }

    pub fn with_all(mut self, assignments: &[String]) -> Result<Self> {
        assignments.iter().try_for_each(|assignment| self.set(assignment)).map(|()| self)
    }

    /// Applies `section.key=VALUE`. The value is TOML, or else a string.
    pub fn set(&mut self, assignment: &str) -> Result<()> {
        let Some((key, text)) = assignment.split_once('=') else {
            refuse!("--set {assignment} has no value; write --set section.key=VALUE")
        };
        let mut key = key.trim().to_lowercase().replace('[', ".").replace(']', "");
        // With a single constraint there is no need to number it.
        if let Some(rest) = key
            .strip_prefix("constraint.")
            .filter(|rest| !rest.starts_with(|letter: char| letter.is_ascii_digit()))
            && self.get("constraint.0").is_some()
            && self.get("constraint.1").is_none()
        {
            key = format!("constraint.0.{rest}");
        }
        // A parameter's lone value is short for its `initial`.
        if let Some((parameter, _)) =
            key.rsplit_once('.').filter(|(parent, _)| parent.rsplit('.').nth(1) == Some("parameters"))
            && let Some(initial) = self.get(parameter).filter(|value| !value.is_table()).cloned()
        {
            self.insert(&format!("{parameter}.initial"), initial);
        }
        let value = lowercased(text.trim().parse().unwrap_or_else(|_| text.trim().into()))?;
        if key.split('.').count() > 8 || self.insert(&key, value).is_none() {
            refuse!(
                "--set {assignment} names no key; write section.key, and number a constraint as in constraint.0.equals"
            );
        }
        self.overridden.push(key);
        Ok(())
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        key.split('.').filter(|part| !part.is_empty()).try_fold(&self.root, |value, part| match value {
            Value::Array(items) => items.get(part.parse::<usize>().ok()?),
            _ => value.get(part),
        })
    }

    /// `None` if the key leads past the end of a list.
    pub fn insert(&mut self, key: &str, value: impl Into<Value>) -> Option<()> {
        let mut place = &mut self.root;
        for part in key.split('.') {
            if !place.is_array() && !place.is_table() {
                *place = Table::new().into();
            }
            place = match place {
                Value::Array(items) => items.get_mut(part.parse::<usize>().ok()?)?,
                _ => place.as_table_mut()?.entry(part).or_insert_with(|| Table::new().into()),
            };
        }
        *place = value.into();
        Some(())
    }

    pub fn remove(&mut self, key: &str) {
        let (section, name) = key.rsplit_once('.').unwrap_or(("", key));
        let table = section
            .split('.')
            .filter(|part| !part.is_empty())
            .try_fold(&mut self.root, |value, part| value.get_mut(part));
        table.and_then(Value::as_table_mut).map(|table| table.remove(name));
    }

    /// Sets `key` to what `other` has at its `source`, with the line that that stands on.
    pub fn adopt(&mut self, key: &str, other: &Self, source: &str) {
        self.lines.retain(|known, _| !known.starts_with(key));
        self.lines.extend(other.lines.get(source).map(|&line| (key.into(), line)));
        if let Some(value) = other.get(source) {
            self.insert(key, value.clone());
        }
    }

    /// Treats what `--set` gave as if the file had.
    pub fn forget_overrides(&mut self) {
        self.overridden.clear();
        self.has_lines = false;
    }

    pub fn is_overridden(&self, key: &str) -> bool {
        self.overridden.iter().any(|set| format!("{key}.").starts_with(&format!("{set}.")))
    }

    /// The key, with where it was set.
    pub fn describe(&self, key: &str) -> String {
        match self.lines.get(key) {
            Some(line) if !self.is_overridden(key) && self.has_lines => format!("{key} (line {line})"),
            _ if self.overridden.iter().any(|set| set.starts_with(key)) || self.is_overridden(key) => {
                format!("{key} (from --set)")
            }
            _ => key.into(),
        }
    }

    /// Every value that is not a table, by key, as TOML text. Whole numbers print alike as either type.
    pub fn leaves(&self) -> Vec<(String, String)> {
        fn walk(value: &Value, path: &str) -> Vec<(String, String)> {
            match value {
                Value::Table(table) => {
                    table.iter().flat_map(|(key, child)| walk(child, &joined(path, key))).collect()
                }
                Value::Array(items) => items
                    .iter()
                    .enumerate()
                    .flat_map(|(index, child)| walk(child, &joined(path, &index.to_string())))
                    .collect(),
                Value::Float(number) => vec![(path.into(), number.to_string())],
                other => vec![(path.into(), other.to_string())],
            }
        }
        walk(&self.root, "")
    }

    pub fn to_toml(&self) -> String {
        self.root.as_table().map(Table::to_string).unwrap_or_default()
    }
}
