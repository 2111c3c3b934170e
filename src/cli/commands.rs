//! What each command calls, and what it prints.

use std::fmt::Display;
use std::path::Path;

use crate::numeric::significant;
use crate::optimize::StopReason;
use crate::study::{self, CacheAction, Context, IfExists, Summary};
use crate::{Config, Error, Result, ShippedClosure};
use serde::Serialize;
use serde_json::json;

use super::arguments::{Arguments, CacheCommand, Command, Common};

/// What a command prints, in both forms.
#[derive(Default)]
pub struct Reply {
    pub json: serde_json::Value,
    pub text: String,
    /// Why the result, though whole, is not what was asked for.
    pub failure: Option<Error>,
}

/// `None` on the ranks that have nothing to print.
pub fn execute(
    Arguments { command, common }: &Arguments,
    load: &dyn Fn(&Path) -> Result<Config>,
    context: &Context,
) -> Result<Option<Reply>> {
    let is_leader = context.team.rank() == 0;
    match command {
        Command::Run { config, out, resume } => {
            let if_exists = if *resume { IfExists::Resume } else { common.if_exists() };
            let config = load(config)?;
            let Some(summary) = study::run(&config, out, if_exists, context)? else { return Ok(None) };
            let text = format!("{summary}\nThe report is {}\n", out.join("report.html").display());
            failed(&summary, text, require_feasible(&config, &summary))
        }
        Command::Check { config, out } => {
            let check = study::check(&load(config)?, out.as_deref(), common.if_exists(), context)?;
            if !is_leader {
                return Ok(None);
            }
            let cure = "use f64 and the discrete adjoint, shorten the duration, or choose a direction in [check] along which the derivative is not zero";
            let outcome = check.passed.then_some(()).ok_or_else(|| {
                Error::Failed(format!("|1 − κ| stays above check.tolerance = {:e}; {cure}", check.tolerance))
            });
            failed(&check, &check, outcome)
        }
        Command::Bench { config: Some(config), .. } => {
            let timings = study::bench_in_team(&load(config)?, context)?;
            if is_leader { reply(&timings, &timings) } else { Ok(None) }
        }
        // The other commands have nothing to share out.
        _ if !is_leader => Ok(None),
        Command::Simulate { config, out, control } => {
            let simulation =
                study::simulate(&load(config)?, control.as_deref(), out, common.if_exists(), context)?;
            reply(
                &simulation,
                format_args!("{simulation}\nThe report is {}\n", out.join("report.html").display()),
            )
        }
        Command::Score { config, control, out } => {
            let scoring = study::score(
                &load(config)?,
                control.as_deref(),
                out.as_deref(),
                common.if_exists(),
                context,
            )?;
            reply(&scoring, &scoring)
        }
        Command::Report { folders, out } => {
            let page = study::report(folders, out.as_deref())?.display().to_string();
            reply(&json!({ "report": page }), format_args!("The report is {page}\n"))
        }

        Command::Bench { config: None, grids, out } => {
            study::sweep(grids, out.as_deref(), common.if_exists(), context)
                .and_then(|sweep| reply(&sweep, &sweep))
        }
        Command::Init { name } => init(name.as_deref(), common),
        Command::Closures { name } => closures(name.as_deref()),
        Command::Devices => devices(),
        Command::Kernels { config, out, workgroup_memory } => {
            let kernels = study::kernels(
                &load(config)?,
                *workgroup_memory,
                out.as_deref(),
                common.if_exists(),
                context,
            )?;
            reply(&kernels, &kernels)
        }
        Command::Cache { action } => {
            let action = match action {
                None | Some(CacheCommand::List) => CacheAction::List,
                Some(CacheCommand::Cap { size }) => CacheAction::Cap(Some(*size)),
                Some(CacheCommand::Uncap) => CacheAction::Cap(None),
                Some(CacheCommand::Clear) => CacheAction::Clear,
            };
            study::cache(action, context).and_then(|cache| reply(&cache, &cache))
        }
    }
}

fn reply(value: &impl Serialize, text: impl Display) -> Result<Option<Reply>> {
    failed(value, text, Ok(()))
}

fn failed(value: &impl Serialize, text: impl Display, outcome: Result<()>) -> Result<Option<Reply>> {
    Ok(Some(Reply { json: json!(value), text: text.to_string(), failure: outcome.err() }))
}

fn require_feasible(config: &Config, summary: &Summary) -> Result<()> {
    if summary.stop_reason != StopReason::Unreachable {
        return Ok(());
    }
    let mut lines = vec!["the constraints are unreachable:".to_string()];
    for (named, found) in config.optimizer.constraints.iter().zip(&summary.constraints) {
        if found.violation > summary.constraint_tolerance {
            let [level, value] = [found.target, found.value].map(|number| significant(number, 6));
            lines.push(format!(
                "  {}: the {} has the level {level}, and the nearest value reached is {value}",
                named.key,
                found.label()
            ));
        }
    }
    lines
        .push("change those keys, widen the control's `min` and `max`, or start from another control".into());
    Err(Error::Failed(lines.join("\n")))
}

/// Each name, with the remark that its text starts with.
fn listed<'a>(files: impl Iterator<Item = (&'a str, &'a str)> + Clone) -> String {
    let width = files.clone().map(|(name, _)| name.len()).max().unwrap_or(0);
    let line = |(name, text): (&str, &str)| {
        format!("{name:width$} {}\n", text.lines().next().unwrap_or_default().trim_start_matches(['#', ' ']))
    };
    files.map(line).collect()
}

fn closures(name: Option<&str>) -> Result<Option<Reply>> {
    let Some(name) = name else {
        return reply(
            &ShippedClosure::names(),
            listed(ShippedClosure::ALL.iter().map(|closure| (closure.name, closure.text))),
        );
    };
    match ShippedClosure::named(name) {
        Some(ShippedClosure { name, text, .. }) => reply(&json!({ "name": name, "text": text }), text),
        None => Err(Error::Input(format!(
            "no closure is called {name}; choose from {}",
            ShippedClosure::names().join(", ")
        ))),
    }
}

fn init(name: Option<&str>, common: &Common) -> Result<Option<Reply>> {
    let names: Vec<&str> = Config::SHIPPED.iter().map(|(name, _)| *name).collect();
    let Some(name) = name.map(|name| name.trim_end_matches(".toml")) else {
        return reply(&names, listed(Config::SHIPPED.iter().copied()));
    };
    let Some((_, text)) = Config::SHIPPED.iter().find(|(shipped, _)| *shipped == name) else {
        return Err(Error::Input(format!(
            "no configuration is called {name}; choose from {}",
            names.join(", ")
        )));
    };
    let file = format!("{name}.toml");
    if !common.overwrite && std::fs::read(&file).is_ok_and(|present| present != text.as_bytes()) {
        return Err(Error::Input(format!(
            "{file} already exists and differs; move it away, or replace it with --overwrite"
        )));
    }
    std::fs::write(&file, text).map_err(|error| {
        Error::Failed(format!("cannot write {file}: {error}; change to a folder that you may write to"))
    })?;
    reply(
        &json!({ "file": file }),
        format_args!("Wrote {file}; next: tangentflow run {file} --out runs/{name}\n"),
    )
}

fn devices() -> Result<Option<Reply>> {
    let adapters = crate::adapters();
    let chosen = adapters.iter().find(|adapter| !adapter.is_software);
    let mut text = if adapters.is_empty() { "No GPU adapter was found.\n".into() } else { String::new() };
    for adapter in &adapters {
        let (kind, f64) = (
            if adapter.is_software { "software" } else { "hardware" },
            if adapter.f64 { "f64" } else { "no f64" },
        );
        text += &format!("{}  {}  ({}, {kind}, {f64})\n", adapter.index, adapter.name, adapter.api);
    }
    text += &chosen.map_or_else(
        || "auto: the CPU, as there is no hardware GPU\n".into(),
        |adapter| format!("auto: {} where a short probe finds it faster, else the CPU\n", adapter.name),
    );
    text.extend(crate::gpu::unseen_gpu().map(|warning| warning + "\n"));
    reply(&json!({ "adapters": adapters, "auto": chosen.map_or("cpu", |adapter| &adapter.name) }), text)
}
