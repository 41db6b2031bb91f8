//! Finds the distribution's DPDK, compiles the shim, and generates the bindings.

use std::path::{Path, PathBuf};
use std::{env, panic, process};

const SHIMS: [&str; 2] = ["src/shim", "src/kernel/shim"];
/// DPDK's drivers are loaded at run time, and must find the definitions in src/kernel/shim.c.
const EXPORTS: &str = "-Wl,--export-dynamic-symbol=setsockopt,--export-dynamic-symbol=ioctl,\
                       --export-dynamic-symbol=xsk_socket__create";

fn main() {
    for shim in SHIMS {
        println!("cargo::rerun-if-changed={shim}.c");
        println!("cargo::rerun-if-changed={shim}.h");
    }
    println!("cargo::rustc-link-arg={EXPORTS}");
    println!("cargo::metadata=exports={EXPORTS}");
    let Ok(dpdk) = pkg_config::Config::new().atleast_version("22.11").probe("libdpdk") else {
        missing("DPDK 22.11 or later", "libdpdk-dev pkg-config", "dpdk-devel pkgconf");
    };
    println!("cargo::metadata=version={}", dpdk.version);
    let private = dpdk.link_paths.iter().find(|path| !path.starts_with("/usr/lib"));
    println!("cargo::metadata=rpath={}", private.map_or(Path::new(""), |path| path).display());

    // DPDK's own baseline, not the -march of its build, so that the binary runs wherever DPDK does.
    let mut flags = vec!["-march=corei7".to_owned(), "-include".into(), "rte_config.h".into()];
    flags.extend(dpdk.include_paths.iter().map(|path| format!("-isystem{}", path.display())));
    let sources = SHIMS.map(|shim| format!("{shim}.c"));
    cc::Build::new().files(sources).flags(&flags).opt_level(3).compile("bierd_shim");

    let generate = || {
        bindgen::builder()
            .headers(SHIMS.map(|shim| format!("{shim}.h")))
            .clang_args(&flags)
            .allowlist_item("bierd_.*|BIERD_.*")
            .allowlist_function("rte_(eal_init|eal_get_runtime_dir|thread_(un)?register|strerror)")
            .allowlist_function("rte_(dev_probe|dev_remove|pktmbuf_free_bulk|mempool_in_use_count)")
            .allowlist_function("rte_pktmbuf_pool_create")
            .allowlist_function("rte_eth_dev_(socket_id|start|stop|close|reset|callback_register)")
            .allowlist_function("rte_eth_dev_(default_mac_addr_set|set_mtu)")
            .allowlist_function(
                "rte_eth_dev_(vlan_filter|set_mc_addr_list|set_link_up|set_link_down)",
            )
            .allowlist_function("rte_eth_([rt]x_queue_setup|macaddr_get|stats_get)")
            .allowlist_function("rte_eth_(allmulticast|promiscuous)_(enable|disable)")
            .opaque_type("rte_mbuf|rte_mempool|rte_eth_[rt]xconf")
            .no_copy("rte_mbuf|rte_mempool")
            .derive_default(true)
            .generate_comments(false)
            .prepend_enum_name(false)
            .generate()
    };
    // bindgen panics when it cannot load libclang.
    let Ok(bindings) = panic::catch_unwind(panic::AssertUnwindSafe(generate)) else {
        missing("libclang", "libclang-dev", "clang-devel");
    };
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("sys.rs");
    bindings.expect("DPDK's headers parse").write_to_file(out).expect("OUT_DIR is writable");
}

fn missing(what: &str, debian: &str, fedora: &str) -> ! {
    println!(
        "cargo::error=bierd needs {what}. Run `make deps`, or `apt-get install {debian}` on Debian \
         and Ubuntu, or `dnf install {fedora}` on Fedora."
    );
    process::exit(0)
}
