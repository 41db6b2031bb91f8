//! The row of the running configuration.

use std::sync::Arc;

use anyhow::Result;
use api::show::RunningConfig;
use config::Config;

use crate::running::Running;

pub fn row(running: &Running) -> Result<RunningConfig> {
    let document = Arc::clone(&running.document());
    Ok(document.parse::<Config>()?.with_defaults().try_into()?)
}
