//! The flag by which every command finds its router.

use std::path::PathBuf;

use clap::Args;

#[derive(Args)]
pub struct Socket {
    /// The router's management socket
    #[arg(long, env = "BIERD_SOCKET", default_value = api::DEFAULT_SOCKET, value_name = "PATH")]
    pub socket: PathBuf,
}
