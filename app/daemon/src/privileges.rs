//! What this process may do.

use std::fs;

use nix::sys::resource::{Resource, getrlimit};

/// The discriminant is its number in capabilities(7).
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Capability {
    NetBindService = 10,
    NetAdmin = 12,
    NetRaw = 13,
    IpcLock = 14,
    SysRawio = 17,
    SysAdmin = 21,
    Bpf = 39,
}

impl Capability {
    pub fn name(self) -> &'static str {
        match self {
            Self::NetBindService => "CAP_NET_BIND_SERVICE",
            Self::NetAdmin => "CAP_NET_ADMIN",
            Self::NetRaw => "CAP_NET_RAW",
            Self::IpcLock => "CAP_IPC_LOCK",
            Self::SysRawio => "CAP_SYS_RAWIO",
            Self::SysAdmin => "CAP_SYS_ADMIN",
            Self::Bpf => "CAP_BPF",
        }
    }

    pub fn is_held(self) -> bool {
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        let effective = status
            .lines()
            .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
        effective.is_some_and(|set| set & 1 << self as u64 != 0)
    }
}

/// af_packet and VFIO lock memory. Root in a user namespace is held to the limit too.
pub fn lockable_memory() -> usize {
    let users = fs::read_to_string("/proc/self/uid_map").unwrap_or_default();
    if users.contains(&u32::MAX.to_string()) && Capability::IpcLock.is_held() {
        return usize::MAX;
    }
    getrlimit(Resource::RLIMIT_MEMLOCK).map_or(usize::MAX, |(soft, _)| soft as usize)
}
