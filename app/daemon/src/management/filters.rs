//! Which filters a request may have.

use anyhow::{Result, bail};

/// A filter that did nothing would make the whole look like a part. Each of `filters` is a flag's
/// name, whether it is given, and the subjects that it applies to.
pub fn refuse_idle<S: PartialEq>(what: &S, filters: &[(&str, bool, &[S])]) -> Result<()> {
    for (name, given, subjects) in filters {
        if *given && !subjects.contains(what) {
            bail!("--{name} does not apply here; leave it out");
        }
    }
    Ok(())
}
