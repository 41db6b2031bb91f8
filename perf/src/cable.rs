//! A cable to a router's port, into which the benchmark writes frames.

use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result};

use crate::layout::INPUT_MAC;

pub struct Cable {
    pub name: String,
    file: File,
    _tap: ffi::Tap,
}

impl Cable {
    pub fn new() -> Result<Self> {
        let name = format!("bench{:04x}", fastrand::u16(..));
        let tap = ffi::Tap::create(&name, INPUT_MAC.0, 1500)
            .context("cannot make a TAP device; check /dev/net/tun")?;
        Ok(Self { name, file: tap.file()?, _tap: tap })
    }

    /// The router's end, as a virtual device.
    pub fn device(&self) -> String {
        format!("net_af_packet_in,iface={}", self.name)
    }

    pub fn send(&self, frame: &[u8]) -> Result<()> {
        Ok((&self.file).write_all(frame)?)
    }
}
