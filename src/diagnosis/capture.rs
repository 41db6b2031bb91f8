//! `bierd capture`: frames as pcapng, with an interface for each port.

use std::fs::OpenOptions;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::{DataLink, PcapError};
use serde::{Deserialize, Serialize};
use tables::tap::{Direction, Filter, Purpose, Record};
use wire::ethernet;

use super::watch::{self, Legend, Limits, Selection};
use crate::cli::Socket;
use crate::management::{Request, Rows};
use crate::run::Running;

/// The `if_tsresol` of nanoseconds.
const NANOSECONDS: u8 = 9;

#[derive(Args)]
pub struct Capture {
    /// The file to write, or - for standard output
    #[arg(default_value = "-")]
    file: PathBuf,
    #[command(flatten)]
    router: Socket,
    #[command(flatten)]
    query: Query,
}

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[group(id = "capture-query")]
pub struct Query {
    #[command(flatten)]
    limits: Limits,
    /// Keep only this many bytes of each frame
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(18..))]
    snap: Option<u16>,
    #[command(flatten)]
    selection: Selection,
    /// Only IGMP and MLD, which includes BMLD
    #[arg(long)]
    membership: bool,
    /// Only frames that come in, or only those that go out
    #[arg(long, value_name = "in|out")]
    direction: Option<Direction>,
}

#[derive(Serialize, Deserialize)]
struct Frame {
    since_1970: Duration,
    port: String,
    direction: Direction,
    size: usize,
    #[serde(with = "hex")]
    bytes: Vec<u8>,
}

pub fn answer(running: &Running, query: &Query, rows: &mut Rows<'_>) -> Result<()> {
    let purpose = Purpose::Capture {
        direction: query.direction,
        snap: query.snap.unwrap_or(u16::MAX).into(),
    };
    let filter =
        Filter { membership: query.membership, ..query.selection.filter(&Legend::of(running)?)? };
    watch::stream(running, (purpose, filter, query.limits), rows, |legend, record: &Record| {
        let (seen, bytes) = record.frames().next()?;
        let vlan = ethernet::Frame::new(bytes).and_then(|frame| frame.vlan);
        Some(Frame {
            since_1970: record.time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
            port: legend.port_name(seen.device, vlan).to_owned(),
            direction: seen.direction,
            size: seen.size,
            bytes: bytes.to_vec(),
        })
    })
}

pub fn run(arguments: &Capture) -> Result<()> {
    let (path, request) = (&arguments.file, Request::Capture(arguments.query.clone()));
    if path == Path::new("-") && io::stdout().is_terminal() {
        bail!("pcapng is not for a terminal; name a file, or pipe it to `tshark -r -`");
    }
    // The file is made once the router has agreed, so that a mistake overwrites nothing.
    let mut opened = None;
    watch::follow(&arguments.router.socket, &request, |frame: Option<Frame>| {
        let mut write = || {
            let file = match &mut opened {
                Some(file) => file,
                None => opened.insert(Pcapng::create(path)?),
            };
            frame.as_ref().map_or(Ok(()), |frame| file.write(frame))?;
            if frame.is_none() { file.writer.get_mut().flush() } else { Ok(()) }
        };
        write().map_err(|error: io::Error| match error.kind() {
            io::ErrorKind::BrokenPipe => error.into(),
            _ => anyhow!("cannot write {}: {error}; name another file", path.display()),
        })
    })?;
    opened.map(drop).context("the router ended the capture before it began; see its log")
}

struct Pcapng {
    writer: PcapNgWriter<BufWriter<Box<dyn Write>>>,
    /// By interface id.
    ports: Vec<String>,
}

fn io_error(error: PcapError) -> io::Error {
    if let PcapError::IoError(error) = error { error } else { io::Error::other(error) }
}

impl Pcapng {
    fn create(path: &Path) -> io::Result<Self> {
        let out: Box<dyn Write> = match path == Path::new("-") {
            true => Box::new(io::stdout()),
            // It holds other people's traffic.
            false => Box::new(
                OpenOptions::new()
                    .write(true)
                    .create(true)
                    .truncate(true)
                    .mode(0o600)
                    .open(path)?,
            ),
        };
        Ok(Self {
            writer: PcapNgWriter::new(BufWriter::new(out)).map_err(io_error)?,
            ports: Vec::new(),
        })
    }

    fn write(&mut self, frame: &Frame) -> io::Result<()> {
        let known = self.ports.iter().position(|port| *port == frame.port);
        let interface_id = known.unwrap_or(self.ports.len()) as u32;
        if known.is_none() {
            self.ports.push(frame.port.clone());
            let options = vec![
                InterfaceDescriptionOption::IfName(frame.port.as_str().into()),
                InterfaceDescriptionOption::IfTsResol(NANOSECONDS),
            ];
            let interface =
                InterfaceDescriptionBlock { linktype: DataLink::ETHERNET, snaplen: 0, options };
            self.writer.write_pcapng_block(interface).map_err(io_error)?;
        }
        // The two lowest bits of `epb_flags`.
        let flags = if frame.direction == Direction::In { 0b01 } else { 0b10 };
        let packet = EnhancedPacketBlock {
            interface_id,
            timestamp: frame.since_1970,
            original_len: frame.size as u32,
            data: frame.bytes.as_slice().into(),
            options: vec![EnhancedPacketOption::Flags(flags)],
        };
        self.writer.write_pcapng_block(packet).map(drop).map_err(io_error)
    }
}
