//! Tells the daemon which DPDK it is built with.

fn main() {
    let dpdk = std::env::var("DEP_DPDK_VERSION").unwrap_or_default();
    println!("cargo::rustc-env=DPDK_VERSION={dpdk}");
    println!("cargo::rerun-if-changed=build.rs");
}
