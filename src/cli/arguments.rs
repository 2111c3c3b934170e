//! The command line.

use std::path::PathBuf;

use crate::study::{Context, IfExists};
use crate::{Backend, Fft, Hardware, Monitor, Precision, Team};
use clap::{Args, Parser, Subcommand};

/// PDE-constrained optimisation with constraints on the state.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 done, 1 the computation failed, 2 bad input, 130 interrupted with its state saved."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten, next_help_heading = "Common options")]
    pub common: Common,
}

/// The common options by themselves.
#[derive(Parser)]
#[command(no_binary_name = true)]
pub struct Options {
    #[command(flatten)]
    pub common: Common,
}

#[derive(Subcommand)]
pub enum Command {
    /// Optimise
    Run {
        /// A TOML file; `init` writes examples
        config: PathBuf,
        /// The folder for the results
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// Continue the run in DIR, or start it if there is none
        #[arg(long, conflicts_with = "overwrite")]
        resume: bool,
    },
    /// Test the gradient and each normal against finite differences
    Check {
        /// A TOML file
        config: PathBuf,
        /// Also draw |1 − κ| against ε there
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
    },
    /// Solve forward only
    Simulate {
        /// A TOML file
        config: PathBuf,
        /// The folder for the results
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// A run's folder, closure.json or control.csv, in place of the initial control
        #[arg(long, value_name = "FILE")]
        control: Option<PathBuf>,
    },
    /// Score a closure against the DNS, beside the classical ones
    Score {
        /// A TOML file, which may describe another flow than the closure was learned on
        config: PathBuf,
        /// A run's folder, closure.json or control.csv, in place of the initial closure
        #[arg(long, value_name = "FILE")]
        control: Option<PathBuf>,
        /// Also write a report there
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
    },
    /// Draw one run again, or several over each other
    Report {
        /// Folders written by run, simulate or check
        #[arg(required = true, value_name = "DIR")]
        folders: Vec<PathBuf>,
        /// Where to draw; needed for several runs
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
    },
    /// Time one configuration or, without one, the CPU against the GPU over grids and precisions
    Bench {
        /// A TOML file
        config: Option<PathBuf>,
        /// The grids of the comparison
        #[arg(long, value_delimiter = ',', default_value = "64,128,256,512,1024", conflicts_with = "config")]
        grids: Vec<usize>,
        /// Also write the comparison and its plot there
        #[arg(long, value_name = "DIR", conflicts_with = "config")]
        out: Option<PathBuf>,
    },
    /// Write one of the shipped configurations into the current folder, or list them
    Init {
        /// Such as closure-first
        name: Option<String>,
    },
    /// Print one of the shipped closures as a formula, or list them
    Closures {
        /// Such as leith
        name: Option<String>,
    },
    /// List the GPU adapters, and what `auto` would choose
    Devices,
    /// List the GPU kernels of a configuration
    Kernels {
        /// A TOML file
        config: PathBuf,
        /// Also write each there, as WGSL and as SPIR-V
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// Plan them for a card with this much, as in 64KiB
        #[arg(long, value_name = "SIZE", value_parser = size)]
        workgroup_memory: Option<u64>,
    },
    /// List, cap or clear the cache of DNS results
    Cache {
        #[command(subcommand)]
        action: Option<CacheCommand>,
    },
}

#[derive(Subcommand)]
pub enum CacheCommand {
    /// List its files [default]
    List,
    /// Keep it within SIZE from now on, by removing what has gone unused for longest
    Cap {
        /// As in 20GiB
        #[arg(value_parser = size)]
        size: u64,
    },
    /// Lift the cap
    Uncap,
    /// Remove its files
    Clear,
}

#[derive(Args)]
pub struct Common {
    /// Where the solvers run
    #[arg(long, global = true, value_enum, default_value_t, hide_possible_values = false)]
    backend: Backend,
    /// An adapter, as listed by `devices`
    #[arg(long, global = true, value_name = "NAME_OR_INDEX")]
    device: Option<String>,
    /// [default: f64 wherever the device has it]
    #[arg(long, global = true, value_enum)]
    precision: Option<Precision>,
    /// CPU threads [default: one for each core]
    #[arg(long, global = true, value_name = "N")]
    threads: Option<usize>,
    /// The GPU's transform [default: wgsl wherever it covers the grid]
    #[arg(long, global = true, value_enum)]
    fft: Option<Fft>,
    /// The budget for stored states, as in 512MiB [default: half of a card's memory, or 2GiB]
    #[arg(long, global = true, value_name = "SIZE", value_parser = size)]
    memory: Option<u64>,
    /// Keep the GPU within the limits that WebGPU promises on every device
    #[arg(long, global = true)]
    portable: bool,
    /// Change a key of the configuration; the value is TOML, or else a string
    #[arg(long = "set", global = true, value_name = "section.key=VALUE")]
    pub overrides: Vec<String>,
    /// Where DNS results are kept [default: $TANGENTFLOW_CACHE, or the user's cache folder]
    #[arg(long, global = true, value_name = "DIR")]
    pub cache: Option<PathBuf>,
    /// Replace earlier results
    #[arg(long, global = true)]
    pub overwrite: bool,
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Show no progress or notes; warnings still appear
    #[arg(long, short, global = true)]
    pub quiet: bool,
}

fn size(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let unit = unit.to_lowercase();
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|prefix| ["", "b", "ib"].iter().any(|suffix| unit == format!("{prefix}{suffix}")));
    // As for Slurm, a bare M or G is binary.
    let base: f64 = if unit.len() == 2 { 1000.0 } else { 1024.0 };
    let bytes =
        number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * base.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0 && bytes.is_finite())
        .map(|bytes| bytes as u64)
        .ok_or_else(|| "write a size such as 512MiB or 4GB".into())
}

impl Common {
    pub fn context<'a>(&self, monitor: &'a dyn Monitor, team: &'a dyn Team) -> Context<'a> {
        let mut hardware = Hardware::default().on(self.backend);
        hardware.device = self.device.clone();
        hardware.precision = self.precision;
        hardware.threads = self.threads;
        hardware.fft = self.fft;
        hardware.memory = self.memory;
        hardware.is_portable = self.portable;
        Context {
            hardware,
            cache: self.cache.clone().unwrap_or_else(|| Context::default().cache),
            monitor,
            team,
        }
    }

    pub fn if_exists(&self) -> IfExists {
        if self.overwrite { IfExists::Overwrite } else { IfExists::Refuse }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_are_read_in_either_convention() {
        for (text, bytes) in
            [("512MiB", 512 << 20), ("1.5 kB", 1500), ("2G", 2 << 30), ("4096", 4096), ("7b", 7)]
        {
            assert_eq!(super::size(text), Ok(bytes));
        }
        assert!(["", "lots", "-1GB", "3 parsecs", "inf"].iter().all(|text| super::size(text).is_err()));
    }
}
