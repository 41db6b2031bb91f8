//! Printing what `bierd doctor` has found. The checks are the daemon's.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, bail};
use api::doctor::{Examination, Finding, Verdict};
use clap::Args;

use crate::text::{plural, wrap};

#[derive(Args)]
pub struct Doctor {
    /// The configuration
    pub file: PathBuf,
    /// Print JSON instead of lines
    #[arg(long)]
    json: bool,
}

/// Fails if a check has failed.
pub fn print(arguments: &Doctor, examination: &Examination) -> Result<()> {
    let Examination { router, findings } = examination;
    let count = |verdict| findings.iter().filter(|finding| finding.verdict == verdict).count();
    let failures = count(Verdict::Fail);
    let mut out = io::stdout().lock();
    if arguments.json {
        writeln!(out, "{}", serde_json::to_string_pretty(findings)?)?;
    } else {
        for finding in findings {
            write_finding(&mut out, finding)?;
        }
        if failures == 0 {
            let warnings = plural(count(Verdict::Warn), "warning");
            writeln!(out, "\nThis machine can run {router}, with {warnings}.")?;
        }
    }
    if failures > 0 {
        bail!("{} failed; mend each, and run `bierd doctor` again", plural(failures, "check"));
    }
    Ok(())
}

fn write_finding(out: &mut impl Write, finding: &Finding) -> io::Result<()> {
    const INDENT: usize = 18;
    let Finding { check, verdict, message, commands } = finding;
    let verdict = match verdict {
        Verdict::Ok => "ok",
        Verdict::Warn => "WARN",
        Verdict::Fail => "FAIL",
    };
    writeln!(out, "{verdict:6}{check:12}{}", wrap(INDENT, message).trim_start())?;
    for command in commands {
        writeln!(out, "      $ {command}")?;
    }
    Ok(())
}
