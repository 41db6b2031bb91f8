//! Starting DPDK, registering threads with it, and taking over its log.

use std::ffi::{CStr, CString, OsStr, c_char, c_int};
use std::marker::PhantomData;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, complain, take_complaint};
use crate::sys;

static STARTED: AtomicBool = AtomicBool::new(false);

/// Proof that the Environment Abstraction Layer is up. It stays up until the process ends.
#[derive(Clone, Copy)]
pub struct Eal(());

impl Eal {
    /// Starts DPDK, which pins the calling thread to the main lcore of `arguments`.
    pub fn init(arguments: &[String]) -> Result<Self, Error> {
        const ACTION: &str = "start DPDK";
        let owned = ["bierd"].into_iter().chain(arguments.iter().map(String::as_str));
        let argv: Result<Vec<_>, _> =
            owned.map(|each| CString::new(each).map(CString::into_raw)).collect();
        // DPDK may keep pointers to its arguments, so they are never freed.
        let argv = argv.map_err(|error| Error::os(ACTION)(error.into()))?.leak();
        // SAFETY: `log` has the right signature, and `argv` holds `argv.len()` C strings for good.
        let status = unsafe {
            sys::bierd_log_to(Some(log));
            sys::rte_eal_init(argv.len() as c_int, argv.as_mut_ptr())
        };
        remove_runtime_directory();
        if status < 0 {
            return Err(Error::last(ACTION));
        }
        take_complaint();
        Ok(Self(()))
    }

    /// From now on DPDK's complaints are logged as such. Before, they come back in errors.
    pub fn started(self) {
        STARTED.store(true, Ordering::Relaxed);
    }

    /// Gives the calling thread an lcore id, and with it a cache in each pool.
    pub fn register_thread(self) -> Result<Lcore, Error> {
        // SAFETY: the EAL is up.
        match unsafe { sys::rte_thread_register() } {
            0 => Ok(Lcore(PhantomData)),
            _ => Err(Error::last("register a worker with DPDK")),
        }
    }
}

/// A thread's registration, which ends on that thread.
pub struct Lcore(PhantomData<*const ()>);

impl Drop for Lcore {
    fn drop(&mut self) {
        // SAFETY: this thread is registered, as an `Lcore` cannot move to another.
        unsafe { sys::rte_thread_unregister() };
    }
}

/// DPDK makes this directory even when it shares nothing. It goes only if it is empty.
fn remove_runtime_directory() {
    // SAFETY: it returns a string in static memory, which is empty if there is no directory.
    let path = unsafe { CStr::from_ptr(sys::rte_eal_get_runtime_dir()) };
    let _ = std::fs::remove_dir(Path::new(OsStr::from_bytes(path.to_bytes())));
}

unsafe extern "C" fn log(level: c_int, text: *const c_char, len: usize) {
    const CRITICAL: c_int = 3;
    const ERROR: c_int = 4;
    const WARNING: c_int = 5;
    // SAFETY: stdio passes a buffer of `len` bytes.
    let text = String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(text.cast(), len) });
    let text = text.trim();
    // What is critical comes before an abort, and so can be part of no error.
    if level == CRITICAL || level <= WARNING && STARTED.load(Ordering::Relaxed) {
        tracing::warn!(target: "dpdk", "{text}");
    } else {
        tracing::debug!(target: "dpdk", "{text}");
    }
    if level <= ERROR {
        complain(text);
    }
}
