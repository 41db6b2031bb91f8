//! Every reason for which something is dropped. One name serves counters, traces and metrics.

/// What a reason drops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// A whole packet, in a worker.
    Packet,
    /// One copy of a packet that is counted elsewhere.
    Copy,
    /// A message or record that had reached the control core.
    Control,
    /// A frame that the device itself lost.
    Device,
}

macro_rules! reasons {
    ($($stage:ident { $($variant:ident $name:literal $meaning:literal,)+ })+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Drop {
            $($(#[doc = $meaning] $variant,)+)+
        }

        impl Drop {
            pub const ALL: &[Self] = &[$($(Self::$variant,)+)+];

            pub const fn name(self) -> &'static str {
                match self { $($(Self::$variant => $name,)+)+ }
            }

            /// The cause, and the remedy where there is one.
            pub const fn meaning(self) -> &'static str {
                match self { $($(Self::$variant => $meaning,)+)+ }
            }

            pub const fn stage(self) -> Stage {
                match self { $($(Self::$variant => Stage::$stage,)+)+ }
            }
        }
    };
}

reasons! {
    Packet {
        Truncated "truncated" "The frame ends inside a header",
        FrameTooLong "frame_too_long" "The frame exceeds the port's MTU; raise mtu",
        UnknownVlan "unknown_vlan" "No port takes the frame's VLAN, or untagged frames; check vlan",
        OtherDestination "other_destination" "A BIER frame for another MAC address; check the sender's neighbour",
        NotBier "not_bier" "Other traffic on a core port; harmless",
        NotMulticast "not_multicast" "Other traffic on an access port, which is harmless, or a unicast packet inside BIER",
        BierOnAccessPort "bier_on_access_port" "BIER is accepted on core ports only; check role",
        UnknownBiftId "unknown_bift_id" "No set has this BIFT-id and encapsulation; compare both ends",
        LabelStack "label_stack" "Our BIER label is not the last of its stack",
        BadNibble "bad_nibble" "The nibble after the label is not 0101",
        BadVersion "bad_version" "The BIER version is not 0",
        BadBsl "bad_bsl" "The length field disagrees with the BIFT-id; compare bsl and numbering",
        BierTtlExpired "bier_ttl_expired" "The BIER TTL ran out; look for a loop in the underlay",
        EmptyBitString "empty_bit_string" "No bit is set",
        Unreachable "unreachable" "No set bit has a path; see show bift",
        UnknownProto "unknown_proto" "The payload is of an unknown protocol; compare numbering",
        UnknownTunnel "unknown_tunnel" "MPLS-in-UDP or VXLAN from an address that is no neighbour and no PE",
        BadTunnelChecksum "bad_tunnel_checksum" "The tunnel's UDP checksum is wrong",
        BadIpHeader "bad_ip_header" "The IP version, length or checksum is wrong",
        IpTtlExpired "ip_ttl_expired" "The IP TTL ran out; the sender must use 3 or more to cross the domain",
        LinkLocal "link_local" "The group or source may not leave its link; harmless",
        ControlGroup "control_group" "A host sent to one of BMLD's groups",
        StrayMembership "stray_membership" "IGMP or MLD over BIER to no BMLD group; compare the bmld sections",
        SourceNotAllowed "source_not_allowed" "The source is outside the port's addresses and sources",
        SourceBehindPort "source_behind_port" "The source lies behind the only port that wants it",
        GroupBoundary "group_boundary" "allow-groups or deny-groups keeps the group out; explain names the rule",
        NotForwarder "not_forwarder" "Another router forwards for this LAN; see show forwarders",
        StandbyIngress "standby_ingress" "The flow is taken from another ingress router; see show flows",
        Congestion "congestion" "A tunnel's path marked congestion, and the payload does not take part in ECN",
        NoReceivers "no_receivers" "Nobody asked for the flow",
        TooBig "too_big" "The packet exceeds an MTU and may not be fragmented; raise the mtu of the core or the egress port",
        UnknownVni "unknown_vni" "No bridge takes this VNI by this way; compare the bridge sections",
        BadBridgedFrame "bad_bridged_frame" "A frame that is empty, has a second VLAN tag, or is from a group address",
        StationElsewhere "station_elsewhere" "The destination lies where the frame came from; harmless",
        SegmentBlocked "segment_blocked" "Another PE serves the multi-homed segment; see show segments",
        NoBuffer "no_buffer" "The pool is empty; raise buffers",
        WorkerQueueFull "worker_queue_full" "The flow's worker is overloaded or stalled",
        ControlRate "control_rate" "Too many control packets on one device; see control-rate",
        ControlQueueFull "control_queue_full" "The control core is behind",
    }
    Copy {
        CopyUnreachable "copy_unreachable" "Some set bits have no path; see show bift",
        CopyTtlExpired "copy_ttl_expired" "The BIER TTL ran out for the routers beyond this one",
        CopyUndelivered "copy_undelivered" "Our bit was set in a forwarded packet that no port got",
        CopyTooBig "copy_too_big" "A copy exceeds its port's MTU; raise mtu",
        CopyNoBuffer "copy_no_buffer" "The pool had no buffer for a copy; raise buffers",
        CopyQueueFull "copy_queue_full" "The port sends more slowly than copies come",
        CopyUnheard "copy_unheard" "The control core was not told of a new station, a hello or an MTU",
        CopyBoundary "copy_boundary" "A static flow's port refuses the group; explain names the rule",
        CopyLinkDown "copy_link_down" "The port has no link",
    }
    Control {
        MalformedMembership "malformed_membership" "An IGMP or MLD message is cut short or has a wrong checksum",
        UnknownMembership "unknown_membership" "An IGMP message of another protocol, such as PIMv1; harmless",
        OffLinkMembership "off_link_membership" "The TTL is not 1, or MLD lacks Router Alert or a link-local source",
        UnspecifiedSource "unspecified_source" "MLD from a host that has no address yet; harmless",
        SsmAnySource "ssm_any_source" "A join without sources for an SSM group; the host must name them, or ssm-map",
        JoinBoundary "join_boundary" "allow-groups or deny-groups refused a join; explain names the rule",
        OlderHost "older_host" "An older report with older-hosts off, or IGMPv1 in a bridge",
        RefusedGroup "refused_group" "A join for one of BMLD's groups, or outside an instance's groups",
        BadHello "bad_hello" "An election hello that is malformed, has our own MAC address, or is from a 17th router",
        BmldUnexpected "bmld_unexpected" "The wrong message or version for this BMLD group or node",
        BmldUnknownSender "bmld_unknown_sender" "The sender disagrees with nodes, queriers or routers",
        DuplicateBfrId "duplicate_bfr_id" "BMLD comes from two routers with one BFR-id; show bmld names both",
        FlowLimit "flow_limit" "A join was refused; raise flows in limits",
        GroupLimit "group_limit" "A join was refused; raise groups-per-port in limits",
        SourceLimit "source_limit" "A source was refused; raise sources-per-group in limits",
        HostLimit "host_limit" "A host was refused; raise hosts-per-port in limits",
        ListenerLimit "listener_limit" "A BMLD listener was refused; raise listeners in limits",
        HostMembershipLimit "host_membership_limit" "A join was refused; raise memberships-per-host in limits",
        MembershipLimit "membership_limit" "A join was refused; raise memberships in limits",
        MacLimit "mac_limit" "A station was not learnt; raise macs-per-bridge in limits",
        VtepLimit "vtep_limit" "There are more than 4096 remote PEs, or 2048 beside a bridge without BGP; use fewer",
        DuplicateMac "duplicate_mac" "A station is sticky elsewhere, or moves too often; look for a loop",
        MalformedResolution "malformed_resolution" "ARP or ND that is cut short or invalid; it is bridged all the same",
        AddressLimit "address_limit" "An address was not learnt, so ARP for it is flooded; raise addresses-per-bridge in limits",
        DuplicateAddress "duplicate_address" "An IP address is fixed elsewhere, or moves too often; look for its second owner",
        LacpMalformed "lacp_malformed" "An LACPDU or a Marker is cut short, or has a wrong length field",
        MalformedBfd "malformed_bfd" "A BFD packet is cut short, or has a field that RFC 5880 forbids",
        OffLinkBfd "off_link_bfd" "The TTL of a single-hop BFD packet is not 255",
        BfdAuthenticated "bfd_authenticated" "A BFD packet with authentication; turn that off at the peer",
        BfdUnknownSession "bfd_unknown_session" "A BFD packet for no session of ours; harmless after a restart",
        IsisMalformed "isis_malformed" "An IS-IS PDU is cut short, or has a wrong checksum, version or field",
        IsisMismatch "isis_mismatch" "A LAN hello, a PDU of level 1, or a hello for another router; see show isis",
        IsisUnauthentic "isis_unauthentic" "An IS-IS PDU fails authentication; compare the passwords",
        IsisNoAdjacency "isis_no_adjacency" "IS-IS from a router whose adjacency is not up; harmless while one comes or goes",
        IsisLspLimit "isis_lsp_limit" "An LSP was refused; raise lsps in limits",
        IsisTooLong "isis_too_long" "An LSP exceeds the MTU of a port that it is flooded on; raise mtu",
        MalformedEcho "malformed_echo" "A request or reply of BIER ping is cut short, or has a wrong field",
        EchoRate "echo_rate" "A ping was not answered; raise echo-rate in limits",
        EchoReplyMode "echo_reply_mode" "A ping asks for its reply by UDP, or in an unknown way; have it use BIER",
        EchoNoWayBack "echo_no_way_back" "A ping came from a BFR-id that has no path; see show bift",
        EchoUnexpected "echo_unexpected" "A reply that no ping waits for, or OAM of another type; harmless",
        OutboxFull "outbox_full" "The control core made packets faster than the worker sent them",
        TwinFull "twin_full" "The kernel did not take a frame; is the TAP twin up?",
    }
    Device {
        DeviceRxMissed "device_rx_missed" "The receive ring was full; add workers or raise descriptors",
        DeviceRxError "device_rx_error" "The device received a damaged frame; check the cable",
        DeviceNoBuffer "device_no_buffer" "The device found the pool empty; raise buffers",
        DeviceTxError "device_tx_error" "The device could not send a frame",
    }
}
