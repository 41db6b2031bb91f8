//! A thread's share of its core.

use std::io;

use crate::os;

/// Lets the calling thread go before ordinary ones. It needs CAP_SYS_NICE or an RLIMIT_NICE of 35.
pub fn favor_this_thread() -> io::Result<()> {
    // SAFETY: the call takes no pointer. On Linux, process 0 is the calling thread alone.
    os(unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, -15) }).map(drop)
}
