//! `bierd capture`: frames as pcapng, with an interface for each port.

use std::fs::OpenOptions;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use api::Request;
use api::capture::{Direction, Frame, Query};
use clap::Args;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::{DataLink, PcapError};

use crate::socket::Socket;
use crate::watch;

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
            match &frame {
                Some(frame) => file.write(frame),
                None => file.writer.get_mut().flush(),
            }
        };
        write().map_err(|error: io::Error| match error.kind() {
            io::ErrorKind::BrokenPipe => error.into(),
            _ => anyhow!("cannot write {}: {error}; name another file", path.display()),
        })
    })?;
    ensure!(opened.is_some(), "the router ended the capture before it began; see its log");
    Ok(())
}

struct Pcapng {
    writer: PcapNgWriter<BufWriter<Box<dyn Write>>>,
    /// The name of each interface that has been described, in the order of their ids.
    ports: Vec<String>,
}

fn io_error(error: PcapError) -> io::Error {
    if let PcapError::IoError(error) = error { error } else { io::Error::other(error) }
}

impl Pcapng {
    fn create(path: &Path) -> io::Result<Self> {
        let out: Box<dyn Write> = if path == Path::new("-") {
            Box::new(io::stdout())
        } else {
            // Only its owner may read the file, as it holds other people's traffic.
            let mut options = OpenOptions::new();
            Box::new(options.write(true).create(true).truncate(true).mode(0o600).open(path)?)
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
