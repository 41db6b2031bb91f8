//! Routers that share a BFR-id, or whose BMLD groups differ.

use tables::Drop;
use wire::membership::{Message, Version};

use crate::node::*;

fn speak(node: &mut Node, id: u16, address: &str) {
    node.hear_bmld(id, address, ALL_QUERIERS, Message::Report(vec![record(IsExclude, G, &[])]));
}

fn conflicts(node: &Node) -> Vec<String> {
    let instance = node.router.show_bmld().remove(0);
    let duplicates = instance.duplicates.iter().map(ToString::to_string);
    duplicates.chain(instance.strangers.iter().map(ToString::to_string)).collect()
}

#[test]
fn an_address_that_takes_its_bfr_id_back_shows_a_duplicate_and_a_replaced_router_does_not() {
    let mut node = Node::plain();
    speak(&mut node, 3, "192.0.2.3");
    speak(&mut node, 3, "192.0.2.33");
    assert_eq!(node.take(false).pop().unwrap().routers().to_string(), "3", "it is asked who it is");
    node.wait(25.0);
    speak(&mut node, 3, "192.0.2.3");
    assert_eq!(conflicts(&node), [""; 0]);

    speak(&mut node, 3, "192.0.2.33");
    assert_eq!(conflicts(&node), ["BFR-id 3 is a duplicate, used by 192.0.2.3 and 192.0.2.33"]);
    assert_eq!((node.dropped(Drop::DuplicateBfrId), node.bits(S1, G)), (1, "3".into()));
    speak(&mut node, 4, "192.0.2.33");
    assert_eq!(conflicts(&node), [""; 0], "one has been renumbered");
}

#[test]
fn our_own_bfr_id_from_another_address_is_a_duplicate_while_it_is_heard() {
    let mut node = Node::plain();
    speak(&mut node, 1, "192.0.2.9");
    assert_eq!(conflicts(&node), ["BFR-id 1 is a duplicate, used by 192.0.2.1 and 192.0.2.9"]);
    node.wait(21.0);
    assert_eq!(conflicts(&node), [""; 0]);
}

#[test]
fn a_group_that_differs_or_is_swapped_is_named_until_it_is_mended() {
    let mut node = Node::plain();
    node.hear_bmld(2, "192.0.2.2", "239.255.88.2", Message::Report(Vec::new()));
    node.hear_bmld(3, "192.0.2.3", ALL_QUERIERS, Message::Query(query(Version::V3, None)));
    let swapped =
        "BFR-id 3 (192.0.2.3) has all-nodes = 239.255.77.2, and this router has 239.255.77.1";
    assert!(conflicts(&node)[0].contains("all-queriers = 239.255.88.2"));
    speak(&mut node, 2, "192.0.2.2");
    assert_eq!(conflicts(&node), [swapped]);

    for id in 4..1000 {
        node.hear_bmld(id, "192.0.2.4", "239.255.88.2", Message::Report(Vec::new()));
    }
    assert!(conflicts(&node).len() <= 64);
    node.wait(301.0);
    assert_eq!(conflicts(&node), [""; 0]);
}
