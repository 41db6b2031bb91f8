//! Frames between a core port and its TAP twin.

use std::fs::File;
use std::io::{self, Read, Write};

use tables::PortId;
use wire::ethernet;

/// A core port's TAP device, through which the kernel has the frames that are not BIER.
pub struct Twin {
    pub port: PortId,
    pub vlan: Option<u16>,
    pub file: File,
}

/// The twin of a port on a VLAN has that VLAN's frames, without the tag.
impl Twin {
    pub(crate) fn write(&self, frame: &[u8]) -> Option<usize> {
        let (header, payload) = ethernet::Header::parse(frame).ok()?;
        (&self.file).write(&ethernet::Header { vlan: None, ..header }.frame(payload)).ok()
    }

    /// An error means that the interface has been deleted.
    pub(crate) fn read(&self, buffer: &mut [u8]) -> io::Result<Option<Vec<u8>>> {
        let len = match (&self.file).read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(None),
            len => len?,
        };
        Ok(ethernet::Header::parse(&buffer[..len]).ok().map(|(header, payload)| {
            ethernet::Header { vlan: self.vlan.or(header.vlan), ..header }.frame(payload)
        }))
    }
}
