//! Shortest paths (ISO 10589 annex C), and their loop-free alternates (RFC 5286).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smallvec::SmallVec;
use wire::isis::MAX_LINK_METRIC;

use super::graph::{Graph, Index};

/// How many equal-cost ways to one node are kept.
const MAX_HOPS: usize = 64;
const UNREACHED: u64 = u64::MAX;
/// A link with this metric is used only where there is no other (RFC 5286 section 3.5).
pub(super) const COSTED_OUT: u32 = MAX_LINK_METRIC - 1;

/// What a node does with the packets that the paths are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Forwards,
    /// It carries them without looking: a LAN, or a router that a tunnel crosses.
    Carries,
    Avoided,
}

/// How a path begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Hop {
    /// A place in [`Graph::exits`].
    pub exit: u16,
    /// The first node on it that [`Forwards`](Part::Forwards) (RFC 8279 section 6.9).
    forwarder: Option<u32>,
}

impl Hop {
    pub fn forwarder(self) -> Option<Index> {
        self.forwarder.map(|index| index as Index)
    }
}

type Hops = SmallVec<[Hop; 2]>;

/// A shortest-path tree with all its equal-cost branches.
struct Tree {
    distances: Vec<u64>,
    hops: Vec<Hops>,
    /// The nodes that have something new to pass on.
    tentative: BinaryHeap<Reverse<(u64, Index)>>,
    is_tentative: Vec<bool>,
}

impl Tree {
    fn new(graph: &Graph) -> Self {
        let count = graph.nodes.len();
        Self {
            distances: vec![UNREACHED; count],
            hops: vec![Hops::new(); count],
            tentative: BinaryHeap::new(),
            is_tentative: vec![false; count],
        }
    }

    /// Offers `node` paths of length `distance` that begin with `hops`.
    fn offer(&mut self, parts: &[Part], node: Index, distance: u64, hops: &[Hop]) {
        if distance > self.distances[node] || parts[node] == Part::Avoided {
            return;
        }
        let known = &mut self.hops[node];
        if distance < self.distances[node] {
            (self.distances[node], self.is_tentative[node]) = (distance, false);
            known.clear();
        }
        let here = (parts[node] == Part::Forwards).then_some(node as u32);
        for hop in hops.iter().map(|hop| Hop { forwarder: hop.forwarder.or(here), ..*hop }) {
            if let Err(at @ ..MAX_HOPS) = known.binary_search(&hop) {
                known.insert(at, hop);
                known.truncate(MAX_HOPS);
                // Behind a LAN's links of metric zero, a node may gain a path after its turn.
                if !std::mem::replace(&mut self.is_tentative[node], true) {
                    self.tentative.push(Reverse((distance, node)));
                }
            }
        }
    }

    fn grow(&mut self, graph: &Graph, parts: &[Part]) {
        while let Some(Reverse((distance, node))) = self.tentative.pop() {
            if !std::mem::take(&mut self.is_tentative[node]) || graph.nodes[node].overloaded {
                continue;
            }
            let hops = self.hops[node].clone();
            for &(next, metric) in &graph.nodes[node].links {
                self.offer(parts, next, distance + u64::from(metric), &hops);
            }
        }
    }
}

/// The better of two is the lesser (RFC 5286 section 3.6).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Alternate {
    /// Whether it fails too if the primary neighbour does, and not only the link to that.
    crosses_primary: bool,
    distance: u64,
    hop: Hop,
}

/// Our paths to every node.
pub(super) struct Paths {
    parts: Vec<Part>,
    primary: Tree,
    alternates: Vec<Option<Alternate>>,
}

impl Paths {
    /// It has no alternates yet.
    pub fn new(graph: &Graph, parts: Vec<Part>) -> Self {
        let mut primary = Tree::new(graph);
        primary.distances[graph.root] = 0;
        for (exit, (link, neighbor)) in (0..).zip(&graph.exits) {
            primary.offer(&parts, *neighbor, link.metric.into(), &[Hop { exit, forwarder: None }]);
        }
        primary.grow(graph, &parts);
        Self { parts, primary, alternates: vec![None; graph.nodes.len()] }
    }

    pub fn distance(&self, node: Index) -> Option<u64> {
        Some(self.primary.distances[node]).filter(|distance| *distance != UNREACHED)
    }

    /// Makes `exit` the alternate wherever it is loop-free, and the best so far.
    pub fn consider(&mut self, graph: &Graph, exit: u16) {
        let (link, neighbor) = graph.exits[usize::from(exit)];
        let back = graph.metric(neighbor, graph.root).unwrap_or(COSTED_OUT);
        if graph.nodes[neighbor].overloaded || link.metric.max(back) >= COSTED_OUT {
            return;
        }
        let mut theirs = Tree::new(graph);
        theirs.offer(&self.parts, neighbor, 0, &[Hop { exit, forwarder: None }]);
        theirs.grow(graph, &self.parts);
        for (node, best) in self.alternates.iter_mut().enumerate() {
            let (ours, primaries) = (self.primary.distances[node], &self.primary.hops[node]);
            let (Some(primary), Some(&hop)) = (primaries.first(), theirs.hops[node].first()) else {
                continue;
            };
            let distance = theirs.distances[node];
            // Inequality 1: the neighbour's own path does not come back through us.
            let is_loop_free = distance < theirs.distances[graph.root].saturating_add(ours);
            if !is_loop_free || primaries.iter().any(|primary| primary.exit == exit) {
                continue;
            }
            // Inequality 3.
            let (first_link, next) = graph.exits[usize::from(primary.exit)];
            let beyond = ours - u64::from(first_link.metric);
            let crosses_primary = distance >= theirs.distances[next].saturating_add(beyond);
            let found =
                Alternate { crosses_primary, distance: distance + u64::from(link.metric), hop };
            *best = Some(best.map_or(found, |best| best.min(found)));
        }
    }

    pub fn alternate(&self, node: Index) -> Option<Hop> {
        self.alternates[node].map(|alternate| alternate.hop)
    }

    /// The shortest paths whose exit is not `lost`, or else the alternate. It is never both, so no
    /// bit leaves twice.
    pub fn hops(&self, node: Index, lost: &[bool]) -> Hops {
        let works = |hop: &Hop| !lost[usize::from(hop.exit)];
        let hops: Hops = self.primary.hops[node].iter().copied().filter(works).collect();
        if hops.is_empty() {
            self.alternate(node).into_iter().filter(works).collect()
        } else {
            hops
        }
    }

    /// Whether some nodes that we reach have no path to each other but through us.
    pub fn hinge_on_us(&self, graph: &Graph) -> bool {
        let neighbors = graph.exits.iter().map(|(_, neighbor)| *neighbor);
        let reached = neighbors.filter(|node| self.distance(*node).is_some());
        let Some(first) = reached.min_by_key(|node| graph.nodes[*node].overloaded) else {
            return false;
        };
        let (mut parts, mut theirs) = (self.parts.clone(), Tree::new(graph));
        parts[graph.root] = Part::Avoided;
        theirs.offer(&parts, first, 0, &[Hop { exit: 0, forwarder: None }]);
        // An overloaded router still sends its own packets.
        for &(next, _) in &graph.nodes[first].links {
            theirs.offer(&parts, next, 1, &[Hop { exit: 0, forwarder: None }]);
        }
        theirs.grow(graph, &parts);
        self.primary
            .hops
            .iter()
            .zip(&theirs.hops)
            .any(|(ours, theirs)| !ours.is_empty() && theirs.is_empty())
    }

    /// Whether every node that had a path still has one without the `lost` exits.
    pub fn survive(&self, lost: &[bool]) -> bool {
        let mut reached = self.primary.hops.iter().enumerate().filter(|(_, hops)| !hops.is_empty());
        reached.all(|(node, _)| !self.hops(node, lost).is_empty())
    }
}
