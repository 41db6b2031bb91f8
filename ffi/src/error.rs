//! Errors, with the cause that DPDK gives only in its log.

use std::ffi::CStr;
use std::io;
use std::sync::Mutex;

use crate::sys;

/// The first error that DPDK logged since the last call that succeeded: it names the cause.
static COMPLAINT: Mutex<Option<String>> = Mutex::new(None);

pub(crate) fn complain(text: &str) {
    if let Ok(mut complaint) = COMPLAINT.lock() {
        complaint.get_or_insert_with(|| text.lines().next().unwrap_or_default().to_owned());
    }
}

pub(crate) fn take_complaint() -> Option<String> {
    COMPLAINT.lock().ok()?.take()
}

/// A call that failed, with the last thing that DPDK logged about it.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: &'static str,
    cause: String,
}

impl Error {
    pub(crate) fn new(action: &'static str, cause: impl Into<String>) -> Self {
        Self { action, cause: cause.into() }
    }

    pub(crate) fn dpdk(action: &'static str, errno: i32) -> Self {
        let cause = take_complaint().unwrap_or_else(|| {
            // SAFETY: it returns a string that lasts until this thread calls it again.
            unsafe { CStr::from_ptr(sys::rte_strerror(errno.abs())) }.to_string_lossy().into_owned()
        });
        Self { action, cause }
    }

    /// For a function that leaves its reason in `rte_errno`.
    pub(crate) fn last(action: &'static str) -> Self {
        // SAFETY: it only reads a thread-local variable.
        Self::dpdk(action, unsafe { sys::bierd_errno() })
    }

    pub(crate) fn os(action: &'static str) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::new(action, error.to_string())
    }

    pub(crate) fn advise(self, remedy: &str) -> Self {
        Self::new(self.action, format!("{}; {remedy}", self.cause))
    }
}

/// Turns one of DPDK's negative return values into an error.
pub(crate) fn check(action: &'static str, status: i32) -> Result<(), Error> {
    if status < 0 {
        return Err(Error::dpdk(action, status));
    }
    take_complaint();
    Ok(())
}

/// Like [`check`], for a call that a driver need not have.
pub(crate) fn check_if_supported(action: &'static str, status: i32) -> Result<(), Error> {
    check(action, if status == -libc::ENOTSUP { 0 } else { status })
}
