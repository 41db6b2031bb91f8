//! Ports whose interface, twin or driver changes under a running router.

use std::process::Command;
use std::time::Instant;

use nix::sys::signal::Signal;

use crate::net::{BIERD, Net, succeed, until};
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;

fn pair() -> (Net, Member) {
    let net = Net::started(PAIR);
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    (net, member)
}

#[track_caller]
fn await_port(net: &Net, (router, port): (&str, &str), field: &str, value: &str) {
    until(&format!("port {port} of {router} has the {field} {value}"), || {
        net.port(router, port)[field].to_string().trim_matches('"') == value
    });
}

/// Waits until datagrams flow, and then sees that none is lost.
#[track_caller]
fn works(net: &Net, member: &Member) {
    let stream = Source::new(net, "src", GROUP).stream();
    let first = member.through(0)[0];
    assert_eq!(missing(&member.through(first + 50)), 0);
    drop(stream);
    while member.next(std::time::Duration::from_millis(100)).is_some() {}
}

#[test]
fn a_port_works_again_when_its_interface_is_deleted_and_made_again() {
    let (mut net, member) = pair();
    net.ip("pe1", "link del to-pe2");
    await_port(&net, ("pe1", "pe2"), "link", "down");
    net.routers["pe1"].await_output("port pe2: interface to-pe2 is gone");
    let reloaded = net.run("pe1", &format!("{BIERD} reload --json"));
    assert!(reloaded.contains("the port waits for it"), "{reloaded}");

    // The routers raise its MTU again.
    net.link(("pe1", "to-pe2"), ("pe2", "to-pe1"), 1500);
    let made = Instant::now();
    await_port(&net, ("pe1", "pe2"), "link", "up");
    eprintln!("the port was up after {:?}", made.elapsed());
    works(&net, &member);
    Source::new(&net, "src", GROUP).send(0..10, 1472);
    member.expect(0..10);
    assert_eq!(net.port("pe1", "pe2")["resets"], 1);

    // One that is back with its old index before the router has looked is no less new.
    let index = net.inside("pe1", || nix::net::if_::if_nametoindex("to-src").unwrap());
    net.routers["pe1"].signal(Signal::SIGSTOP);
    net.ip(
        "pe1",
        &format!("link del to-src\nlink add to-src index {index} up type veth peer eth0"),
    );
    let mover = net.spawn("src", "sleep.log", "sleep 60");
    net.ip("pe1", &format!("link set eth0 netns {}", mover.child.id()));
    net.ip("src", "link set eth0 up");
    net.host("src", 1, 2);
    net.routers["pe1"].signal(Signal::SIGCONT);
    works(&net, &member);
    net.await_balance("pe1");
}

#[test]
fn a_port_stays_on_its_renamed_interface_until_another_takes_the_name() {
    let (mut net, member) = pair();
    net.ip("pe2", "link set to-a down\nlink set to-a name lan\nlink set lan up");
    await_port(&net, ("pe2", "a"), "device", "lan");
    works(&net, &member);
    assert_eq!(net.reload("pe2"), "Nothing has changed.\n");

    // Writing the new name into the file costs nothing.
    let stream = Source::new(&net, "src", GROUP).stream();
    net.edit("pe2", "\"to-a\"", "\"lan\"");
    assert_eq!(
        net.reload("pe2"),
        "Reloaded:\n  change port a\n    interface: \"to-a\" -> \"lan\"\n"
    );
    let numbers = member.through(stream.next() + 100);
    assert_eq!((numbers[0], missing(&numbers)), (0, 0));
    drop(stream);

    net.ip("pe2", "link set lan down\nlink set lan name old\nlink set old up");
    net.link(("pe2", "lan"), ("b", "eth0"), 1500);
    net.host("b", 2, 3);
    works(&net, &Member::join(&net, "b", GROUP, None));
}

#[test]
fn a_port_follows_its_interfaces_address_and_mtu() {
    let (net, member) = pair();
    let (lan, source) = (Wire::open(&net, "a", "eth0"), Source::new(&net, "src", GROUP));
    net.ip("pe2", "link set to-a address 02:00:00:00:0a:0a mtu 1300");
    await_port(&net, ("pe2", "a"), "mac", "02:00:00:00:0a:0a");
    await_port(&net, ("pe2", "a"), "mtu", "1300");
    let too_big = |router| net.dropped(router, "too_big") + net.dropped(router, "copy_too_big");
    // With DF, as Linux sends it, it is a named drop. Without, it leaves in fragments.
    source.send(0..10, 1400);
    until("they are counted", || too_big("pe2") == 10);
    net.sysctl("src", "ipv4/ip_no_pmtu_disc", "1");
    Source::new(&net, "src", GROUP).send(0..10, 1400);
    member.expect(0..10);
    let frames = lan.frames();
    let fragments = frames.iter().filter(|frame| frame[23] == 17 && frame[12] == 8);
    let sources =
        Vec::from_iter(fragments.map(|frame| (frame[6..12].to_vec(), frame.len() <= 1314)));
    assert_eq!(sources, vec![(vec![2, 0, 0, 0, 10, 10], true); 20]);

    // A larger one outgrows the rings and the buffers.
    net.ip("pe2", "link set to-a mtu 9000");
    await_port(&net, ("pe2", "a"), "mtu", "9000");
    works(&net, &member);

    // A core port's own `mtu` cannot hold against the kernel's.
    net.ip("pe1", "link set to-pe2 mtu 1300");
    await_port(&net, ("pe1", "pe2"), "mtu", "1300");
    source.send(0..10, 1400);
    until("they are counted", || too_big("pe1") == 10);
    net.reload("pe1");
    source.send(0..10, 1400);
    member.expect(0..10);
}

#[test]
fn a_device_whose_driver_asks_for_it_is_reset_logged_and_counted() {
    let mut net = Net::new();
    net.add("r");
    net.append(
        "r",
        "[router]\nname = 'r'\nipv4 = '192.0.2.1'\n\
         [[port]]\nname = 'lan'\nrole = 'access'\nvdev = 'net_null0,no-rx=1'\n\
         query-interval = '1s'\nquery-response-interval = '100ms'",
    );
    let (driver, trigger) = (net.path("driver.so"), net.path("reset"));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/raise_reset.c");
    succeed(Command::new("cc").args(["-shared", "-fPIC", source, "-o"]).arg(&driver));
    let run = format!(
        "env LD_PRELOAD={} RESET_FILE={} {BIERD} run {}",
        driver.display(),
        trigger.display(),
        net.config_file("r").display()
    );
    net.routers.insert("r".into(), net.spawn("r", "r.log", &run));
    net.await_router("r");
    for resets in ["1", "2"] {
        net.write("reset", "");
        await_port(&net, ("r", "lan"), "resets", resets);
        let sent = || net.port("r", "lan")["tx_packets"].as_u64().unwrap();
        let before = sent();
        until("it sends its queries again", || sent() > before);
    }
    assert_eq!(net.routers["r"].output().matches("port lan (net_null0) was reset").count(), 2);
}
