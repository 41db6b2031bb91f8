//! Gives the binary its link flags. It learns where DPDK is from `ffi`, which is the only reason
//! that this package depends on that crate.

use std::env;

fn main() {
    println!("cargo::rustc-link-arg-bins={}", env::var("DEP_DPDK_EXPORTS").unwrap_or_default());
    if let Some(path) = env::var("DEP_DPDK_RPATH").ok().filter(|path| !path.is_empty()) {
        println!("cargo::rustc-link-arg=-Wl,--disable-new-dtags,-rpath,{path}");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
