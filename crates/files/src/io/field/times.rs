//! The times of snapshots: along a dimension, beside the field, or in the names of the files.

use std::path::PathBuf;

use super::choice::step_in;
use super::variable::{Attributes, Contents, Variable};
use crate::Result;
use crate::error::refuse;
use crate::io::calendar::{cf_epoch, seconds_in};

const NAMES: [&str; 6] = ["time", "t", "Time", "sim_time", "TIME", "times"];

/// A time in the flow's units. The epoch is kept apart, so that short intervals keep their digits.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    /// As [`cf_epoch`] gives it, and the seconds in the flow's unit.
    epoch: [f64; 2],
    unit: f64,
    elapsed: f64,
}

impl Moment {
    fn plain(elapsed: f64) -> Self {
        Self { epoch: [0.0; 2], unit: 1.0, elapsed }
    }

    pub fn since(self, earlier: Self) -> f64 {
        let seconds = (self.epoch[0] - earlier.epoch[0]) + (self.epoch[1] - earlier.epoch[1]);
        seconds / self.unit + (self.elapsed - earlier.elapsed)
    }

    /// From its own epoch.
    pub fn elapsed(self) -> f64 {
        self.elapsed
    }
}

/// `values` in the CF units of these `attributes`. The flow's unit has `time_unit` seconds.
pub fn moments(values: &[f64], attributes: &Attributes, time_unit: f64) -> Result<Vec<Moment>> {
    let units = attributes.text("units");
    let (unit, epoch) =
        units.split_once(" since ").map_or((units.as_str(), None), |(unit, epoch)| (unit, Some(epoch)));
    let scale = seconds_in(unit).map(|seconds| seconds / time_unit);
    let start = epoch.map(|epoch| cf_epoch(epoch, &attributes.text("calendar")));
    if start.is_some_and(|start| start.is_none() || scale.is_none()) {
        refuse!(
            "its times are in \"{units}\", which has no fixed length or no readable date; set target.interval to the time between snapshots"
        );
    }
    let epoch = start.flatten().unwrap_or_default();
    // Dividing is exact where multiplying by 0.001 is not.
    let convert = |value: f64| {
        scale.map_or(value, |scale| if scale < 1.0 { value / (1.0 / scale) } else { value * scale })
    };
    Ok(values.iter().map(|&value| Moment { epoch, unit: time_unit, elapsed: convert(value) }).collect())
}

/// The time of a variable that has no time axis.
pub fn beside(contents: &Contents, variable: &Variable, time_unit: f64) -> Result<Option<Moment>> {
    if let Some(time) = NAMES.iter().find_map(|name| variable.attributes.number(name)) {
        return Ok(Some(Moment::plain(time)));
    }
    // Julia's programs keep snapshots/t/120 beside snapshots/zeta/120. Above its step, a time is not a step's own.
    let depth = step_in(&variable.name).map_or(0, |(place, _)| place + 1);
    let parent = variable.folders().nth(1).filter(|_| depth == variable.name.split('/').count());
    let twins =
        parent.into_iter().flat_map(|parent| NAMES.map(|name| (format!("{parent}{name}/"), variable.leaf())));
    let own = variable
        .folders()
        .filter(|folder| folder.matches('/').count() >= depth)
        .flat_map(|folder| NAMES.map(|name| (folder.to_string(), name)));
    for (folder, name) in twins.chain(own) {
        if let Some(time) = contents.scalar(&folder, name) {
            return match contents.get(&format!("{folder}{name}")) {
                Some(holder) => Ok(moments(&[time], &holder.attributes, time_unit)?.pop()),
                None => Ok(Some(Moment::plain(time))),
            };
        }
    }
    Ok(None)
}

/// The number in which names differ, and the text before it. A decimal point may be written p.
fn numbers_in(names: &[String]) -> Option<(String, Vec<String>)> {
    let common = names[0]
        .char_indices()
        .map(|(place, _)| place)
        .take_while(|&place| names.iter().all(|name| name.starts_with(&names[0][..place])))
        .last()?;
    let bytes = names[0].as_bytes();
    let is_inside = |place: usize| {
        bytes[place].is_ascii_digit()
            || (b".p".contains(&bytes[place]) && place > 0 && bytes[place - 1].is_ascii_digit())
    };
    let start = (0..common).rev().take_while(|&place| is_inside(place)).last().unwrap_or(common);
    let number = |name: &String| {
        let rest = name[start..].replace('p', ".");
        let is_number = |text: &&str| {
            text.starts_with(|first: char| first.is_ascii_digit())
                && !text.ends_with('.')
                && text.parse::<f64>().is_ok()
        };
        (1..=rest.len()).rev().filter_map(|end| rest.get(..end)).find(is_number).map(String::from)
    };
    Some((names[0][..start].to_lowercase(), names.iter().map(number).collect::<Option<_>>()?))
}

/// Puts `files` in the order of the decimal numbers in their names, and returns those if they are times.
pub fn order_by_name(files: &mut Vec<PathBuf>) -> Option<Vec<Moment>> {
    let names: Vec<String> = files.iter().map(|path| path.to_string_lossy().into()).collect();
    let (before, texts) = (files.len() > 1).then(|| numbers_in(&names)).flatten()?;
    let mut numbered: Vec<(f64, PathBuf)> =
        texts.iter().filter_map(|text| text.parse().ok()).zip(files.clone()).collect();
    numbered.sort_by(|a, b| a.0.total_cmp(&b.0));
    let word =
        before.trim_end_matches(['_', '-', '=']).rsplit(|letter: char| !letter.is_alphabetic()).next()?;
    let gaps: Vec<f64> = numbered.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    let is_marked = ["t", "time"].contains(&word);
    // run1.9 comes before run1.10.
    let is_version =
        before.ends_with(char::is_alphabetic) && gaps.iter().any(|gap| (gap / gaps[0] - 1.0).abs() > 1e-6);
    if gaps.contains(&0.0) || (is_version && !is_marked) {
        return None;
    }
    // w_t0003 may count steps.
    let are_times =
        is_marked && (before.ends_with('=') || texts.iter().any(|text| text.contains(['.', 'e', 'E'])));
    let times = numbered.iter().map(|&(elapsed, _)| Moment::plain(elapsed)).collect();
    *files = numbered.into_iter().map(|(_, path)| path).collect();
    are_times.then_some(times)
}
