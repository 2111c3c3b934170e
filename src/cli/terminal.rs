//! Progress on standard error: bars on a terminal, log lines elsewhere.

use std::collections::HashSet;
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::Monitor;
use indicatif::{ProgressBar, ProgressStyle};

const LOG_EVERY: Duration = Duration::from_secs(5);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

#[derive(Default)]
struct Screen {
    task: String,
    bar: Option<ProgressBar>,
    logged: Option<Instant>,
    /// A file that is read twice should not be remarked on twice.
    said: HashSet<String>,
}

pub struct Terminal {
    shows_progress: bool,
    shows_warnings: bool,
    screen: Mutex<Screen>,
}

/// Ctrl-C and SIGTERM ask the job to stop. A second one ends it at once, which the atomic writes allow.
pub fn catch_signals() {
    let on_signal = || {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(super::status::INTERRUPTED.into());
        }
    };
    // Without a handler a signal still ends the job, and the last saved state stands.
    keeping_ignored_signals(|| drop(ctrlc::set_handler(on_signal)));
}

/// `nohup` and a shell's `&` ignore signals on the job's behalf, which a handler must not undo.
#[cfg(unix)]
fn keeping_ignored_signals(set_handler: impl FnOnce()) {
    let is_ignored = |&signal: &libc::c_int| {
        // SAFETY: without a new action, this only reads the present one into a plain C struct.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action) == 0
                && action.sa_sigaction == libc::SIG_IGN
        }
    };
    let ignored: Vec<_> =
        [libc::SIGHUP, libc::SIGINT, libc::SIGTERM].into_iter().filter(is_ignored).collect();
    set_handler();
    for signal in ignored {
        // SAFETY: ignoring a signal runs no code.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
}

#[cfg(not(unix))]
fn keeping_ignored_signals(set_handler: impl FnOnce()) {
    set_handler();
}

/// Standard error may be closed, which is no reason to stop.
pub fn log(line: &str) {
    writeln!(std::io::stderr(), "{line}").ok();
}

impl Terminal {
    pub fn new(is_quiet: bool, is_leader: bool) -> Self {
        Self { shows_progress: is_leader && !is_quiet, shows_warnings: is_leader, screen: Mutex::default() }
    }

    fn screen(&self) -> MutexGuard<'_, Screen> {
        self.screen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn say(&self, line: String) {
        let mut screen = self.screen();
        if screen.said.insert(line.clone()) {
            screen.bar.as_ref().map_or_else(|| log(&line), |bar| bar.suspend(|| log(&line)));
        }
    }

    pub fn clear(&self) {
        self.screen().bar.take().iter().for_each(ProgressBar::finish_and_clear);
    }
}

impl Monitor for Terminal {
    fn note(&self, message: &str) {
        if self.shows_progress {
            self.say(message.into());
        }
    }

    fn warn(&self, message: &str) {
        if self.shows_warnings {
            self.say(format!("warning: {message}"));
        }
    }

    fn progress(&self, task: &str, done: usize, total: usize, detail: &str) {
        if !self.shows_progress {
            return;
        }
        let mut screen = self.screen();
        if screen.task != task || done >= total {
            screen.bar.take().iter().for_each(ProgressBar::finish_and_clear);
            (screen.task, screen.logged) = (task.into(), None);
        }
        if std::io::stderr().is_terminal() && done < total {
            let bar = screen.bar.get_or_insert_with(|| {
                let style = ProgressStyle::with_template(
                    "{prefix} {bar:24} {pos}/{len} {elapsed} (left {eta}) {wide_msg}",
                )
                .unwrap_or_else(|_| ProgressStyle::default_bar());
                let bar = ProgressBar::new(total as u64)
                    .with_style(style)
                    .with_prefix(task.to_string())
                    .with_position(done as u64);
                bar.reset_eta();
                bar.enable_steady_tick(Duration::from_millis(500));
                bar
            });
            bar.set_position(done as u64);
            bar.set_message(detail.to_string());
        } else if screen.logged.is_none_or(|logged| logged.elapsed() >= LOG_EVERY) {
            log(format!("{task} {done}/{total}  {detail}").trim_end());
            screen.logged = Some(Instant::now());
        }
    }

    fn interrupted(&self) -> bool {
        INTERRUPTED.load(Ordering::Relaxed)
    }
}
