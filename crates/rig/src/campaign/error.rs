//! Why a campaign or a merge stopped without a result.

use std::io;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Input(#[from] config::Error),
    /// The results cannot be written.
    #[error(transparent)]
    Unwritten(#[from] io::Error),
}
