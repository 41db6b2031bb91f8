-- Finds the highest rate at which the router loses no copy. prepare.py writes the script that
-- calls this for one case, and the capture that Pktgen replays.

-- An access port sends its own IGMP and MLD queries, which port counters cannot tell from copies.
local STRAY_FRAMES = 8
-- Pktgen reads the devices' counters once a second.
local SETTLE_MS = 2500

-- Pktgen 26 takes one argument and nests the totals; earlier versions need to be told "port".
local function totals(port)
  local nested, stats = pcall(pktgen.portStats, tostring(port))
  if nested then
    return stats[port].curr
  end
  return pktgen.portStats(tostring(port), "port")[port]
end

local function trial(case, percent)
  local tx = tostring(case.tx)
  local sent, received = totals(case.tx).opackets, totals(case.rx).ipackets
  pktgen.set(tx, "rate", percent)
  pktgen.start(tx)
  pktgen.delay(math.ceil(case.seconds * 1000))
  pktgen.stop(tx)
  pktgen.delay(SETTLE_MS)
  return totals(case.tx).opackets - sent, totals(case.rx).ipackets - received
end

-- The fastest trial without loss: at the links' limit, or else by bisection below it.
local function search(case)
  local best
  local low, high, percent = 0, case.ceiling, case.ceiling
  for _ = 0, case.steps do
    local sent, received = trial(case, percent)
    local lost = sent * case.fanout - received
    print(string.format("%8.4f%%: sent %d, lost %d copies", percent, sent, math.max(lost, 0)))
    if sent == 0 then
      error("nothing was sent; check the link", 0)
    elseif lost < -STRAY_FRAMES then
      error(string.format("%d frames too many came back; check the router's fan-out", -lost), 0)
    elseif lost <= 0 then
      best, low = { percent = percent, sent = sent }, percent
    else
      high = percent
    end
    if low == high then
      break
    end
    percent = (low + high) / 2
  end
  return best or error("every trial lost copies; check the wiring and `bierd show counters`", 0)
end

return function(case)
  pktgen.screen("off")
  pktgen.pcap(tostring(case.tx), "on")
  pktgen.set(tostring(case.tx), "count", 0)
  -- The links come up, and the counters are read for the first time.
  pktgen.delay(SETTLE_MS)
  local best = search(case)
  local mpps = best.sent / case.seconds / 1e6
  print(string.format(
    '{"case": "%s", "percent": %.4f, "mpps_in": %.6f, "mpps_out": %.6f, "link_limited": %s}',
    case.name, best.percent, mpps, mpps * case.fanout, tostring(best.percent == case.ceiling)))
end
