-- Arguments: the request's body, and the size of a good answer. The last line of output is the tally, as JSON.
local threads = {}
local size

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  wrk.method = "POST"
  wrk.body = args[1]
  size = tonumber(args[2])
  bad = 0
end

function response(status, _, body)
  if status < 200 or status > 299 or #body ~= size or body:find('"errors":', 1, true) then
    bad = bad + 1
  end
end

function done(summary, latency)
  local bad = 0
  for _, thread in ipairs(threads) do
    bad = bad + thread:get("bad")
  end
  local socket = summary.errors
  print(string.format(
    '{"answers":%d,"errors":%d,"seconds":%f,"p50Ms":%f,"p99Ms":%f}',
    summary.requests - bad,
    bad + socket.connect + socket.read + socket.write + socket.timeout,
    summary.duration / 1e6,
    latency:percentile(50) / 1e3,
    latency:percentile(99) / 1e3
  ))
end
