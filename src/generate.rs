//! `bierd generate`: man pages and completions from the command tree, and JSON Schemas from the
//! types of the configuration and of the output.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use clap::Subcommand;

use crate::output;

#[derive(Subcommand)]
pub enum Generate {
    /// Write a man page for each command
    Man {
        /// Where the pages are written
        directory: PathBuf,
    },
    /// Print a shell's completions
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the configuration's JSON Schema, for editors
    Schema,
    /// Print the JSON Schema of a command's JSON output, or of every command's
    OutputSchema {
        /// The command, such as `show ports`
        command: Vec<String>,
    },
}

/// `command` is the whole command line of bierd.
pub fn run(what: &Generate, mut command: clap::Command) -> Result<()> {
    match what {
        Generate::Man { directory } => {
            let mut command = command.disable_help_subcommand(true);
            command.build();
            std::fs::create_dir_all(directory).and_then(|()| man(&command, directory)).map_err(
                |error| anyhow!("cannot write to {}: {error}; choose another", directory.display()),
            )
        }
        Generate::Completions { shell } => {
            // clap_complete panics if it writes to a closed pipe, so it writes to memory.
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut command, "bierd", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
        Generate::Schema => Ok(writeln!(io::stdout(), "{:#}", config::json_schema().as_value())?),
        Generate::OutputSchema { command } => {
            Ok(writeln!(io::stdout(), "{:#}", output::schema(&command.join(" "))?.as_value())?)
        }
    }
}

fn man(command: &clap::Command, directory: &Path) -> io::Result<()> {
    let page = clap_mangen::Man::new(command.clone());
    page.source(concat!("bierd ", env!("CARGO_PKG_VERSION"))).generate_to(directory)?;
    let mut visible = command.get_subcommands().filter(|each| !each.is_hide_set());
    visible.try_for_each(|each| man(each, directory))
}
