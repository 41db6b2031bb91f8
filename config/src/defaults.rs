//! A configuration written out with its defaults, as `bierd show config` gives it.
//!
//! A key stays out where it does not apply, or where its default depends on the machine or on other
//! routers. So the result is a valid file with the same meaning.

use std::collections::BTreeSet;

use serde::Serialize;
use toml::{Table, Value};
use wire::isis::Algorithm;

use crate::{Bgp, Bridge, Config, Driver, Forward, Interval, Port, Role, Trust};

/// One section, as it is written.
struct Section<'a>(&'a mut Table);

impl Section<'_> {
    /// Sets `key`, unless the file has, or `default` is `None`.
    fn fill(&mut self, key: &str, default: impl Serialize) -> &mut Self {
        if let Ok(default) = Value::try_from(default) {
            self.0.entry(key).or_insert(default);
        }
        self
    }

    fn fill_all(&mut self, defaults: impl Serialize) -> &mut Self {
        for (key, default) in table(defaults) {
            self.fill(&key, default);
        }
        self
    }

    /// Calls `fill` with each of the sections under `key`, and with what it was written from.
    /// An empty list of sections is left out.
    fn each<T>(&mut self, key: &str, sections: &[T], fill: impl Fn(&mut Section<'_>, &T)) {
        let written = match self.0.get_mut(key) {
            Some(Value::Array(all)) => &mut all[..],
            Some(one) => std::slice::from_mut(one),
            None => return,
        };
        for (table, section) in written.iter_mut().filter_map(Value::as_table_mut).zip(sections) {
            fill(&mut Section(table), section);
        }
        self.0.retain(|name, _| name != key || !sections.is_empty());
    }
}

/// TOML can hold every section, but for a path that is not UTF-8, which no file can have named.
fn table(section: impl Serialize) -> Table {
    Table::try_from(section).unwrap_or_default()
}

impl Config {
    pub fn with_defaults(&self) -> Table {
        let mut written = table(self);
        let (mut file, first) = (Section(&mut written), self.subdomains.first().map(|it| it.id));
        file.each("dpdk", &[&self.dpdk], |out, _| {
            out.fill("idle", self.idle());
        });
        file.each("isis", self.isis.as_slice(), |out, isis| {
            let algorithm = isis.authentication.unwrap_or_default();
            let signs = isis.password.is_some() || isis.password_file.is_some();
            out.fill("authentication", signs.then_some(algorithm))
                .fill("key-id", (algorithm != Algorithm::Md5).then(|| isis.key_id()));
        });
        let attachments = self.bridges.iter().flat_map(|bridge| self.attachments(bridge));
        let bridged = BTreeSet::from_iter(attachments.map(|it| &self.ports[it.port].name));
        file.each("port", &self.ports, |out, port| {
            self.fill_port(out, port, bridged.contains(&port.name));
        });
        file.each("subdomain", &self.subdomains, |out, subdomain| {
            out.fill("bift-id", subdomain.common_bift_id());
            out.each("neighbor", &subdomain.neighbors, |_, _| {});
        });
        file.each("bmld", &self.bmld, |out, instance| {
            out.fill("subdomain", first)
                .fill("queriers", &instance.nodes)
                .fill("max-report-size", instance.max_report_size())
                .fill_all(instance.membership(&self.membership));
        });
        file.each("flow", &self.flows, |out, flow| {
            out.fill("subdomain", first.filter(|_| !flow.to.is_empty()));
            out.0.retain(|key, _| key != "to" || !flow.to.is_empty());
        });
        file.each("bgp", self.bgp.as_slice(), |out, bgp| self.fill_bgp(out, bgp));
        file.each("bridge", &self.bridges, |out, bridge| self.fill_bridge(out, bridge));
        file.each("segment", &self.segments, |out, segment| {
            out.fill("df-wait", Interval(segment.df_wait()))
                .fill("leave-delta", Interval(segment.leave_delta()))
                .fill("core-isolation", segment.isolates());
            if segment.df_algorithm.is_by_preference() {
                out.fill("df-preference", segment.df_preference())
                    .fill("df-preempt", segment.df_preempt());
            }
        });
        written
    }

    fn fill_port(&self, out: &mut Section<'_>, port: &Port, is_bridged: bool) {
        out.fill("driver", port.interface.as_ref().map(|_| Driver::AfPacket));
        out.fill("mtu", self.mtu(port));
        if self.runs_isis(port) {
            out.fill("isis", true).fill("metric", port.metric());
        }
        if port.role == Role::Access {
            out.fill("trust", Trust::default());
        }
        if port.role == Role::Access && (port.is_routed() || !is_bridged) {
            out.fill("igmp-version", port.igmp_version())
                .fill("mld-version", port.mld_version())
                .fill("explicit-tracking", port.explicit_tracking())
                .fill("older-hosts", port.older_hosts())
                .fill_all(port.membership(&self.membership));
        }
        if port.forward == Forward::Elected {
            out.fill("forward-priority", port.forward_priority())
                .fill("forward-interval", Interval(port.forward_interval()));
        }
    }

    fn fill_bgp(&self, out: &mut Section<'_>, bgp: &Bgp) {
        let identifier = bgp.identifier(&self.router);
        out.fill("router-id", identifier).fill("cluster-id", identifier);
        // A peer without a local address would take one from the list.
        if bgp.peers.iter().all(|peer| bgp.local_address(peer, &self.router).is_some()) {
            out.fill("listen", bgp.listeners(&self.router));
        }
        out.each("peer", &bgp.peers, |out, peer| {
            out.fill("asn", bgp.asn).fill("local-address", bgp.local_address(peer, &self.router));
        });
    }

    fn fill_bridge(&self, out: &mut Section<'_>, bridge: &Bridge) {
        out.fill("mac-aging", Interval(bridge.mac_aging()));
        if bridge.route_target.is_some() {
            let ([igmp, mld], (moves, window)) = (bridge.proxies(), bridge.duplicate_detection());
            out.fill("route-distinguisher", self.bridge_distinguisher(bridge))
                .fill("igmp-proxy", igmp)
                .fill("mld-proxy", mld)
                .fill("df-tag", bridge.vni)
                .fill("duplicate-moves", moves)
                .fill("duplicate-window", Interval(window))
                .fill_all(bridge.membership(&self.membership));
        }
    }
}
