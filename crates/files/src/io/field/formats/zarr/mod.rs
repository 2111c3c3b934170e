//! Zarr stores in a folder, of version 2 or 3.

mod array;
mod metadata;

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use ndarray::ArrayD;
use serde_json::Value;

use self::array::Array;
use crate::io::field::variable::{Attempt, Attributes, Contents, Part, Reader, Variable};

/// Folders may link back to their ancestors.
const DEEPEST_GROUP: usize = 8;

#[derive(Default)]
struct Found {
    arrays: Vec<(Variable, Option<Array>)>,
    groups: HashMap<String, Attributes>,
}

/// Null if there is no such file.
fn json(path: &Path) -> Attempt<Value> {
    if !path.is_file() {
        return Ok(Value::Null);
    }
    let text = std::fs::read_to_string(path)?;
    // Python writes these bare, which is not JSON.
    let quoted = || {
        ["NaN", "Infinity", "-Infinity"]
            .iter()
            .fold(text.clone(), |text, word| text.replace(&format!(" {word}"), &format!(" \"{word}\"")))
    };
    Ok(serde_json::from_str(&text).or_else(|_| serde_json::from_str(&quoted()))?)
}

impl Found {
    fn visit(&mut self, folder: &Path, name: &str) -> Attempt<()> {
        let (third, second) = (json(&folder.join("zarr.json"))?, json(&folder.join(".zarray"))?);
        let attributes =
            if third.is_null() { json(&folder.join(".zattrs"))? } else { third["attributes"].clone() };
        if third["node_type"] == "array" || !second.is_null() {
            let (variable, array) = metadata::describe(folder, name, &third, &second, &attributes)?;
            self.arrays.push((variable, Some(array)));
        } else if !third.is_null() || folder.join(".zgroup").is_file() {
            let prefix = if name.is_empty() { String::new() } else { format!("{name}/") };
            let mut children: Vec<_> =
                std::fs::read_dir(folder)?.flatten().map(|entry| entry.file_name()).collect();
            children.sort();
            for child in children.iter().filter(|_| name.matches('/').count() < DEEPEST_GROUP) {
                let name = format!("{prefix}{}", child.to_string_lossy());
                if let Err(fault) = self.visit(&folder.join(child), &name) {
                    self.arrays.push((Variable::unusable(name, fault), None));
                }
            }
            self.groups.insert(prefix, metadata::attributes(&attributes));
        }
        Ok(())
    }
}

pub fn open(path: &Path) -> Attempt<Contents> {
    let mut found = Found::default();
    found.visit(path, "")?;
    if found.arrays.is_empty() {
        return Err("it is a folder, but not a Zarr store with arrays; name a file, or several with *".into());
    }
    let (variables, arrays): (_, Vec<Option<Array>>) = found.arrays.into_iter().unzip();
    Ok(Contents::new(variables, found.groups, arrays))
}

impl Reader for Vec<Option<Array>> {
    fn read(&self, number: usize, ranges: &[Range<usize>], part: Part) -> Attempt<ArrayD<f64>> {
        self[number].as_ref().ok_or("it holds no numbers")?.read(ranges, part)
    }
}
