//! `[dns]`, `[target]` and `[windows]`: where a closure's target comes from, and how it is cut up.

use super::closure::{ClosureConfig, DnsConfig, Start, TargetConfig, Windows};
use super::flow;
use super::reader::{Reader, Sign};
use crate::io::field::Purpose;
use crate::numeric::brief;
use crate::{Result, limits};

pub const GRIDS: std::ops::RangeInclusive<usize> = limits::SMALLEST_GRID..=limits::LARGEST_GRID;
const OVERLAP_KEY: &str = "windows.overlap";

/// A length of time, to the nearest LES step.
pub fn steps_in(reader: &Reader, key: &str, dt: f64) -> Result<usize> {
    let steps = (reader.number(key, Sign::NotNegative)? / dt).round();
    reader.require(
        steps <= limits::STEPS as f64,
        key,
        format!("this is {steps:.3e} steps, and the limit is {}; shorten it, or raise les.dt", limits::STEPS),
    )?;
    Ok(steps as usize)
}

pub fn target(reader: &mut Reader, cutoff: usize, dt: f64) -> Result<TargetConfig> {
    if reader.has("target") {
        for key in ["dns", "windows.snapshots"] {
            reader.require(
                !reader.has(key),
                key,
                "[target] takes the place of a DNS; keep one of the two",
            )?;
        }
        let interval =
            reader.optional("target.interval", |reader, key| reader.number(key, Sign::Positive))?;
        return Ok(TargetConfig::Series {
            source: reader
                .field_source("target.snapshots", Purpose::Series { has_interval: interval.is_some() })?,
            interval,
        });
    }
    let grid = reader.count("dns.grid", GRIDS)?;
    let truncation = flow::truncation(reader, "dns", grid, None)?;
    let (key, least) =
        if reader.has("dns.modes") { ("dns.modes", cutoff - 1) } else { ("dns.grid", 3 * cutoff) };
    reader.require(
        truncation.modes >= cutoff,
        key,
        format!("the DNS must resolve les.cutoff; raise it above {least}"),
    )?;
    let stride = reader.multiple(dt, "les.dt", "dns.dt", limits::STEPS / 100)?;
    let start = if reader.has("windows.snapshots") {
        reader.require(
            !reader.has("dns.initial"),
            "dns.initial",
            "windows.snapshots gives the initial fields; keep one of the two",
        )?;
        Start::Snapshots(reader.field_source("windows.snapshots", Purpose::Samples)?)
    } else if reader.has("dns.initial") {
        Start::Fields(reader.state("dns.initial")?)
    } else {
        Start::Seed(reader.default("dns.seed", 1).integer("dns.seed", 0..=i64::MAX)? as u64)
    };
    const KEY: &str = "dns.realisations";
    let realisations = reader.default(KEY, 1).count(KEY, 1..=limits::WINDOWS)?;
    reader.require(
        realisations == 1 || matches!(start, Start::Seed(_)),
        KEY,
        "realisations differ by their seeds, and here the initial fields are given; remove this key, or use dns.seed",
    )?;
    Ok(TargetConfig::Dns(DnsConfig {
        is_single: reader
            .default("dns.precision", "same")
            .choice("dns.precision", &[("same", false), ("f32", true)])?,
        realisations,
        grid,
        truncation,
        stride,
        start,
        amplitude: reader.default("dns.amplitude", 1.0).number("dns.amplitude", Sign::Positive)?,
        spin_up: steps_in(reader.default("dns.spin_up", 0.0), "dns.spin_up", dt)?,
    }))
}

pub fn windows(reader: &mut Reader, steps: usize, dt: f64) -> Result<Windows> {
    let mut counts = [0; 3];
    for (count, (key, fewest)) in
        counts.iter_mut().zip([("windows.training", 1), ("windows.validation", 0), ("windows.test", 0)])
    {
        *count = reader.default(key, fewest as i64).count(key, fewest..=limits::WINDOWS)?;
    }
    let gap = steps_in(reader.default("windows.gap", 0.0), "windows.gap", dt)?;
    // Without the key its length follows the windows', so it is not written back.
    let usual = if counts[2] > 0 { 10 } else { usize::from(counts == [1, 0, 0]) };
    let free_run = steps
        * reader
            .optional("windows.free_run", |reader, key| reader.count(key, 0..=limits::WINDOWS))?
            .unwrap_or(usual);
    reader.require(
        free_run <= 10 * limits::STEPS,
        "windows.free_run",
        format!("the limit is {} steps; lower it", 10 * limits::STEPS),
    )?;
    let overlap = steps_in(reader.default(OVERLAP_KEY, 0.0), OVERLAP_KEY, dt)?;
    Ok(Windows { counts, gap, overlap, free_run })
}

/// Windows that overlap are put together from pieces, each as long as the time from one start to the next.
pub fn require_whole_pieces(reader: &Reader, config: &ClosureConfig) -> Result<()> {
    let Windows { gap, overlap, .. } = config.windows;
    if overlap == 0 {
        return Ok(());
    }
    reader.require(gap == 0, OVERLAP_KEY, "windows.gap keeps the windows apart; keep one of the two")?;
    reader.require(
        !reader.has("windows.snapshots"),
        OVERLAP_KEY,
        "each window starts from its own snapshot; remove this key",
    )?;
    let (piece, every) = (config.steps.saturating_sub(overlap), config.compared_every().unwrap_or(1));
    reader.require(
        config.steps.is_multiple_of(piece) && piece.is_multiple_of(every),
        OVERLAP_KEY,
        format!(
            "the time from one start to the next must go into flow.duration a whole number of times, and be a multiple of objective.every; {} would do",
            brief((config.steps - every) as f64 * config.dt)
        ),
    )
}
