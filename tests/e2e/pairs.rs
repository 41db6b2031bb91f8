//! Pairs of routers at both edges, on Linux bridges that snoop.
//!
//! What each failure costs is checked in virtual time, in `controlplane/tests/pairs`. Here the times
//! are only printed.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::frr::Frr;
use crate::net::{BIERD, Net, text, until};
use crate::traffic::*;

const TOPOLOGY: &str = r#"
routers = ["in1", "in2", "out1", "out2", "p"]
links = [["in1", "p"], ["in2", "p"], ["out1", "p"], ["out2", "p"]]
hosts = { src = "in1", src2 = "in2", a = "out1", a2 = "out2" }
"#;
/// The router that is preferred, its partner, and their LAN's host.
const PAIRS: [[&str; 3]; 2] = [["in1", "in2", "src"], ["out1", "out2", "a"]];
const GROUPS: [&str; 2] = ["239.1.1.1", "ff0e::1"];
/// The bridge has the lowest address, and so is the querier. It forgets a router after 6 s.
const QUERYING: &str = "mcast_igmp_version 3 mcast_mld_version 2 mcast_query_use_ifaddr 1 \
    mcast_querier_interval 600 mcast_query_interval 200 mcast_query_response_interval 50 \
    mcast_startup_query_interval 50";

/// Routers N1 and N2 are 198.18.N.11 and .12, on LAN 1 or 3. `keys` are for all their ports there.
fn pairs(keys: &str) -> Net {
    let mut net = Net::rendered(TOPOLOGY);
    for ([first, second, host], lan) in PAIRS.into_iter().zip([1, 3]) {
        let (ours, theirs) = (format!("to-{host}"), format!("to-{host}2"));
        net.ip(first, &format!("link del {ours}"));
        net.ip(second, &format!("link del {theirs}"));
        let switch = format!("{host}-switch");
        net.lan(&switch, QUERYING, &[(first, "lan"), (second, "lan"), (host, "eth0")]);
        net.host(host, lan, 100);
        net.ip(
            &switch,
            &format!("address add 198.18.{lan}.1/24 dev br0\naddress add fe80::1/64 dev br0"),
        );
        for (router, n, interface) in [(first, 1, ours), (second, 2, theirs)] {
            let old = lan + n - 1;
            net.edit(router, &format!("\"{interface}\""), "\"lan\"");
            net.edit(router, &format!("198.18.{old}.1/"), &format!("198.18.{lan}.1{n}/"));
            net.edit(router, &format!("2001:db8:{old}::1/"), &format!("2001:db8:{lan}::1{n}/"));
            net.edit(router, "role = \"access\"", &format!("role = \"access\"\n{keys}"));
        }
    }
    net
}

/// A moment, and the number of each stream's next datagram then.
struct Mark {
    time: Instant,
    numbers: Vec<u32>,
}

/// A network with elected forwarders, and a stream of each family from `src` to `a`.
struct Elected {
    net: Net,
    streams: Vec<(Stream, Member)>,
}

impl Elected {
    fn start(keys: &str) -> Self {
        let mut net =
            pairs(&format!("forward = \"elected\"\nadvertisement-interval = \"4s\"\n{keys}"));
        for [first, _, host] in PAIRS {
            net.edit(first, "forward = ", "forward-priority = 200\nforward = ");
            net.ip(&format!("{host}-switch"), "link set br0 type bridge mcast_querier 1");
        }
        net.start_all();
        let open = |group| {
            (Source::new(&net, "src", group).stream(), Member::join(&net, "a", group, None))
        };
        let elected = Self { streams: GROUPS.map(open).into(), net };
        elected.await_order();
        elected.await_one_copy();
        elected
    }

    /// Each router of a LAN as `router` sees it, itself first: whether it forwards, and its state.
    fn election(&self, router: &str) -> Value {
        let rows = self.net.rows(router, "forwarders");
        rows.iter().map(|row| json!([row["forwards"], row["state"]])).collect()
    }

    /// Waits until the preferred routers forward, and the others are ready to.
    #[track_caller]
    fn await_order(&self) {
        for [first, ..] in PAIRS {
            until(&format!("{first} forwards"), || {
                self.election(first) == json!([[true, "ready"], [false, "ready"]])
            });
        }
    }

    fn mark(&self) -> Mark {
        Mark { time: Instant::now(), numbers: self.streams.iter().map(|it| it.0.next()).collect() }
    }

    /// The most of a stream that has been lost or doubled since `mark`, once all flow again.
    #[track_caller]
    fn cost_since(&self, mark: Mark) -> Duration {
        let costs = self.streams.iter().zip(mark.numbers).map(|((stream, member), first)| {
            let mut numbers = member.through(stream.next() + 20);
            numbers.retain(|number| *number >= first);
            let distinct = BTreeSet::from_iter(&numbers).len();
            let due = (numbers.iter().max().unwrap() + 1 - first) as usize;
            let wrong = (due - distinct) + (numbers.len() - distinct);
            // A busy machine sends more slowly.
            mark.time.elapsed() * wrong as u32 / (stream.next() - first)
        });
        costs.max().unwrap()
    }

    #[track_caller]
    fn await_one_copy(&self) {
        until("each datagram comes once", || self.cost_since(self.mark()).is_zero());
    }

    /// Takes a router out of service in one of five ways, and puts it back. Gives what each cost.
    fn disturb(&mut self, [router, partner, host]: [&str; 3], way: &str) -> [Duration; 2] {
        let (switch, mark) = (format!("{host}-switch"), self.mark());
        let cable = if way == "core link" { "p" } else { &switch };
        match way {
            "crash" => drop(self.net.routers.remove(router)),
            "stop" => {
                self.net.routers[router].signal(Signal::SIGTERM);
                assert!(self.net.routers.remove(router).unwrap().finish());
            }
            "drain" => {
                assert!(self.net.run(router, &format!("{BIERD} drain")).starts_with("Drained"))
            }
            _ => self.net.ip(cable, &format!("link set to-{router} down")),
        }
        until(&format!("{partner} forwards"), || self.election(partner)[0][0] == true);
        let (going, mark) = (self.cost_since(mark), self.mark());
        match way {
            "crash" | "stop" => self.net.start(router),
            "drain" => drop(self.net.run(router, &format!("{BIERD} drain --undo"))),
            _ => self.net.ip(cable, &format!("link set to-{router} up")),
        }
        self.await_order();
        [going, self.cost_since(mark)]
    }
}

#[test]
fn a_planned_handover_waits_for_no_timer() {
    // A handover by timeout would cost 1.5 s at least.
    let mut elected = Elected::start("forward-interval = \"600ms\"");
    for (pair, way) in PAIRS.into_iter().zip(["drain", "stop"]) {
        let costs = elected.disturb(pair, way);
        assert!(costs.iter().all(|cost| *cost < Duration::from_secs(1)), "{way}: {costs:?}");
    }

    elected.net.run("in1", &format!("{BIERD} drain"));
    let refusal = elected.net.bierd("in2", "drain");
    assert_eq!(refusal.status.code(), Some(1));
    assert!(
        text(&refusal.stderr)
            .contains("forwarding on port src2: the other routers there are drained")
    );
    elected.await_one_copy();
    let explained = |router| elected.net.run(router, &format!("{BIERD} explain {}", GROUPS[0]));
    assert!(explained("out1").starts_with("Arriving at"), "{}", explained("out1"));
    assert!(explained("out2").starts_with("This router stands by. Next on 198.18.3.11"));
    assert!(elected.net.dropped("out2", "not_forwarder") > 0, "the standby has the streams");
    until("the switch is the querier", || {
        elected.net.rows("out2", "ports --port a2")[0]["igmp_querier"] == "198.18.3.1"
    });
}

/// Each kind of failure once or, with `BIERD_SOAK`, at random for that long.
#[test]
fn soak_of_pairs_has_one_copy_again_after_each_failure() {
    const WAYS: [&str; 5] = ["crash", "LAN link", "core link", "stop", "drain"];
    let time = std::env::var("BIERD_SOAK")
        .map_or(Duration::ZERO, |it| humantime::parse_duration(&it).unwrap());
    let seed = std::env::var("BIERD_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (mut elected, mut rng) = (Elected::start(""), fastrand::Rng::with_seed(seed));
    let (start, mut costs) = (Instant::now(), BTreeMap::<_, [Vec<Duration>; 2]>::new());
    // The other test has the planned ones.
    let mut due = WAYS[..3].iter().copied();
    while let Some(way) = due.next().or_else(|| rng.choice(WAYS).filter(|_| start.elapsed() < time))
    {
        let both = elected.disturb(rng.choice(PAIRS).unwrap(), way);
        costs.entry(way).or_default().iter_mut().zip(both).for_each(|(all, cost)| all.push(cost));
        elected.await_one_copy();
    }
    for (way, both) in costs {
        let times = both[0].len();
        let [going, back] = both.map(|mut costs| {
            costs.sort_unstable();
            format!("median {:.0?}, most {:.0?}", costs[costs.len() / 2], costs[costs.len() - 1])
        });
        println!("{way}, {times} times: lost or doubled: {going}; on the return: {back}");
    }
    elected.streams.clear();
    assert!(elected.net.configs.keys().all(|router| elected.net.await_balance(router) > 0));
}

#[test]
fn two_upstream_ports_beside_a_pim_router_bring_one_copy_and_leave_it_its_roles() {
    let mut net = pairs("forward = \"elected\"");
    for router in ["in1", "in2"] {
        net.edit(
            router,
            "forward = ",
            "upstream = true\nsources = [\"198.18.1.0/24\"]\nforward = ",
        );
    }
    net.link(("src-switch", "to-frr"), ("frr", "eth0"), 1500);
    net.ip("src-switch", "link set to-frr master br0");
    net.ip("frr", "address add 198.18.1.5/24 dev eth0");
    let config = "interface eth0\n ip pim\n ip pim hello 1\n ip igmp\n \
                  ip igmp query-max-response-time 5\n ip igmp query-interval 2\n";
    let (frr, lan) = (Frr::start(&net, "frr", "pimd", config), Wire::open(&net, "frr", "eth0"));
    net.start_all();
    let member = Member::join(&net, "a", GROUPS[0], None);
    for router in ["in1", "in2", "out1", "out2"] {
        until(&format!("{router} and its partner are ready"), || {
            net.rows(router, "forwarders").iter().filter(|row| row["state"] == "ready").count() == 2
        });
    }
    until("both have joined, and one of each pair forwards", || {
        let forwards = |router| net.rows(router, "forwarders")[0]["forwards"] == true;
        net.run("src-switch", "bridge mdb").matches(GROUPS[0]).count() == 2
            && forwards("in1")
            && forwards("out1")
    });
    carries(&net, "src", GROUPS[0], &[&member]);

    let interface = &frr.show("ip pim interface")["eth0"];
    assert_eq!(interface["pimNeighbors"], 0, "{interface}");
    assert_eq!(interface["pimDesignatedRouter"], "198.18.1.5");
    let queriers = fields(&net, &lan.frames(), "igmp.type == 0x11", "ip.src");
    assert_eq!(BTreeSet::from_iter(queriers), ["198.18.1.5".to_owned()].into());
}

#[test]
fn of_two_queriers_with_the_same_static_flow_one_delivers_it_and_both_advertise() {
    let mut net = pairs("forward = \"if-querier\"");
    let lan = Wire::open(&net, "a-switch", "br0");
    for (router, keys) in [
        ("in1", "to = '3-4'"),
        ("in2", "to = '3-4'"),
        ("out1", "ports = ['a']"),
        ("out2", "ports = ['a2']"),
    ] {
        net.append(router, &format!("[[flow]]\ngroup = '{}'\n{keys}", GROUPS[0]));
    }
    net.ip("a-switch", "link set br0 promisc on");
    net.start_all();
    let member = Member::join(&net, "a", GROUPS[0], None);
    for (router, port, querier) in [("in2", "src2", "198.18.1.11"), ("out2", "a2", "198.18.3.11")] {
        until("the lower address wins", || {
            net.rows(router, &format!("ports --port {port}"))[0]["igmp_querier"] == querier
        });
    }
    carries(&net, "src", GROUPS[0], &[&member]);
    assert_eq!(net.dropped("out2", "not_forwarder"), 200);

    let (frames, filter) = (lan.frames(), "icmpv6.type == 151 && icmpv6.checksum.status == 1");
    let advertised =
        fields(&net, &frames, filter, "ipv6.dst icmpv6.code icmpv6.mcast_ra.query_interval");
    assert_eq!(BTreeSet::from_iter(advertised), ["ff02::6a 20 125".to_owned()].into());
    assert!(
        net.run("a-switch", "bridge -d mdb").contains("to-out2"),
        "the standby is a router port"
    );
}

#[test]
fn of_two_ingress_routers_one_is_delivered_and_named_and_the_other_takes_over() {
    let mut net = pairs("");
    net.append("out1", "[redundancy]\ngroups = ['239.0.0.0/8']\nsilence = '500ms'");
    net.configs.remove("out2");
    net.start_all();
    let member = Member::join(&net, "a", GROUPS[0], None);
    let stream = Source::new(&net, "src", GROUPS[0]).stream();
    let flow = |net: &Net| net.rows("out1", &format!("flows --group {}", GROUPS[0])).pop();
    let ingresses = |net: &Net| flow(net).unwrap_or_default()["ingresses"][0].clone();
    until("both ingress routers send", || ingresses(&net)["standby"].is_u64());
    let [chosen, standby] = ["chosen", "standby"].map(|role| ingresses(&net)[role].clone());
    let table = net.run("out1", &format!("{BIERD} show flows"));
    assert!(table.contains(&format!("now   {chosen} (standby {standby})")), "{table}");
    let verdict = net.run("out1", &format!("{BIERD} explain {} --json", GROUPS[0]));
    for part in [format!("by BFR-id {chosen}"), format!("BFR-id {standby} is the standby")] {
        assert!(verdict.contains(&part), "{verdict}");
    }

    net.routers.remove(&format!("in{chosen}"));
    until("the standby is chosen", || ingresses(&net)["chosen"] == standby);
    let numbers = member.through(stream.next() + 20);
    println!("{} datagrams were lost", missing(&numbers));
    assert!(flow(&net).unwrap()["packets"].as_u64() >= Some(numbers.len() as u64));
}
