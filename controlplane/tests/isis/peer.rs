//! Router 1, and on each of its ports a neighbour whose every PDU the test makes.

use std::time::Duration;

use bierd_controlplane::Time;
use tables::{PortId, Target};
use wire::bier::BfrId;
use wire::ethernet::Frame;
use wire::isis::{
    self, BierInfo, Content, Hello, Key, LabelRange, Link, Lsp, LspId, Pdu, Prefix, Snp, State,
    Summary, ThreeWay,
};

use crate::node::{Node, Plan, label, mac, millis, prefix, seconds, system};

pub const AREA: [u8; 3] = [0x49, 0, 2];

/// Router 2 is on port 0, and router 3 on port 1.
pub struct Peers {
    pub node: Node,
    pub now: Time,
    pub key: Option<Key>,
    sent: Vec<(PortId, Pdu)>,
}

pub fn lsp_id(router: usize, fragment: u8) -> LspId {
    system(router).node().fragment(fragment)
}

pub fn hello(port: PortId, state: State) -> Hello {
    let known = state != State::Down;
    Hello {
        source: system(usize::from(port) + 2),
        level_2: true,
        holding_time: u16::MAX,
        three_way: Some(ThreeWay {
            state,
            circuit: Some(7),
            neighbor: known.then(|| system(1)),
            neighbor_circuit: known.then_some(u32::from(port) + 1),
        }),
        addresses: vec![[10, 1, port as u8, 2].into()],
        padded_to: None,
        authenticated: false,
    }
}

/// What a BFR says whose BFR-id is its number, and whose links have the metric 10.
pub fn bfr(router: usize, neighbors: &[usize]) -> Content {
    let ranges = vec![LabelRange { first: label(router), max_si: 0, bsl_code: 3 }];
    let info = BierInfo { bfr_id: BfrId::new(router as u16), ranges, ..BierInfo::default() };
    Content {
        hostname: Some(format!("r{router}")),
        links: neighbors
            .iter()
            .map(|to| Link { neighbor: system(*to).node(), metric: 10 })
            .collect(),
        prefixes: vec![Prefix { bier: vec![info], ..Prefix::new(prefix(router).into(), 0) }],
        narrow: false,
    }
}

pub fn tlvs(content: &Content) -> Vec<u8> {
    content.fragments(&AREA, &[], 1400).concat()
}

impl Peers {
    /// No neighbour has spoken yet.
    pub fn silent(adjust: impl FnOnce(&mut Plan)) -> Self {
        let mut plan = Plan { metrics: vec![10, 10], ..Plan::new(1) };
        adjust(&mut plan);
        let node = Node::start(&plan, Time::ZERO, 1);
        let key = node.router.config().isis.as_ref().unwrap().keys().into_iter().next();
        Self { node, now: Time::ZERO, key, sent: Vec::new() }
    }

    /// Both adjacencies are up, and everything so far is acknowledged.
    pub fn up(adjust: impl FnOnce(&mut Plan)) -> Self {
        let mut peers = Self::silent(adjust);
        for port in 0..2 {
            peers.hello(port, &hello(port, State::Initializing));
            let router = usize::from(port) + 2;
            peers.advertise(router, &bfr(router, &[1]));
        }
        peers.run(seconds(1));
        for port in 0..2 {
            let all = peers.node.router.show_isis_lsps(peers.now);
            peers.psnp(port, all.iter().map(|lsp| lsp.summary).collect());
        }
        peers.sent.clear();
        peers
    }

    /// Lets the router answer.
    pub fn send(&mut self, port: PortId, pdu: &[u8]) {
        self.node.receive(self.now, port, isis::frame(mac(usize::from(port) + 2, 0), None, pdu));
        self.run(millis(30));
    }

    pub fn hello(&mut self, port: PortId, hello: &Hello) {
        self.send(port, &hello.emit(&AREA, &[], self.key.as_ref()));
    }

    pub fn lsp(&mut self, port: PortId, lsp: &Lsp) {
        self.send(port, &lsp.emit(lsp.summary().lifetime));
    }

    /// Sends the next version of an LSP on port 0.
    pub fn originate(&mut self, id: LspId, tlvs: &[u8]) {
        let sequence = self.held(id).map_or(1, |held| held.sequence + 1);
        self.lsp(0, &Lsp::new(id, sequence, 1200, false, tlvs, self.key.as_ref()));
    }

    pub fn advertise(&mut self, router: usize, content: &Content) {
        self.originate(lsp_id(router, 0), &tlvs(content));
    }

    pub fn psnp(&mut self, port: PortId, entries: Vec<Summary>) {
        let snp = Snp { source: system(usize::from(port) + 2), range: None, entries };
        self.send(port, &snp.emit(self.key.as_ref()));
    }

    pub fn run(&mut self, time: Duration) {
        let (router, end) = (&mut self.node.router, self.now + time);
        while router.deadline() <= end {
            self.now = self.now.max(router.deadline());
            router.handle_timeout(self.now);
        }
        self.now = end;
        while let Some(packet) = router.poll_packet() {
            let (Target::Port(port), Some(frame)) = (packet.target, Frame::new(&packet.bytes))
            else {
                continue;
            };
            self.sent.push((port, Pdu::parse(isis::pdu_in(&frame).unwrap()).unwrap()));
        }
    }

    pub fn held(&self, id: LspId) -> Option<Summary> {
        let all = self.node.router.show_isis_lsps(self.now);
        all.into_iter().map(|lsp| lsp.summary).find(|summary| summary.id == id)
    }

    /// Takes what the router has sent on `port` since the last call.
    pub fn take(&mut self, port: PortId) -> Vec<Pdu> {
        self.sent.extract_if(.., |(on, _)| *on == port).map(|(_, pdu)| pdu).collect()
    }

    pub fn take_lsps(&mut self, port: PortId) -> Vec<Lsp> {
        let lsp = |pdu| if let Pdu::Lsp(lsp) = pdu { Some(lsp) } else { None };
        self.take(port).into_iter().filter_map(lsp).collect()
    }

    pub fn take_snps(&mut self, port: PortId) -> Vec<Snp> {
        let snp = |pdu| if let Pdu::Snp(snp) = pdu { Some(snp) } else { None };
        self.take(port).into_iter().filter_map(snp).collect()
    }

    pub fn state(&self) -> State {
        self.node.status().ports[0].state
    }

    pub fn problem(&self) -> String {
        self.node.status().ports.remove(0).problem.unwrap_or_default()
    }
}
