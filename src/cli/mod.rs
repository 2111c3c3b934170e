//! Arguments, progress, signals and exit codes: the command, for its own binary and for Python. This is
//! not a stable interface.

mod arguments;
mod commands;
mod ranks;
mod status;
mod terminal;

use std::ffi::OsString;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::OnceLock;

use crate::study::Model;
use crate::{Alone, Config, Error, Monitor, Result, Team};
use clap::Parser;

use self::arguments::{Arguments, Command, Options};
pub use self::commands::Reply;
pub use self::status::FAILED;
use self::status::{BAD_INPUT, INTERRUPTED};
use self::terminal::{Terminal, log};

/// The library turns the panics of other crates' file readers into errors, so a panic is only
/// shown if it reaches us.
static PANIC: OnceLock<String> = OnceLock::new();

/// Returns the exit status.
pub fn main(arguments: Vec<OsString>) -> u8 {
    let arguments = Arguments::parse_from(arguments);
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // Mesa looks for a display, and complains on standard error if this is unset.
        // SAFETY: no other thread exists yet.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", "/nonexistent") };
    }
    std::panic::set_hook(Box::new(|panic| drop(PANIC.set(panic.to_string()))));
    ranks::in_team(|team| execute(&arguments, team))
}

fn parse<T: Parser>(arguments: &[String]) -> Result<T> {
    let complaint = |error: clap::Error| {
        let text = error.to_string();
        text.split("\n\n")
            .next()
            .unwrap_or_default()
            .trim_start_matches("error: ")
            .split_whitespace()
            .collect::<Vec<&str>>()
            .join(" ")
    };
    T::try_parse_from(arguments).map_err(|error| Error::Input(complaint(error)))
}

/// Runs a command in this process, without printing. A configuration's `text` takes the place of its file.
pub fn call(arguments: &[String], text: Option<&str>, monitor: &dyn Monitor) -> Result<Reply> {
    let arguments: Arguments = parse(arguments)?;
    let overrides = &arguments.common.overrides;
    let load = |path: &Path| match text {
        Some(text) => Config::parse(text, "".as_ref(), overrides),
        None => Config::load(path, overrides),
    };
    commands::execute(&arguments, &load, &arguments.common.context(monitor, &Alone))
        .map(Option::unwrap_or_default)
}

/// The model of the configuration at `path`, or of its `text` with paths from that folder, under the
/// `options` that all commands share.
pub fn model(
    path: &Path,
    text: Option<&str>,
    control: Option<&Path>,
    options: &[String],
    monitor: &dyn Monitor,
) -> Result<Model> {
    let Options { common } = parse(options)?;
    let config = match text {
        Some(text) => Config::parse_model(text, path, &common.overrides),
        None => Config::load_model(path, &common.overrides),
    }?;
    Model::new(&config, control, &common.context(monitor, &Alone))
}

fn print(reply: Reply, is_json: bool) -> Result<()> {
    let mut output = std::io::stdout().lock();
    let written =
        if is_json { writeln!(output, "{:#}", reply.json) } else { write!(output, "{}", reply.text) };
    match written.and_then(|()| output.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::Failed(format!("cannot write to standard output: {error}")))
        }
        _ => reply.failure.map_or(Ok(()), Err),
    }
}

fn execute(arguments: &Arguments, team: &dyn Team) -> u8 {
    terminal::catch_signals();
    let terminal = Terminal::new(arguments.common.quiet, team.rank() == 0);
    let load = |path: &Path| Config::load(path, &arguments.common.overrides);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let reply = commands::execute(arguments, &load, &arguments.common.context(&terminal, team))?;
        reply.map_or(Ok(()), |reply| print(reply, arguments.common.json))
    }));
    terminal.clear();
    let (status, message) = match outcome {
        Ok(Ok(())) => return 0,
        Ok(Err(Error::Interrupted)) if matches!(arguments.command, Command::Run { .. }) => {
            (INTERRUPTED, "interrupted; the state is saved, and --resume continues from it".into())
        }
        Ok(Err(Error::Interrupted)) => (INTERRUPTED, "interrupted".into()),
        Ok(Err(error)) => {
            (if matches!(error, Error::Input(_)) { BAD_INPUT } else { FAILED }, format!("error: {error}"))
        }
        Err(_) => (
            FAILED,
            format!(
                "internal error, please report it; saved results are intact: {}",
                PANIC.get().map_or("", String::as_str)
            ),
        ),
    };
    log(&if team.size() > 1 { format!("rank {}: {message}", team.rank()) } else { message });
    status
}
