//! What every decision works with: the snapshot, and the lists that its verdict refers to.

use tables::{Bift, Drop, Fabric, Lanes, Metered, Moment, Port, PortId, Receivers, SetId, Tables};
use wire::qos::Mark;

use crate::vectors::{Kernel, exceeds, for_length, intersects, rarely};
use crate::verdict::{Aside, Asides, BitString, Neighbor, Outputs, Tally};

pub(crate) struct Decider<'t, K> {
    pub tables: &'t Tables,
    pub fabric: &'t Fabric,
    pub outputs: Outputs<'t>,
    pub bit_string: BitString,
    /// Set where a packet comes in, and kept through its layers.
    pub mark: Mark,
    pub asides: Asides<'t>,
    pub tally: Option<Tally>,
    pub now: Moment,
    kernel: K,
}

/// The bits of a BitString that lead to no neighbour.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub own: bool,
    pub unreachable: bool,
}

impl<'t, K: Kernel> Decider<'t, K> {
    #[inline(always)]
    pub fn new(kernel: K, tables: &'t Tables, outputs: Outputs<'t>, now: Moment) -> Self {
        let (bit_string, mark, asides) = (BitString([0; _]), Mark::default(), Asides::new());
        let fabric = &*tables.fabric;
        Self { tables, fabric, outputs, bit_string, mark, asides, tally: None, now, kernel }
    }

    /// Has an IP packet of `bytes` counted for a routed flow's entry.
    #[inline(always)]
    pub(super) fn tally(&mut self, entry: &Metered<Receivers>, bytes: usize) {
        let (meter, bytes, is_unique) =
            (entry.meter, bytes as u32, entry.redundant | entry.bridges);
        self.tally = Some(Tally { meter, bytes, is_bridged: false, is_unique });
    }

    #[inline(always)]
    pub(super) fn port(&self, id: PortId) -> Option<&'t Port> {
        self.fabric.ports.get(usize::from(id))
    }

    #[inline(always)]
    pub(super) fn bift(&self, id: SetId) -> Option<&'t Bift> {
        let subdomain = self.fabric.subdomains.get(usize::from(id.subdomain))?;
        subdomain.sets.get(usize::from(id.set))
    }

    #[inline(always)]
    pub(super) fn aside(&mut self, aside: Aside<'t>) {
        rarely();
        let kept = self.asides.try_push(aside);
        debug_assert!(kept.is_ok(), "a verdict has more asides than there is room for");
    }

    /// Adds those of `ports` that `admit` lets through.
    #[inline(always)]
    pub(super) fn add_ports(&mut self, ports: &[PortId], admit: impl Fn(&Port) -> bool) {
        for &id in ports {
            if let Some(port) = self.port(id)
                && admit(port)
            {
                self.outputs.ports.push(port);
            }
        }
    }

    /// Adds the neighbours for the BitString that came with the packet.
    #[inline(always)]
    pub(super) fn add_neighbors_of_packet(
        &mut self,
        bift: &'t Bift,
        entropy: u32,
        bits: &[u8],
    ) -> Reach {
        for_length!(bits, {
            if let Some(kept) = self.bit_string.0.get_mut(..bits.len()) {
                kept.copy_from_slice(bits);
            }
            self.add_neighbors(bift, entropy, bits, &[])
        })
    }

    /// Adds the neighbours for each set that has receivers (RFC 8296 section 3), and says whether
    /// some receiver has no path.
    #[inline(always)]
    pub(super) fn add_neighbors_of_flow(&mut self, receivers: &'t Receivers, entropy: u32) -> bool {
        let mut unreachable = false;
        for (set, bits) in receivers.sets() {
            unreachable |= match self.bift(set) {
                Some(bift) => {
                    for_length!(bits, self.add_neighbors(bift, entropy, bits, bits).unreachable)
                }
                None => true,
            };
        }
        unreachable
    }

    /// BIER forwarding (RFC 8279 section 6.5).
    ///
    /// The RFC walks a packet's set bits and clears each F-BM as it goes. The F-BMs of one path
    /// share no bit, so testing each against the BitString gives the same copies, however many bits
    /// are set.
    #[inline(always)]
    fn add_neighbors(
        &mut self,
        bift: &'t Bift,
        entropy: u32,
        bits: &[u8],
        of_flow: &'t [u8],
    ) -> Reach {
        let mut reach = Reach { own: false, unreachable: false };
        if exceeds(bits, &bift.routed.0) {
            reach.own = intersects(bits, &bift.own.0);
            reach.unreachable = intersects(bits, &bift.unreachable.0);
            if !intersects(bits, &bift.routed.0) {
                return reach;
            }
        }
        let (words, path) = (bits.as_chunks().0, bift.path(entropy));
        let (mut lanes, mut rest) = (&path.lanes[..], &path.adjacencies[..]);
        while let Some(masks) = lanes.split_off(..words.len().max(1)) {
            let mut hits = self.kernel.hits(words, masks, rest.len());
            while hits != 0 {
                let adjacency = rest.get(hits.trailing_zeros() as usize);
                let listed = adjacency.is_some_and(|adjacency| {
                    self.outputs.neighbors.push(Neighbor { adjacency, bits: of_flow })
                });
                if !listed {
                    rarely();
                    reach.unreachable = true;
                }
                hits &= hits - 1;
            }
            let Some(further @ [_, ..]) = rest.get(Lanes::COUNT..) else { break };
            rest = further;
        }
        reach
    }

    /// Concludes a packet for other routers, of which some may be `unreachable`. It is dropped if
    /// nobody gets a copy.
    #[inline(always)]
    pub(super) fn require_a_path(&mut self, unreachable: bool) -> Result<(), Drop> {
        let Outputs { neighbors, vteps, renumbered, ports } = &self.outputs;
        if neighbors.is_empty() && vteps.is_empty() && renumbered.is_empty() && ports.is_empty() {
            return Err(Drop::Unreachable);
        }
        if unreachable {
            self.aside(Aside::Lost(Drop::CopyUnreachable));
        }
        Ok(())
    }

    /// Concludes a flow's packet whose ports have been added: it also goes to the flow's egress
    /// routers, if it `enters` the domain here.
    #[inline(always)]
    pub(super) fn conclude_flow(
        &mut self,
        receivers: &'t Receivers,
        enters: bool,
        entropy: u32,
    ) -> Result<(), Drop> {
        if enters && receivers.sets().len() > 0 {
            let unreachable = self.add_neighbors_of_flow(receivers, entropy);
            self.require_a_path(unreachable)
        } else if !self.outputs.ports.is_empty() {
            Ok(())
        } else if receivers.ports().is_empty() {
            Err(Drop::NoReceivers)
        } else {
            Err(Drop::SourceBehindPort)
        }
    }
}
