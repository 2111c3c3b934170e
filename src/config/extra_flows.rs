//! `[[extra_flow]]`: more flows to train the same closure on. Each is the configuration again, with some keys changed.

use toml::Value;

use super::closure::{ClosureConfig, EXTRA_FLOW_KEY as KEY, ExtraFlow};
use super::closure_keys;
use super::optimizer::{Level, OptimizerConfig};
use super::reader::Reader;
use crate::Result;

const MOST: usize = 32;
/// The keys of `[flow]` in which flows may differ.
const FLOW_KEYS: [&str; 8] =
    ["viscosity", "drag", "beta", "forcing", "random_forcing", "hyperviscosity", "mean_flow", "topography"];

pub fn read(
    reader: &mut Reader,
    first: &ClosureConfig,
    optimizer: &OptimizerConfig,
) -> Result<Vec<ExtraFlow>> {
    let sections = reader.tables(KEY, MOST)?;
    if !sections.is_empty() {
        reader.require(
            first.correction.rounds == 0,
            "correction",
            format!("this calibrates on one flow; remove it, or [[{KEY}]]"),
        )?;
        let is_relative =
            optimizer.constraints.iter().all(|constraint| !matches!(constraint.level, Level::Number(_)));
        reader.require(
            is_relative,
            "constraint",
            format!(
                "a number is no level for several flows; use \"target\" or \"initial\", or remove [[{KEY}]]"
            ),
        )?;
    }
    sections.iter().enumerate().map(|(index, section)| flow(reader, section, index)).collect()
}

fn flow(reader: &mut Reader, section: &str, index: usize) -> Result<ExtraFlow> {
    reader.allow(section, &[&["name", "dns", "target"], &FLOW_KEYS[..]].concat())?;
    let name = reader.optional(&format!("{section}.name"), |reader, key| reader.text(key))?;
    // Each key that it sets, and the key of the configuration that this replaces.
    let mut changes: Vec<(String, String)> =
        FLOW_KEYS.map(|name| (format!("{section}.{name}"), format!("flow.{name}"))).into();
    let mut own = Reader::new(reader.document.clone(), reader.folder.clone());
    own.document.remove(KEY);
    for (source, other) in [("dns", "target"), ("target", "dns")] {
        let key = format!("{section}.{source}");
        let Some(table) = reader.document.get(&key) else { continue };
        let names = table
            .as_table()
            .ok_or_else(|| reader.mismatch(&key, &format!("a table with keys of [{source}]")))?;
        changes.extend(names.keys().map(|name| (format!("{key}.{name}"), format!("{source}.{name}"))));
        own.document.remove(other);
        if names.contains_key("seed") {
            own.document.remove("dns.initial");
        }
    }
    changes.retain(|(key, _)| reader.has(key));
    reader.require(
        !changes.is_empty(),
        section,
        "it is the same as [flow]; give the keys in which it differs",
    )?;
    let has_own_series = reader.has(&format!("{section}.target")) || !own.has("target");
    reader.require(
        has_own_series,
        section,
        "the series in [target] is of the first flow; give this one a `target` or a `dns` of its own",
    )?;
    for (key, replaced) in &changes {
        own.document.adopt(replaced, &reader.document, key);
    }
    let (config, _) =
        closure_keys::read(&mut own).map_err(|error| error.about(reader.document.describe(section)))?;
    // Its paths are now absolute, and its files are inputs of the job.
    for (key, replaced) in &changes {
        reader.document.insert(key, own.document.get(replaced).cloned().unwrap_or(Value::Boolean(false)));
        let files = own.files.iter().filter_map(|(file, paths)| {
            Some((format!("{key}{}", file.strip_prefix(replaced.as_str())?), paths.clone()))
        });
        reader.files.extend(files);
    }
    let name = name.unwrap_or(format!("flow {}", index + 2));
    Ok(ExtraFlow { name: name.chars().filter(|letter| !letter.is_control()).collect(), config })
}
