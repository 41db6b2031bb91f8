//! Gives the binary its link flags, and its own and DPDK's version.

use std::env;

fn main() {
    // DPDK's drivers are loaded at run time, and must find the shim's definition: see ffi/src/shim.c.
    println!("cargo::rustc-link-arg-bins=-Wl,--export-dynamic-symbol=setsockopt");
    if let Some(path) = env::var("DEP_DPDK_RPATH").ok().filter(|path| !path.is_empty()) {
        println!("cargo::rustc-link-arg=-Wl,--disable-new-dtags,-rpath,{path}");
    }
    let dpdk = env::var("DEP_DPDK_VERSION").unwrap_or_default();
    println!("cargo::rustc-env=DPDK_VERSION={dpdk}");
    println!("cargo::rerun-if-changed=build.rs");
}
