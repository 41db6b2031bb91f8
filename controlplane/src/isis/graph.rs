//! The network as the database describes it, in the form that SPF walks.

use tables::PortId;
use wire::ethernet::MacAddr;
use wire::isis::{MAX_LINK_METRIC, NodeId, SystemId};

use super::database::Database;

/// A node's place in the [`Graph`].
pub(super) type Index = usize;

pub(super) struct Node {
    pub id: NodeId,
    /// Paths may end here, but not cross.
    pub overloaded: bool,
    /// Those that pass the two-way check (ISO 10589 section 7.2.8.2), sorted.
    pub links: Vec<(Index, u32)>,
}

/// One of our adjacencies.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exit {
    pub port: PortId,
    pub mac: MacAddr,
    pub system: SystemId,
    pub metric: u32,
}

pub(super) struct Graph {
    /// Sorted by id.
    pub nodes: Vec<Node>,
    pub root: Index,
    /// Those whose neighbour's LSP names us, each with that neighbour.
    pub exits: Vec<(Exit, Index)>,
}

impl Graph {
    /// Our own links are the `exits`, which our LSP may not tell yet.
    pub fn new(database: &Database, own: SystemId, exits: &[Exit]) -> Self {
        // A node without fragment 0 does not count (section 7.2.5).
        let firsts = database.iter().filter(|(id, entry)| id.fragment == 0 && entry.is_live());
        let mut nodes: Vec<Node> = firsts
            .map(|(id, entry)| Node {
                id: id.node,
                overloaded: entry.lsp.is_overloaded() && !id.node.is_pseudonode(),
                links: Vec::new(),
            })
            .collect();
        let root = nodes.binary_search_by_key(&own.node(), |node| node.id).unwrap_or_else(|at| {
            nodes.insert(at, Node { id: own.node(), overloaded: false, links: Vec::new() });
            at
        });
        let ids: Vec<u64> = nodes.iter().map(|node| node.id.to_bits()).collect();
        let index = |id: NodeId| ids.binary_search(&id.to_bits()).ok();

        let exits = exits.iter().filter_map(|exit| Some((*exit, index(exit.system.node())?)));
        let mut exits: Vec<(Exit, Index)> = exits.collect();
        let mut claimed = vec![Vec::new(); nodes.len()];
        claimed[root] = exits.iter().map(|(exit, to)| (*to, exit.metric)).collect();
        for (id, entry) in database.iter() {
            if let Some(from) = index(id.node).filter(|from| *from != root) {
                let links = entry.content.links.iter();
                claimed[from].extend(links.filter_map(|l| Some((index(l.neighbor)?, l.metric))));
            }
        }
        for links in &mut claimed {
            links.sort_unstable();
            links.dedup_by_key(|(to, _)| *to);
        }
        let names =
            |from: Index, to: Index| claimed[from].binary_search_by_key(&to, |l| l.0).is_ok();
        for (from, node) in nodes.iter_mut().enumerate() {
            let usable =
                |(to, metric): &(Index, u32)| *metric < MAX_LINK_METRIC && names(*to, from);
            node.links = claimed[from].iter().copied().filter(usable).collect();
        }
        exits.retain(|(_, neighbor)| names(*neighbor, root));
        Self { nodes, root, exits }
    }

    /// The routers, as opposed to the pseudonodes.
    pub fn routers(&self) -> impl Iterator<Item = (Index, NodeId)> {
        self.nodes.iter().map(|node| node.id).enumerate().filter(|(_, id)| !id.is_pseudonode())
    }

    /// The cheapest link's.
    pub fn metric(&self, from: Index, to: Index) -> Option<u32> {
        self.nodes[from].links.iter().find(|link| link.0 == to).map(|link| link.1)
    }
}
