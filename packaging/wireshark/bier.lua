-- Wireshark dissector for BIER (RFC 8296), with MPLS, without it, and in MPLS-in-UDP, and for
-- BIER ping (draft-ietf-bier-ping-23).
-- Copy it to ~/.local/lib/wireshark/plugins/, or run: tshark -X lua_script:bier.lua

local HEADER_LEN = 12
local ETHERTYPE_BIER, ETHERTYPE_MPLS, MPLS_IN_UDP = 0xab37, 0x8847, 6635
-- The nibble 0101 and version 0 (section 2.1.2).
local AFTER_LABEL = 0x50

local bier = Proto("bier", "Bit Index Explicit Replication")

bier.prefs.vpp = Pref.bool("VPP's numbering", false,
    "Count length codes from 0, and read Next Protocol 5 as IPv6")

-- Section 4, and RFC 9624 section 5.
local PROTOCOLS = {
    "MPLS, downstream-assigned label", "MPLS, upstream-assigned label", "Ethernet", "IPv4", "OAM",
    "IPv6", "VXLAN", "NVGRE", "Geneve",
}
local DISSECTORS = {
    "mpls", "mpls", "eth_withoutfcs", "ip", "bier_echo", "ipv6", "vxlan", "gre", "geneve",
}

local fields = {
    outer_label = ProtoField.uint32("bier.outer_label", "Outer label", base.DEC, nil, 0xfffff000),
    bift_id = ProtoField.uint32("bier.bift_id", "BIFT-id", base.DEC, nil, 0xfffff000),
    tc = ProtoField.uint32("bier.tc", "Traffic class", base.DEC, nil, 0x00000e00),
    s = ProtoField.uint32("bier.s", "Bottom of stack", base.DEC, nil, 0x00000100),
    ttl = ProtoField.uint32("bier.ttl", "TTL", base.DEC, nil, 0x000000ff),
    nibble = ProtoField.uint32("bier.nibble", "Nibble", base.DEC, nil, 0xf0000000),
    version = ProtoField.uint32("bier.version", "Version", base.DEC, nil, 0x0f000000),
    bsl_code = ProtoField.uint32("bier.bsl_code", "Length code", base.DEC, nil, 0x00f00000),
    entropy = ProtoField.uint32("bier.entropy", "Entropy", base.DEC, nil, 0x000fffff),
    oam = ProtoField.uint32("bier.oam", "OAM", base.DEC, nil, 0xc0000000),
    rsv = ProtoField.uint32("bier.rsv", "Reserved", base.DEC, nil, 0x30000000),
    dscp = ProtoField.uint32("bier.dscp", "DSCP", base.DEC, nil, 0x0fc00000),
    proto = ProtoField.uint32("bier.proto", "Next protocol", base.DEC, PROTOCOLS, 0x003f0000),
    bfir_id = ProtoField.uint32("bier.bfir_id", "BFIR-id", base.DEC, nil, 0x0000ffff),
    bsl = ProtoField.uint16("bier.bsl", "BitString length"),
    bit_string = ProtoField.bytes("bier.bit_string", "BitString"),
    bit = ProtoField.uint16("bier.bit", "Bit position"),
}
bier.fields = fields

-- The fields of each of the header's three words (figure 1).
local WORDS = {
    { "bift_id", "tc", "s", "ttl" },
    { "nibble", "version", "bsl_code", "entropy" },
    { "oam", "rsv", "dscp", "proto", "bfir_id" },
}

local function fault(name, text, severity)
    return ProtoExpert.new("bier." .. name, text, expert.group.MALFORMED, severity)
end

local faults = {
    truncated = fault("truncated", "The packet ends inside the BIER header", expert.severity.ERROR),
    bad_bsl = fault("bad_bsl", "The length code is not assigned", expert.severity.ERROR),
    bad_version = fault("bad_version", "The version is not 0", expert.severity.ERROR),
    empty = fault("empty_bit_string", "No bit is set", expert.severity.WARN),
}
bier.experts = faults

-- Adds each set bit to the tree, and gives them as ranges. Bit 1 is the last byte's lowest.
local function add_bits(range, tree, field)
    local runs = {}
    for index = 0, range:len() - 1 do
        local byte = range:range(range:len() - 1 - index, 1)
        local value, position = byte:uint(), index * 8 + 1
        while value > 0 do
            if value % 2 == 1 then
                tree:add(field, byte, position)
                if #runs > 0 and runs[#runs].last == position - 1 then
                    runs[#runs].last = position
                else
                    runs[#runs + 1] = { first = position, last = position }
                end
            end
            value, position = math.floor(value / 2), position + 1
        end
    end
    for index, run in ipairs(runs) do
        runs[index] = run.first == run.last and run.first or run.first .. "-" .. run.last
    end
    return table.concat(runs, ",")
end

local echo = Proto("bier_echo", "BIER Echo")

local ECHO_HEADER_LEN = 36
local ECHO_TYPES = { "Echo Request", "Echo Reply" }
local TIME_FORMATS = { [0] = "None", [2] = "NTP", [3] = "PTP" }
local REPLY_MODES = { "Do not reply", "By UDP", "By BIER" }
local RETURN_CODES = {
    [0] = "None", "Malformed request", "TLV not supported", "The only BFER", "One of the BFERs",
    "Forwarded", "Invalid multipath request", [8] = "No matching entry",
    [9] = "Set-identifier mismatch", [10] = "DDMAP mismatch",
}
local TLVS = {
    "Original SI-BitString", "Target SI-BitString", "Incoming SI-BitString",
    "Downstream Detailed Mapping", "Responder BFER", "Responder BFR", "Ingress Interface",
    "Erroneous Echo Request", [64508] = "Padding (bierd)", [64509] = "Router name (bierd)",
    [64510] = "Port name (bierd)", [64511] = "Reason (bierd)",
}
local SUB_TLVS = { "Multipath Entropy Data", "Egress BitString" }

local echo_fields = {
    version = ProtoField.uint16("bier_echo.version", "Version", base.DEC, nil, 0xf000),
    type = ProtoField.uint16("bier_echo.type", "Type", base.DEC, ECHO_TYPES, 0x0fc0),
    proto = ProtoField.uint16("bier_echo.proto", "Next protocol", base.DEC, nil, 0x003f),
    length = ProtoField.uint32("bier_echo.length", "Length"),
    qtf = ProtoField.uint8("bier_echo.qtf", "Querier's time format", base.DEC, TIME_FORMATS, 0xf0),
    rtf = ProtoField.uint8("bier_echo.rtf", "Responder's time format", base.DEC, TIME_FORMATS, 0x0f),
    reply_mode = ProtoField.uint8("bier_echo.reply_mode", "Reply mode", base.DEC, REPLY_MODES),
    code = ProtoField.uint8("bier_echo.code", "Return code", base.DEC, RETURN_CODES),
    handle = ProtoField.uint32("bier_echo.handle", "Sender's handle", base.HEX),
    sequence = ProtoField.uint32("bier_echo.sequence", "Sequence number"),
    sent = ProtoField.uint64("bier_echo.sent", "Timestamp sent", base.HEX),
    received = ProtoField.uint64("bier_echo.received", "Timestamp received", base.HEX),
    tlv = ProtoField.uint16("bier_echo.tlv", "TLV", base.DEC, TLVS),
    sub_tlv = ProtoField.uint16("bier_echo.sub_tlv", "Sub-TLV", base.DEC, SUB_TLVS),
    value = ProtoField.bytes("bier_echo.value", "Value"),
    set = ProtoField.uint8("bier_echo.set", "Set"),
    subdomain = ProtoField.uint8("bier_echo.subdomain", "Sub-domain"),
    bsl_code = ProtoField.uint8("bier_echo.bsl_code", "Length code", base.DEC, nil, 0xf0),
    bit = ProtoField.uint16("bier_echo.bit", "Bit position"),
    mtu = ProtoField.uint16("bier_echo.mtu", "MTU"),
    address_type = ProtoField.uint8("bier_echo.address_type", "Address type"),
    ipv4 = ProtoField.ipv4("bier_echo.ipv4", "Address"),
    ipv6 = ProtoField.ipv6("bier_echo.ipv6", "Address"),
    interface = ProtoField.uint32("bier_echo.interface", "Interface index"),
    bfr_id = ProtoField.uint16("bier_echo.bfr_id", "BFR-id"),
    pointer = ProtoField.uint32("bier_echo.pointer", "Pointer"),
    text = ProtoField.string("bier_echo.text", "Text"),
}
echo.fields = echo_fields

-- Each field of the fixed part, with its offset and length.
local ECHO_HEADER = {
    { "version", 0, 2 }, { "type", 0, 2 }, { "proto", 0, 2 }, { "length", 4, 4 }, { "qtf", 8, 1 },
    { "rtf", 8, 1 }, { "reply_mode", 9, 1 }, { "code", 10, 1 }, { "handle", 12, 4 },
    { "sequence", 16, 4 }, { "sent", 20, 8 }, { "received", 28, 8 },
}

local bad_echo = ProtoExpert.new("bier_echo.malformed", "A length or address type is wrong",
    expert.group.MALFORMED, expert.severity.ERROR)
echo.experts = { bad_echo }

-- Adds the TLVs in `range`. `readers` has a function for the value of each known type.
local function add_tlvs(range, tree, field, readers)
    local at = 0
    while at < range:len() do
        local kind, length = range:range(at, 2), range:range(at + 2, 2):uint()
        local item = tree:add(field, kind):set_len(range:range(at, 4 + length):len())
        if length > 0 then
            local value, read = range:range(at + 4, length), readers[kind:uint()]
            if read then read(value, item) else item:add(echo_fields.value, value) end
        end
        at = at + 4 + length
    end
end

local function add_si_bit_string(value, tree)
    tree:add(echo_fields.set, value:range(0, 1))
    tree:add(echo_fields.subdomain, value:range(1, 1))
    tree:add(echo_fields.bsl_code, value:range(2, 1))
    tree:append_text(", bits " .. add_bits(value:range(4), tree, echo_fields.bit))
end

local function add_address(range, tree)
    tree:add(({ [4] = echo_fields.ipv4, [16] = echo_fields.ipv6 })[range:len()], range)
end

local function add_typed_address(value, tree)
    tree:add(echo_fields.address_type, value:range(3, 1))
    add_address(value:range(4), tree)
end

local function add_mapping(value, tree)
    local kind = value:range(2, 1)
    tree:add(echo_fields.mtu, value:range(0, 2))
    tree:add(echo_fields.address_type, kind)
    local size, is_numbered = ({ 4, 4, 16, 16 })[kind:uint()], kind:uint() % 2 == 1
    add_address(value:range(4, size), tree)
    local interface = value:range(4 + size, is_numbered and size or 4)
    if is_numbered then add_address(interface, tree) else tree:add(echo_fields.interface, interface) end
    local at = 4 + size + interface:len()
    local length = value:range(at, 2):uint()
    if length > 0 then
        add_tlvs(value:range(at + 2, length), tree, echo_fields.sub_tlv, { [2] = add_si_bit_string })
    end
end

local function add_text(value, tree)
    tree:add(echo_fields.text, value, value:string(ENC_UTF_8))
end

local TLV_READERS = {
    add_si_bit_string, add_si_bit_string, add_si_bit_string, add_mapping,
    function(value, tree) tree:add(echo_fields.bfr_id, value:range(2, 2)) end,
    add_typed_address, add_typed_address,
    function(value, tree) tree:add(echo_fields.pointer, value:range(0, 4)) end,
    [64509] = add_text, [64510] = add_text, [64511] = add_text,
}

local function add_echo(tvb, pinfo, tree)
    for _, field in ipairs(ECHO_HEADER) do
        tree:add(echo_fields[field[1]], tvb(field[2], field[3]))
    end
    local kind, code = tvb(0, 2):bitfield(4, 6), tvb(10, 1):uint()
    pinfo.cols.info = string.format("%s %d%s", ECHO_TYPES[kind] or "OAM", tvb(16, 4):uint(),
        code > 0 and ": " .. (RETURN_CODES[code] or code) or "")
    local length = tvb(4, 4):uint() - ECHO_HEADER_LEN
    assert(length >= 0)
    if length > 0 then
        add_tlvs(tvb(ECHO_HEADER_LEN, length), tree, echo_fields.tlv, TLV_READERS)
    end
end

-- Reading past the end of a range raises an error, which marks the message as malformed.
function echo.dissector(tvb, pinfo, root)
    pinfo.cols.protocol = "BIER Echo"
    local tree = root:add(echo, tvb())
    if not pcall(add_echo, tvb, pinfo, tree) then
        tree:add_proto_expert_info(bad_echo)
    end
end

-- Some dissectors have no name in some versions of Wireshark, and are found by their UDP port.
local function payload_dissector(proto)
    local name = DISSECTORS[bier.prefs.vpp and proto == 5 and 6 or proto] or "data"
    local port = ({ vxlan = 4789, geneve = 6081 })[name]
    return port and DissectorTable.get("udp.port"):get_dissector(port) or Dissector.get(name)
end

-- The header begins at `start`, behind any outer labels.
local function dissect(tvb, pinfo, root, start)
    pinfo.cols.protocol = "BIER"
    local tree = root:add(bier, tvb())
    for at = 0, start - 4, 4 do
        tree:add(fields.outer_label, tvb(at, 4))
    end
    if tvb:len() < start + HEADER_LEN then
        return tree:add_proto_expert_info(faults.truncated)
    end
    local header = tvb(start, HEADER_LEN)
    for word, names in ipairs(WORDS) do
        for _, name in ipairs(names) do
            tree:add(fields[name], header:range(4 * (word - 1), 4))
        end
    end
    if header:bitfield(36, 4) ~= 0 then
        return tree:add_proto_expert_info(faults.bad_version)
    end
    local code = header:bitfield(40, 4) + (bier.prefs.vpp and 1 or 0)
    if code < 1 or code > 7 then
        return tree:add_proto_expert_info(faults.bad_bsl)
    end
    local bytes = math.floor(4 * 2 ^ code)
    local payload = start + HEADER_LEN + bytes
    tree:add(fields.bsl, header:range(5, 1), 8 * bytes):set_generated()
    if tvb:len() < payload then
        return tree:add_proto_expert_info(faults.truncated)
    end
    local bit_string = tvb(start + HEADER_LEN, bytes)
    local bits = add_bits(bit_string, tree:add(fields.bit_string, bit_string), fields.bit)
    if bits == "" then
        tree:add_proto_expert_info(faults.empty)
    end
    local summary = string.format("BIFT-id %d, bits %s", header:bitfield(0, 20),
        bits == "" and "none" or bits)
    tree:set_len(payload)
    tree:append_text(", " .. summary)
    pinfo.cols.info = "[" .. summary .. "] "
    pinfo.cols.info:fence()
    if tvb:len() > payload then
        -- A payload that is cut short raises an error, which its own dissector has already shown.
        local inner = payload_dissector(header:bitfield(74, 6))
        pcall(inner.call, inner, tvb(payload):tvb(), pinfo, root)
    end
end

-- Where the last label lies, if a BIER header goes on from there.
local function bier_label(tvb)
    for at = 0, tvb:len() - 5, 4 do
        if tvb(at, 4):bitfield(23, 1) == 1 then
            return tvb(at + 4, 1):uint() == AFTER_LABEL and at or nil
        end
    end
end

function bier.dissector(tvb, pinfo, root)
    local start = pinfo.match_uint == ETHERTYPE_BIER and 0 or bier_label(tvb)
    if not start then
        return Dissector.get("mpls"):call(tvb, pinfo, root)
    end
    dissect(tvb, pinfo, root, start)
    return tvb:len()
end

DissectorTable.get("ethertype"):add(ETHERTYPE_BIER, bier)
DissectorTable.get("ethertype"):add(ETHERTYPE_MPLS, bier)
DissectorTable.get("udp.port"):add(MPLS_IN_UDP, bier)
