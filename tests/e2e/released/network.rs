//! Two PEs with something in every table, whose answers are recorded.

use super::release::Release;
use crate::net::{Net, until};
use crate::traffic::{Member, Source, Stream};

pub struct Network {
    _streams: Vec<Stream>,
    _members: Vec<Member>,
    pub net: Net,
}

impl Network {
    /// Returns once the routers know all that they will.
    pub fn start(release: &Release) -> Self {
        let mut net = Net::underlay(&["pe1", "pe2"]);
        for n in 1..=2 {
            let pe = format!("pe{n}");
            net.ip(&pe, &format!("link set core address 02:00:00:00:00:0{n}"));
            net.attach(&pe, &format!("host{n}"), n);
            net.attach(&pe, &format!("ce{n}"), 10 + n);
            net.link((&pe, &format!("to-lan{n}")), (&format!("lan{n}"), "eth0"), 1500);
            net.host(&format!("lan{n}"), n + 1, 2);
            net.append(&pe, &release.read(&format!("network/{pe}.toml")));
        }
        net.start_all();
        let members = vec![
            Member::join(&net, "lan2", "232.1.1.1", Some("198.18.2.2")),
            Member::join(&net, "lan2", "ff0e::1", None),
            Member::join(&net, "host2", "239.2.2.2", None),
            Member::join(&net, "ce2", "232.3.3.3", Some("198.18.1.11")),
        ];
        net.await_bits("pe1", "232.1.1.1", "2-3,9");
        net.await_bits("pe1", "ff0e::1", "2");
        net.await_pes("pe1", "2:bier");
        let streams = [
            ("lan1", "232.1.1.1"),
            ("lan1", "ff0e::1"),
            ("lan1", "239.9.9.9"),
            ("host1", "239.2.2.2"),
            ("host2", "239.9.9.9"),
        ];
        let pause = std::time::Duration::from_millis(20);
        let streams =
            streams.map(|(host, group)| Source::new(&net, host, group).stream_every(pause));
        for (what, part) in [
            ("flows --group 239.2.2.2", r#""vteps":["198.19.0.2"]"#),
            ("macs --bridge red", r#""vteps":["198.19.0.2"]"#),
            ("macs --bridge red", r#""port":"host""#),
            ("segments", r#""learnt_from":"198.19.0.2""#),
            ("segments", r#""role":"df""#),
            ("bgp", r#""last_error":""#),
        ] {
            until(&format!("{what} has {part}"), || {
                net.show("pe1", what).to_string().contains(part)
            });
        }
        Self { _streams: streams.into(), _members: members, net }
    }
}
