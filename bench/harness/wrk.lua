-- Arguments: the request's body, which is empty for a GET, the size of a good answer and, for a load of less
-- than a second, its length. The last line of output is the tally, as JSON.
local ffi = require("ffi")
ffi.cdef([[
  typedef struct { long seconds; int micros; int padding; } moment;
  int gettimeofday(moment *now, void *zone);
  int getpid(void);
  int kill(int pid, int signal);
]])

local SIGINT = 2
local threads = {}
local size, length, deadline

-- wrk takes whole seconds only, but reports as usual when it is interrupted.
local function interruptWhenDue()
  local moment = ffi.new("moment")
  ffi.C.gettimeofday(moment, nil)
  local now = tonumber(moment.seconds) + moment.micros / 1e6
  deadline = deadline or now + length
  if now >= deadline then
    length = nil
    ffi.C.kill(ffi.C.getpid(), SIGINT)
  end
end

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  if args[1] ~= "" then
    wrk.method = "POST"
    wrk.body = args[1]
  end
  size = tonumber(args[2])
  length = tonumber(args[3])
  bad = 0
end

function response(status, _, body)
  if status < 200 or status > 299 or #body ~= size or body:find('"errors":', 1, true) then
    bad = bad + 1
  end
  if length then
    interruptWhenDue()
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
