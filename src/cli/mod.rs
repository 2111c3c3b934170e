//! Arguments, progress, signals and exit codes.

mod allocator;
mod arguments;
mod commands;
mod ranks;
mod status;
mod terminal;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;
use std::sync::OnceLock;

use clap::Parser;
use tangentflow::study::Context;
use tangentflow::{Error, Team};

use self::arguments::{Arguments, Command};
use self::status::{BAD_INPUT, FAILED, INTERRUPTED};
use self::terminal::{Terminal, log};

/// The library turns the panics of other crates' file readers into errors, so a panic is only
/// shown if it reaches us.
static PANIC: OnceLock<String> = OnceLock::new();

pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // Mesa looks for a display, and complains on standard error if this is unset.
        // SAFETY: no other thread exists yet.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", "/nonexistent") };
    }
    std::panic::set_hook(Box::new(|panic| drop(PANIC.set(panic.to_string()))));
    ranks::in_team(|team| execute(&arguments, team)).into()
}

fn execute(arguments: &Arguments, team: &dyn Team) -> u8 {
    terminal::catch_signals();
    let terminal = Terminal::new(arguments.common.quiet, team.rank() == 0);
    let mut context = Context::default();
    (context.hardware, context.monitor, context.team) = (arguments.common.hardware(), &terminal, team);
    context.cache = arguments.common.cache.clone().unwrap_or(context.cache);
    let outcome = catch_unwind(AssertUnwindSafe(|| commands::execute(arguments, &context)));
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
