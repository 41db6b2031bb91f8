//! The findings so far, and how a remedy is put into a shell's words.

use api::doctor::{Finding, Verdict};

#[derive(Default)]
pub struct Report {
    pub findings: Vec<Finding>,
}

impl Report {
    pub fn add(&mut self, verdict: Verdict, check: &str, message: String) -> &mut Finding {
        let (index, check) = (self.findings.len(), check.to_owned());
        self.findings.push(Finding { check, verdict, message, commands: Vec::new() });
        &mut self.findings[index]
    }
}

/// The commands that add `arguments` to the kernel's command line. GRUB reads each file in that
/// directory after its own settings.
pub fn boot_with(name: &str, arguments: &str) -> [String; 2] {
    let write = format!(
        "echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX\\\n {arguments}\"' \\\n  \
         >/etc/default/grub.d/bierd-{name}.cfg"
    );
    [write, "update-grub  # and then reboot".to_owned()]
}

/// A name from the configuration, as one word of a command.
pub fn quoted(name: &str) -> String {
    shlex::try_quote(name).unwrap_or_default().into_owned()
}
