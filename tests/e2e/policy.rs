//! Group boundaries and the SSM map, with Linux hosts.

use crate::net::{BIERD, Net, until};
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;

const SSDP: &str = "239.255.255.250";
const ACCESS: &str = "role = \"access\"";

#[test]
fn ssdp_is_kept_out_of_the_core_and_off_a_lan_by_a_reload() {
    let mut net = Net::started(PAIR);
    let [ssdp, other] = [SSDP, GROUP].map(|group| Member::join(&net, "a", group, None));
    for group in [SSDP, GROUP] {
        net.await_bits("pe1", group, "2");
    }
    carries(&net, "src", SSDP, &[&ssdp]);
    let mut deny = |router: &str| {
        net.edit(router, ACCESS, &format!("{ACCESS}\ndeny-groups = [\"239.255.0.0/16\"]"));
        net.config_file(router);
    };
    deny("pe1");
    deny("pe2");

    net.run("pe1", &format!("{BIERD} reload"));
    Source::new(&net, "src", SSDP).send(0..50, 64);
    until("the ingress drops it", || net.dropped("pe1", "group_boundary") == 50);
    let explained = net.run("pe1", &format!("{BIERD} explain 198.18.1.2 {SSDP}"));
    let explained = Vec::from_iter(explained.split_whitespace()).join(" ");
    assert!(explained.contains("deny-groups has 239.255.0.0/16"), "{explained}");

    net.run("pe2", &format!("{BIERD} reload"));
    net.await_bits("pe1", SSDP, "");
    until("the host's answer is refused", || net.dropped("pe2", "join_boundary") > 0);
    carries(&net, "src", GROUP, &[&other]);
    assert_eq!(ssdp.waiting(), None);
}

#[test]
fn an_older_host_gets_its_mapped_source_beside_a_host_that_names_another() {
    let mut net = Net::rendered(PAIR);
    net.ip("pe2", "link del to-a");
    net.lan("hub", "mcast_snooping 0", &[("pe2", "to-a"), ("a", "eth0"), ("old", "eth0")]);
    net.host("a", 2, 2);
    net.host("old", 2, 3);
    net.sysctl("old", "ipv4/conf/eth0/force_igmp_version", "2");
    net.sysctl("old", "ipv6/conf/eth0/force_mld_version", "1");
    net.append(
        "pe2",
        r#"[membership]
           last-member-query-interval = "500ms"
           robustness = 3
           [membership.ssm-map]
           "232.1.0.0/16" = ["198.18.1.2"]
           "ff3e::/32" = ["2001:db8:1::2"]"#,
    );
    net.start_all();
    let await_sources = |group: &str, expected: &[&str]| {
        until(&format!("the ingress sends {group} from {expected:?}"), || {
            let flows = net.rows("pe1", &format!("flows --group {group}"));
            flows.iter().map(|flow| flow["source"].as_str().unwrap()).eq(expected.iter().copied())
        });
    };
    std::thread::scope(|scope| {
        for [group, mapped, other] in [
            ["232.1.1.1", "198.18.1.2", "198.18.1.9"],
            ["ff3e::8000:1", "2001:db8:1::2", "2001:db8:1::9"],
        ] {
            let (net, await_sources) = (&net, &await_sources);
            scope.spawn(move || {
                let old = Member::join(net, "old", group, None);
                await_sources(group, &[mapped]);
                let newer = [mapped, other].map(|it| Member::join(net, "a", group, Some(it)));
                await_sources(group, &[mapped, other]);
                carries(net, "src", group, &[&old, &newer[0]]);

                // The query that follows is for sources, and the older host must answer it.
                let stream = Source::new(net, "src", group).stream();
                drop(newer);
                await_sources(group, &[mapped]);
                assert_eq!(missing(&old.through(stream.next() + 1600)), 0);
                drop(old);
                await_sources(group, &[]);
            });
        }
    });

    let _unmapped = Member::join(&net, "old", "232.2.2.2", None);
    net.routers["pe2"].await_output("give the group its sources in [membership.ssm-map]");
    let _newer = Member::join(&net, "a", "232.2.2.2", None);
    until("further joins are ignored", || net.dropped("pe2", "ssm_any_source") >= 3);
    assert_eq!(net.routers["pe2"].output().matches("232.2.2.2").count(), 1);
}
