//! What a request is answered with (sections 4.4 and 4.5).

use std::net::{IpAddr, Ipv4Addr};

use config::Config;
use tables::{Adjacency, Drop, Injection, PortId};
use wire::bier::{self, Encapsulation};
use wire::echo::{
    Erroneous, Header, Ingress, Malformed, Mapping, Notes, REPLY_BY_BIER, Reply, Request,
    ReturnCode, SiBitString, Timestamp,
};
use wire::ip::Family;

use super::packet::{self, Packet, Table};
use crate::isis::Isis;
use crate::protocol::Context;
use crate::underlay::{Routes, Unreachable};

/// A request, as it has arrived.
pub(super) struct Question {
    pub port: PortId,
    pub encapsulation: Encapsulation,
    pub time: Timestamp,
    /// From the BIER header on.
    pub bytes: Vec<u8>,
}

/// What an answer is made from.
pub(super) struct Responder<'a> {
    pub cx: &'a Context<'a>,
    pub routes: &'a [Routes],
    pub isis: &'a Isis,
}

/// A return code, and the TLVs that go with it.
type Finding = (ReturnCode, Reply);

impl Responder<'_> {
    /// `None` if the request wants no reply from this router.
    pub fn answer(&self, question: &Question) -> Result<Option<Injection>, Drop> {
        let fabric = self.cx.fabric;
        let packet = Packet::parse(fabric, question.encapsulation, &question.bytes);
        let packet = packet.ok_or(Drop::MalformedEcho)?;
        let header = Header::parse(packet.message).map_err(|_| Drop::MalformedEcho)?;
        let request = Request::parse(&header, packet.message);
        if request.is_err() {
            self.cx.out.drops[Drop::MalformedEcho].add(1);
        }
        let is_wanted = |request: &Request| {
            let mut targets = request.targets.iter();
            targets.len() == 0 || targets.any(|target| target.and(packet.bits).is_some())
        };
        match header.reply_mode {
            _ if request.as_ref().is_ok_and(|request| !is_wanted(request)) => return Ok(None),
            REPLY_BY_BIER => {}
            DO_NOT_REPLY => return Ok(None),
            _ => return Err(Drop::EchoReplyMode),
        }

        // The BFIR-id is one of the sub-domain that the initiator has sent in.
        let home = request.as_ref().map_or(packet.incoming.as_ref(), |it| Some(&it.original));
        let table = home.and_then(|bits| Table::of(fabric, bits)).ok_or(Drop::EchoNoWayBack)?;
        let entropy = packet.header.entropy();
        let initiator = table.back_to(packet.header.bfir_id(), entropy)?;

        let (code, found) = match &request {
            Ok(request) => self.examine(table, &packet, request),
            Err(Malformed { pointer }) => erroneous(ReturnCode::MALFORMED, *pointer, &packet),
        };
        let reply = Reply {
            incoming: packet.incoming,
            ingress: Some(self.ingress(question.port)),
            prefix: prefix(self.cx.config),
            notes: Notes { router: Some(self.cx.config.router.name.clone()), ..found.notes },
            ..found
        };
        let message = reply.emit(&header.reply(code, question.time), table.subdomain.mtu);
        Ok(Some(table.packet(table.header(entropy).with_bfir_id(0), &initiator, &message)))
    }

    /// The checks of section 4.4, in its order.
    fn examine(&self, table: Table<'_>, packet: &Packet<'_>, request: &Request) -> Finding {
        let place = |bits: &SiBitString| (bits.subdomain, bits.bsl, bits.set);
        let incoming = packet.incoming.as_ref();
        let Some(incoming) = incoming.filter(|it| place(it) == place(&request.original)) else {
            return because(ReturnCode::SET_MISMATCH, wrong_id(table, packet.header, request));
        };
        if let Some(pointer) = request.unsupported {
            return erroneous(ReturnCode::UNSUPPORTED_TLV, pointer, packet);
        }
        let expected = Vec::from_iter(request.mappings.iter().filter_map(|it| it.egress.as_ref()));
        if !expected.is_empty() && !expected.contains(&incoming) {
            return (ReturnCode::MAPPING_MISMATCH, Reply::default());
        }
        // Without MPLS, the sub-TLV is ignored (section 3.3.4.1.1).
        if let Some(pointer) = request.mappings.iter().find_map(|mapping| mapping.multipath)
            && table.subdomain.encapsulation == Encapsulation::Mpls
        {
            return match request.targets.iter().flat_map(SiBitString::ids).count() {
                1 => erroneous(ReturnCode::UNSUPPORTED_TLV, pointer, packet),
                _ => (ReturnCode::INVALID_MULTIPATH, Reply::default()),
            };
        }
        self.look_up(table, incoming, packet.header.entropy())
    }

    /// What a worker does with these bits.
    fn look_up(&self, table: Table<'_>, incoming: &SiBitString, entropy: u32) -> Finding {
        let copies = table.copies(incoming, entropy);
        let code = match (table.is_addressed_by(incoming), incoming.ids().count()) {
            (true, 1) => ReturnCode::ONLY_BFER,
            (true, _) => ReturnCode::ONE_OF_THE_BFERS,
            (false, _) if !copies.is_empty() => ReturnCode::FORWARDED,
            (false, _) => {
                let unreachable = &self.routes[table.index].unreachable;
                let why = incoming.ids().find_map(|id| unreachable.get(&id));
                let why = why.unwrap_or(&Unreachable::NoNeighbor);
                return because(ReturnCode::NO_ENTRY, why.to_string());
            }
        };
        let port = copies.first().map(|(to, _)| self.cx.ports.name(to.next_hop.port));
        let mappings = copies.into_iter().map(|(to, egress)| Mapping {
            mtu: packet::mtu(self.cx.fabric, to).try_into().unwrap_or(u16::MAX),
            neighbor: self.neighbor(table, to),
            interface: u32::from(to.next_hop.port) + 1,
            egress: Some(egress),
            multipath: None,
        });
        let reply = Reply {
            bfr_id: table.subdomain.bfr_id.filter(|_| code.is_of_a_bfer()),
            mappings: mappings.collect(),
            notes: Notes { port, ..Notes::default() },
            ..Reply::default()
        };
        (code, reply)
    }

    /// A neighbour's BFR-prefix. A file gives only that of a tunnel's end.
    fn neighbor(&self, table: Table<'_>, to: &Adjacency) -> Option<IpAddr> {
        let hop = to.next_hop;
        hop.tunnel.map(|tunnel| tunnel.remote).or_else(|| {
            let ways = self.isis.ways(&self.cx.config.subdomains[table.index])?;
            let mut ways = ways.by_id.iter().filter_map(|(_, way)| way.as_ref().ok());
            ways.find(|way| (way.port, way.mac, way.tunnel) == (hop.port, hop.mac, None))?.prefix
        })
    }

    fn ingress(&self, port: PortId) -> Ingress {
        let name = self.cx.ports.section(port).and_then(config::Port::kernel_name);
        let interface = name.and_then(|name| self.cx.ports.interfaces().get(name));
        let own = interface.and_then(|it| it.addresses.first()).map(ipnet::IpNet::addr);
        let prefix = prefix(self.cx.config);
        Ingress {
            address: own.or(prefix).unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
            is_unnumbered: own.is_none() || own == prefix,
        }
    }
}

/// The Reply Mode of a test in one direction.
const DO_NOT_REPLY: u8 = 1;

/// Our BFR-prefix.
pub(super) fn prefix(config: &Config) -> Option<IpAddr> {
    Family::BOTH.into_iter().find_map(|family| config.router.address(family))
}

fn because(code: ReturnCode, reason: String) -> Finding {
    (code, Reply { notes: Notes { reason: Some(reason), ..Notes::default() }, ..Reply::default() })
}

fn erroneous(code: ReturnCode, pointer: usize, packet: &Packet<'_>) -> Finding {
    let erroneous = Erroneous { pointer: pointer as u32, request: packet.message.to_vec() };
    (code, Reply { erroneous: Some(erroneous), ..Reply::default() })
}

fn wrong_id(table: Table<'_>, header: bier::Header, request: &Request) -> String {
    let (subdomain, set, theirs) = (table.subdomain, request.original.set, header.bift_id());
    let ours = subdomain.bift_id + u32::from(set);
    if usize::from(set) >= subdomain.sets.len() {
        format!("it has no table for set {set}")
    } else if ours == theirs {
        format!("its encapsulation is \"{}\", and the packet's is not", subdomain.encapsulation)
    } else {
        format!("the packet has BIFT-id {theirs}, where it expects {ours}")
    }
}
