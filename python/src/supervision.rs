//! Runs a job on a thread of its own. The caller's thread lets go of the GIL, hands the job's messages
//! to Python, and watches for Ctrl-C, which Python only shows to its main thread.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use pyo3::prelude::*;
use tangentflow::{Error, Monitor, Result};

use crate::errors::exception;

const POLL: Duration = Duration::from_millis(50);
/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

enum Message {
    Note(String),
    Warning(String),
    Progress(String, usize, usize, String),
}

struct Relay<'a> {
    messages: Sender<Message>,
    stop: &'a AtomicBool,
}

impl Monitor for Relay<'_> {
    fn note(&self, message: &str) {
        self.messages.send(Message::Note(message.into())).ok();
    }

    fn warn(&self, message: &str) {
        self.messages.send(Message::Warning(message.into())).ok();
    }

    fn progress(&self, task: &str, done: usize, total: usize, detail: &str) {
        self.messages.send(Message::Progress(task.into(), done, total, detail.into())).ok();
    }

    fn interrupted(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

fn deliver(listener: &Bound<PyAny>, message: Message) -> PyResult<()> {
    match message {
        Message::Note(text) => listener.call_method1("note", (text,)),
        Message::Warning(text) => listener.call_method1("warn", (text,)),
        Message::Progress(task, done, total, detail) => {
            listener.call_method1("progress", (task, done, total, detail))
        }
    }
    .map(drop)
}

/// A forked process inherits rayon's global pool without its threads, and would wait for them for ever.
fn with_live_threads<T: Send>(job: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    static FIRST_PROCESS: OnceLock<u32> = OnceLock::new();
    if *FIRST_PROCESS.get_or_init(std::process::id) == std::process::id() {
        return job();
    }
    let pool = rayon::ThreadPoolBuilder::new().stack_size(STACK_BYTES).build();
    pool.map_err(|error| Error::Failed(format!("cannot start threads: {error}")))?.install(job)
}

/// An exception on the Python side stops the job, which saves its state first, and is then raised as itself.
pub fn supervise<T: Send>(
    python: Python,
    listener: &Bound<PyAny>,
    job: impl FnOnce(&dyn Monitor) -> Result<T> + Send,
) -> PyResult<T> {
    let (stop, (messages, mut inbox)) = (AtomicBool::new(false), mpsc::channel());
    let relay = Relay { messages, stop: &stop };
    std::thread::scope(|scope| {
        let worker = std::thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, move || with_live_threads(move || job(&relay)))?;
        let mut raised: PyResult<()> = Ok(());
        loop {
            let inbox = &mut inbox;
            let delivered = match python.detach(move || inbox.recv_timeout(POLL)) {
                Ok(message) => deliver(listener, message),
                Err(RecvTimeoutError::Timeout) => Ok(()),
                Err(RecvTimeoutError::Disconnected) => break,
            };
            raised = raised.and(delivered).and(python.check_signals());
            stop.store(raised.is_err(), Ordering::Relaxed);
        }
        let outcome = worker.join().unwrap_or_else(|_| {
            Err(Error::Failed("internal error, please report it; saved results are intact".into()))
        });
        raised.and(outcome.map_err(exception))
    })
}
