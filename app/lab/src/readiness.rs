//! When a lab is ready: its routers reach each other, and its bridges carry frames.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use api::show::{
    BfdSession, BfdState, BiftEntry, EvpnRow, Filter, Forwarder, ForwarderState, SegmentRole,
};

use crate::network::{Network, PATIENCE};
use crate::topology::{Node, Underlay};

impl Network<'_> {
    pub fn await_readiness(&self, interrupted: &AtomicBool) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        while let Some(lack) = self.lack()? {
            ensure!(!interrupted.load(Ordering::Relaxed), "interrupted; the lab is gone");
            ensure!(Instant::now() < deadline, "{lack}; try again on a less busy machine");
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    /// What the lab is still waiting for.
    fn lack(&self) -> Result<Option<String>> {
        for router in self.topology.routers().filter(|_| self.topology.underlay == Underlay::Isis) {
            if let Some(lack) = self.lack_of_isis(router)? {
                return Ok(Some(lack));
            }
        }
        for host in self.topology.hosts().filter(|it| it.is_multihomed() && it.bridge.is_none()) {
            if !self.has_elected(host)? {
                return Ok(Some(format!("the routers of {} have elected no forwarder", host.name)));
            }
        }
        self.lack_of_bridges()
    }

    /// Whether the first of a routed host's routers forwards, and the others are ready to.
    fn has_elected(&self, host: &Node) -> Result<bool> {
        let filter = Filter { port: Some(host.name.clone()), ..Filter::default() };
        let rows: Vec<Forwarder> = self.show(&self.topology.nodes[host.peers[0]], filter)?;
        let is_ready =
            |row: &&Forwarder| row.state == ForwarderState::Ready && row.forwards == row.local;
        Ok(rows.iter().filter(is_ready).count() == host.peers.len())
    }

    /// IS-IS must have found the paths that the topology gives, with BFD watching them.
    fn lack_of_isis(&self, router: &Node) -> Result<Option<String>> {
        let sessions: Vec<BfdSession> = self.show(router, Filter::default())?;
        let bift: Vec<BiftEntry> = self.show(router, Filter::default())?;
        let is_ready = |peer: &&Node| {
            let port = Some(&peer.name);
            let rows = bift.iter().filter(|row| row.port.as_ref() == port);
            let reached: wire::bier::BfrIds = rows.flat_map(|row| row.bfr_ids.iter()).collect();
            let is_up =
                |it: &BfdSession| it.state == BfdState::Up && it.remote_state == BfdState::Up;
            reached == self.topology.reached(router, peer)
                && sessions.iter().any(|it| it.port.as_ref() == port && is_up(it))
        };
        let late =
            self.topology.peers(router).filter(|peer| peer.is_router).find(|it| !is_ready(it));
        Ok(late.map(|peer| format!("{} lacks its paths through {}", router.name, peer.name)))
    }

    fn lack_of_bridges(&self) -> Result<Option<String>> {
        for bridge in &self.topology.bridges {
            let pes = self.topology.pes(bridge);
            for pe in &pes {
                let filter = Filter { bridge: Some(bridge.name.clone()), ..Filter::default() };
                let usable = |row: &&EvpnRow| matches!(row, EvpnRow::Pe(pe) if pe.tunnel.is_some() && pe.vtep_unreachable.is_none());
                if self.show(pe, filter)?.iter().filter(usable).count() + 1 < pes.len() {
                    return Ok(Some(format!(
                        "{} does not reach every PE of {}",
                        pe.name, bridge.name
                    )));
                }
            }
        }
        for host in self.topology.hosts().filter(|host| host.segment.is_some()) {
            let (mut forwarders, mut complete) = (0, true);
            for pe in self.topology.peers(host) {
                let segment = self.segment(pe, host)?;
                complete &= segment.members.len() == host.peers.len();
                forwarders +=
                    segment.bridges.iter().filter(|it| it.role == SegmentRole::Df).count();
            }
            if !complete || forwarders != 1 {
                return Ok(Some(format!("the PEs of {} have elected no forwarder", host.name)));
            }
        }
        Ok(None)
    }
}
