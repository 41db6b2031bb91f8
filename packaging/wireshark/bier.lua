-- Wireshark dissector for BIER (RFC 8296), with MPLS, without it, and in MPLS-in-UDP.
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
    "mpls", "mpls", "eth_withoutfcs", "ip", [6] = "ipv6", [7] = "vxlan", [8] = "gre", [9] = "geneve",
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
local function add_bits(range, tree)
    local runs = {}
    for index = 0, range:len() - 1 do
        local byte = range:range(range:len() - 1 - index, 1)
        local value, position = byte:uint(), index * 8 + 1
        while value > 0 do
            if value % 2 == 1 then
                tree:add(fields.bit, byte, position)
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
    local bits = add_bits(bit_string, tree:add(fields.bit_string, bit_string))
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
