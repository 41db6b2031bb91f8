//! The capture files that feed the programs and record their output.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapWriter};

pub fn write(path: &Path, frames: impl IntoIterator<Item = Vec<u8>>) -> Result<()> {
    let header = PcapHeader { endianness: pcap_file::Endianness::native(), ..Default::default() };
    let mut writer = PcapWriter::with_header(BufWriter::new(File::create(path)?), header)?;
    for frame in frames {
        writer.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, &frame))?;
    }
    Ok(writer.into_writer().flush()?)
}

/// The whole frames in a file that is still being written.
pub fn read_so_far(path: &Path) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    if let Ok(Ok(mut reader)) = File::open(path).map(PcapReader::new) {
        while let Some(Ok(packet)) = reader.next_raw_packet() {
            frames.push(packet.data.into_owned());
        }
    }
    frames
}
