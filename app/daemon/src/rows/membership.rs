//! The rows of IGMP and MLD on the access ports, and of BMLD.

use anyhow::Result;
use api::show::{Bmld, Duplicate, Family, Filter, Listener, Member, Stranger};
use controlplane::Router;
use controlplane::show::Cursor;
use wire::ip;

use crate::running::Running;

pub fn members(
    running: &Running,
    filter: &Filter,
    mut send: impl FnMut(Member) -> Result<()>,
) -> Result<()> {
    let (mut cursor, all) = (Some(Cursor::default()), filter.all || filter.group.is_some());
    while let Some(from) = cursor {
        let page;
        (page, cursor) =
            running.ask(move |core| core.router.show_members(core.now(), from, all))?;
        for view in page {
            if filter.on_port(&view.port)
                && filter.in_group(Some(view.group))
                && filter.in_bridge(view.bridge.as_deref())
            {
                send(Member {
                    bridge: view.bridge,
                    port: view.port,
                    group: view.group,
                    mode: view.mode.as_str().into(),
                    sources: view.sources,
                    version: view.version.to_owned(),
                    hosts: view.hosts,
                    expires_seconds: view.expires_seconds,
                })?;
            }
        }
    }
    Ok(())
}

pub fn bmld(router: &Router) -> Vec<Bmld> {
    let instances = router.show_bmld().into_iter().map(|view| Bmld {
        subdomain: view.subdomain,
        family: match view.family {
            ip::Family::V4 => Family::V4,
            ip::Family::V6 => Family::V6,
        },
        all_nodes: view.all_nodes,
        all_queriers: view.all_queriers,
        nodes: view.nodes,
        queriers: view.queriers,
        querier: view.querier,
        joined_groups: view.joined_groups,
        heard_groups: view.heard_groups,
        listeners: Vec::from_iter(view.listeners.into_iter().map(|listener| Listener {
            address: listener.address,
            bfr_id: listener.bfr_id,
            memberships: listener.memberships,
        })),
        duplicates: Vec::from_iter(
            view.duplicates.iter().map(|it| Duplicate { bfr_id: it.id.get(), routers: it.routers }),
        ),
        strangers: Vec::from_iter(view.strangers.iter().map(|stranger| Stranger {
            bfr_id: stranger.id.get(),
            address: stranger.address,
            key: stranger.key.to_owned(),
            group: stranger.theirs,
        })),
    });
    instances.collect()
}
