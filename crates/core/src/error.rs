//! The one error type. Every message names the cause and the cure.

/// Why a job could not be done.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The configuration, a data file or an argument is wrong.
    #[error("{0}")]
    Input(String),
    /// A solution blew up. In a trial step the optimiser takes this as a rejected step.
    #[error("{0}")]
    Diverged(String),
    /// The computation failed for another reason, such as a lost device or a full disk.
    #[error("{0}")]
    Failed(String),
    /// The [`Monitor`](crate::Monitor) asked for a stop.
    #[error("interrupted")]
    Interrupted,
}

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Input`] with a formatted message.
#[macro_export]
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::Error::Input(format!($($message)*)))
    };
}
pub use refuse;

impl Error {
    /// Puts `subject`, such as a key or a file, in front of the message.
    #[doc(hidden)]
    pub fn about(self, subject: impl std::fmt::Display) -> Self {
        match self {
            Self::Input(message) => Self::Input(format!("{subject}: {message}")),
            Self::Diverged(message) => Self::Diverged(format!("{subject}: {message}")),
            Self::Failed(message) => Self::Failed(format!("{subject}: {message}")),
            Self::Interrupted => Self::Interrupted,
        }
    }
}
