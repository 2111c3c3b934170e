//! The entries of `score.baselines`: a name, a formula, a run, or a table that says more of one of those.

use toml::{Table, Value};

use super::document::Document;
use super::formula::Resolution;
use super::reader::{Reader, plain_word};
use super::shipped::ShippedClosure;
use super::terms::{self, Terms};
use crate::{Error, Result};

const KEY: &str = "score.baselines";
/// The classical ones, by their names in the configuration and in the results.
const CLASSICAL: [&str; 9] = [
    "leith",
    "tuned_leith",
    "tuned_smagorinsky",
    "tuned_hyperviscosity",
    "tuned_jansen_held",
    "dynamic_leith",
    "dynamic_smagorinsky",
    "none",
    "finer_hyperviscosity",
];
/// The usual ones with two layers.
const LAYERED: [&str; 4] = ["none", "tuned_hyperviscosity", "jansen_held_pyqg", "tuned_jansen_held_pyqg"];
const MOST: usize = 64;
/// A formula that is no longer than this is its own label.
const LONGEST_LABEL: usize = 32;

/// A closure that is scored as it is given, or with its first parameter tuned.
#[derive(Clone, Debug)]
pub struct GivenBaseline {
    pub key: String,
    /// That of a shipped closure, or "formula" or "run".
    pub name: &'static str,
    pub label: String,
    pub terms: Terms,
    pub is_tuned: bool,
}

pub fn read(reader: &mut Reader, resolution: Resolution) -> Result<(Vec<&'static str>, Vec<GivenBaseline>)> {
    // A formula can cost several times what a term does, so it has to answer to a finer grid.
    let is_usual = |&name: &&str| {
        name != "dynamic_smagorinsky" && (name != "finer_hyperviscosity" || reader.has(super::formula::KEY))
    };
    let usual: Vec<&str> = match reader.stratification.layers() {
        1 => CLASSICAL.into_iter().filter(is_usual).collect(),
        _ => LAYERED.into(),
    };
    let count = reader.default(KEY, usual).length(KEY);
    let is_list = reader.document.get(KEY).is_some_and(Value::is_array);
    reader.require(is_list, KEY, format!("expected a list, from {}", CLASSICAL.join(", ")))?;
    reader.require(count <= MOST, KEY, format!("the limit is {MOST} of them; use fewer"))?;
    let (mut named, mut given): (Vec<&str>, Vec<GivenBaseline>) = Default::default();
    for index in 0..count {
        let key = format!("{KEY}.{index}");
        if let Some(name) = CLASSICAL.into_iter().find(|name| {
            reader.document.get(&key).and_then(Value::as_str).map(plain_word).as_deref() == Some(name)
        }) {
            reader.document.insert(&key, name);
            named.push(name);
            continue;
        }
        let mut baseline = entry(reader, &key, resolution)?;
        let is_taken = |label: &str| {
            ["learned", "initial"].iter().chain(&CLASSICAL).any(|name| plain_word(label) == *name)
                || given.iter().any(|other| other.label == label)
        };
        if is_taken(&baseline.label) {
            baseline.label += if baseline.name == "run" { " (run)" } else { " (formula)" };
        }
        if is_taken(&baseline.label) {
            baseline.label += &format!(" {}", index + 1);
        }
        given.push(baseline);
    }
    Ok((CLASSICAL.into_iter().filter(|name| named.contains(name)).collect(), given))
}

/// Writes a lone word or text as the table that it stands for.
fn as_table(reader: &mut Reader, key: &str, text: &str) -> Result<()> {
    let word = plain_word(text);
    let shipped = ShippedClosure::ALL
        .iter()
        .find(|closure| [closure.name, closure.tuned_name].contains(&word.as_str()));
    let entries: Vec<(&str, Value)> = match shipped {
        Some(closure) => vec![("formula", closure.name.into()), ("tuned", (word != closure.name).into())],
        None if reader.folder.join(text).exists()
            || (reader.document.is_overridden(key) && std::path::Path::new(text).exists()) =>
        {
            vec![("file", text.into())]
        }
        None if text.contains(['(', '*']) || word.contains("omega") => vec![("formula", text.into())],
        None if text.contains(['/', '\\', '.']) => vec![("file", text.into())],
        None => {
            let names: Vec<&str> = CLASSICAL
                .into_iter()
                .chain(ShippedClosure::names().into_iter().filter(|name| !CLASSICAL.contains(name)))
                .collect();
            let expected = format!(
                "a run's folder, a formula, or one of {}",
                names.iter().map(|name| format!("\"{name}\"")).collect::<Vec<String>>().join(", ")
            );
            return Err(reader.mismatch(key, &expected));
        }
    };
    reader
        .document
        .insert(key, entries.into_iter().map(|(name, value)| (name.into(), value)).collect::<Table>());
    Ok(())
}

fn entry(reader: &mut Reader, key: &str, resolution: Resolution) -> Result<GivenBaseline> {
    if let Some(text) = reader.document.get(key).and_then(Value::as_str).map(String::from) {
        as_table(reader, key, &text)?;
    }
    reader.allow(key, &["formula", "parameters", "file", "name", "tuned"])?;
    let [formula, file, name, tuned] =
        ["formula", "file", "name", "tuned"].map(|name| format!("{key}.{name}"));
    reader.require(
        reader.has(&formula) != reader.has(&file),
        key,
        "give either a `formula` or the `file` of a run",
    )?;
    let is_tuned = reader.optional(&tuned, |reader, key| reader.flag(key))?.unwrap_or(false);
    let path = reader.optional(&file, terms::closure_path)?;
    let text = reader.optional(&formula, |reader, key| reader.text(key))?.unwrap_or_default();
    let shipped = ShippedClosure::named(&text);
    let (kind, usual_label) = match (shipped, &path) {
        (Some(closure), _) => {
            (if is_tuned { closure.tuned_name } else { closure.name }, closure.name.replace('_', " "))
        }
        (_, Some(path)) => (
            "run",
            path.parent()
                .and_then(|folder| folder.file_name())
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
        ),
        _ => ("formula", if text.trim().len() <= LONGEST_LABEL { text.trim() } else { "formula" }.into()),
    };
    let label = reader.optional(&name, |reader, key| reader.text(key))?;
    let label = label.unwrap_or(if is_tuned { format!("tuned {usual_label}") } else { usual_label });

    // Its keys are those of `[closure]`, so they are read as such.
    let mut own = Reader::new(Document::default(), reader.folder.clone());
    own.stratification = reader.stratification;
    let sources =
        ["formula", "parameters", "file"].map(|name| (format!("closure.{name}"), format!("{key}.{name}")));
    for (own_key, key) in
        sources.into_iter().chain([(terms::TRANSFER_KEY.into(), terms::TRANSFER_KEY.into())])
    {
        if let Some(value) = reader.document.get(&key) {
            own.document.insert(&own_key, value.clone());
        }
    }
    let place = reader.document.describe(key);
    let terms = terms::read(&mut own, resolution).map_err(|error| {
        let own_keys = ["formula", "parameters", "file"].into_iter();
        Error::Input(
            own_keys.fold(error.to_string(), |text, name| text.replace(&format!("closure.{name}"), name)),
        )
        .about(&place)
    })?;
    reader.warnings.extend(own.warnings.iter().map(|warning| format!("{place}: {warning}")));
    let first =
        terms.written.iter().flat_map(|written| &written.parameters).find(|definition| !definition.is_fixed);
    let is_scalable =
        !terms.list.is_empty() || first.is_some_and(|first| first.initial.iter().any(|&value| value != 0.0));
    reader.require(
        !is_tuned || is_scalable,
        &tuned,
        "tuning scales the first parameter that is not fixed; give it one that is not zero",
    )?;
    Ok(GivenBaseline {
        key: key.into(),
        name: kind,
        label: label.chars().filter(|letter| !letter.is_control()).collect(),
        terms,
        is_tuned,
    })
}
