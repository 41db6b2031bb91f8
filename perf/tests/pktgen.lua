-- Runs a script against a stand-in for Pktgen that is wired to a simulated router.
-- Arguments: the script, the form of portStats, the capacity in percent, copies, stray frames.
local script, nested = arg[1], arg[2] == "nested"
local capacity, copies, stray = tonumber(arg[3]), tonumber(arg[4]), tonumber(arg[5])
local PPS_PER_PERCENT = 100000

-- Counters do not start at zero, and what a script sees lags behind the device.
local device, shown = { sent = 500, received = 70 }, { sent = 0, received = 0 }
local rate, sending, replaying

pktgen = {
  screen = function() end,
  pcap = function(port, state) replaying = port == "0" and state == "on" end,
  set = function(port, what, value)
    if port == "0" and what == "rate" then rate = value end
  end,
  start = function(port) sending = port == "0" and replaying end,
  stop = function(port) sending = sending and port ~= "0" end,
  delay = function(ms)
    assert(math.type(ms) == "integer")
    if sending then
      local function packets(percent) return math.floor(percent * PPS_PER_PERCENT * ms / 1000) end
      device.sent = device.sent + packets(rate)
      device.received = device.received + packets(math.min(rate, capacity)) * copies + stray
    elseif ms > 1000 then
      shown = { sent = device.sent, received = device.received }
    end
  end,
  portStats = function(port, kind)
    assert(kind == (not nested and "port" or nil), "portStats, wrong number of arguments")
    local totals = {
      opackets = port == "0" and shown.sent or 0,
      ipackets = port == "1" and shown.received or 0,
    }
    return { [tonumber(port)] = nested and { curr = totals } or totals }
  end,
}

dofile(script)
