-- Stands in for Wireshark, so that the dissector can run under a Lua that the
-- installed tshark was not built with. It takes the dissector's path, reads
-- "from-port to-port hex" lines, and prints each packet's Info column.

bit32 = nil

local function integer(n) -- as Lua 5.4's luaL_checkinteger insists
  assert(n == math.floor(n) and n >= 0 and n < 2 ^ 32, "not a 32-bit integer: " .. tostring(n))
  return n
end

local function anything() return {} end
local function table_of(make) return setmetatable({}, { __index = function(_, key) return make(key) end }) end

local function new_tvb(bytes)
  local function len() return #bytes end
  local function raw(_, at, size) return at and bytes:sub(at + 1, at + size) or bytes end
  return setmetatable({ len = len, reported_len = len, raw = raw }, { __call = function(_, at, size)
    assert(integer(at or 0) + integer(size or 0) <= #bytes, "range out of bounds")
    return {}
  end })
end

local tree = table_of(function() return function(self) return self end end)
local protocol = { register_heuristic = anything }

function Proto() return protocol end
ProtoField = table_of(function() return anything end)
ProtoExpert, base = { new = anything }, {}
expert = { group = {}, severity = {} }
DissectorTable = { get = function() return { add = anything } end }
ByteArray = { new = function(bytes) return { tvb = function() return new_tvb(bytes) end } end }
UInt64 = { new = function(low, high)
  local lower = integer(high) * 7296 % 10000 + integer(low) -- 2^32 is 429496 * 10000 + 7296
  local upper = high * 429496 + math.floor(high * 7296 / 10000) + math.floor(lower / 10000)
  local text = upper > 0 and ("%.0f%04d"):format(upper, lower % 10000) or ("%d"):format(lower)
  return setmetatable({}, { __tostring = function() return text end })
end }

dofile(arg[1])
protocol.init()
local number = 0
for line in io.lines() do
  local from, to, hex = line:match("(%d+) (%d+) (%x*)")
  local bytes = hex:gsub("..", function(pair) return string.char(tonumber(pair, 16)) end)
  number = number + 1
  local pinfo = { number = number, rel_ts = number / 1000, src = "a", dst = "a", src_port = tonumber(from), dst_port = tonumber(to), cols = {} }
  protocol.dissector(new_tvb(bytes), pinfo, tree)
  print(pinfo.cols.info)
end
