//! Gives the binary its link flags. It learns where DPDK is from `ffi`, which is the only reason
//! that this package depends on that crate.

use std::env;

fn main() {
    // DPDK's drivers are loaded at run time, and must find the shim's definition: see ffi/src/shim.c.
    println!("cargo::rustc-link-arg-bins=-Wl,--export-dynamic-symbol=setsockopt");
    if let Some(path) = env::var("DEP_DPDK_RPATH").ok().filter(|path| !path.is_empty()) {
        println!("cargo::rustc-link-arg=-Wl,--disable-new-dtags,-rpath,{path}");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
