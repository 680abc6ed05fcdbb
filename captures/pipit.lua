-- A Wireshark dissector for Pipit's native protocol, for Wireshark 4.0 and later.
-- `pipit dissector install` puts it in place; docs/protocol.md defines the bytes.
-- It uses arithmetic in place of bit operations, which Lua 5.2 and 5.4 do not share.

local pipit = Proto("pipit", "Pipit")

local PORT, HEADER, MAX_PACKET, MAX_WINDOW, WRAP = 50001, 10, 1200, 1024, 4294967296
local PACKETS = { "HELLO", "RETRY", "WELCOME", "DATA", "ACK", "PING", "CLOSE", "RESET" }
local RECORDS = { "PUBLISH", "CREATE", "SUBSCRIBE", "UNSUBSCRIBE", "LIST", "REPLY", "TOPIC",
  "FORGET", "LOST", "SERIAL", "HANDLED", "AGE", "LATE", "EXPIRY" }
local REASONS = { [0] = "ok", "protocol error", "invalid topic", "too large", "denied", "limit reached",
  "taken over", "too slow", "timed out", "shutting down", "storage failure", "kicked" }
local OPTIONS = { "name", "keepalive", "window", "cookie", "token", "will_topic", "will_payload", "will_retain",
  "user", "password", "persistent", "stream", "accepted", "max_message", "max_topic", "present", "backlog", "lost",
  "lossy", "features", "will_properties", "will_expiry" }
-- Flags and features are listed from the lowest bit up.
local FLAGS = { PUBLISH = { "retain", "has_properties" }, SUBSCRIBE = { "lossy", "no_local", "group", "retain_as_published" },
  SERIAL = { "published_retained" }, TOPIC = { "listed" }, LATE = { "copy" } }
local FEATURES = { "expiry", "properties", "no-local", "groups", "kicked", "auto", "retain-as-published" }
local PROPERTIES = { [1] = "utf8", [3] = "content_type", [8] = "response_topic", [9] = "correlation_data", [38] = "user_property" }

local fields, kinds, notes = {}, {}, {}
local function define(kind, labels, ...)
  for name, label in pairs(labels) do
    fields[name], kinds[name] = ProtoField[kind]("pipit." .. name, label, ...), kind
  end
end
define("uint8", { version = "Version", attempt = "Attempt", flags = "Flags", option = "Unknown option" })
define("uint8", { type = "Type" }, base.DEC, PACKETS)
define("uint8", { record = "Record" }, base.DEC, RECORDS)
define("uint8", { reason = "Reason" }, base.DEC, REASONS)
define("uint32", { session = "Session" }, base.HEX)
define("uint32", { number = "Number", holds = "Holds packet", size = "Message size" })
define("uint64", { topic_id = "Topic id", sequence = "Sequence (fragments to come)", length = "Length",
  keepalive = "Keep-alive (ms)", window = "Window", stream = "Stream", accepted = "Messages accepted",
  max_message = "Largest message", max_topic = "Longest topic", backlog = "Backlog id", lost = "Messages lost",
  refused = "Refused serial", serial = "Serial", handled = "Handled up to", age = "Age (ms)", late = "Late by (ms)",
  credit = "Credit", echo = "Echo", features = "Features", expiry = "Expires in (ms)", will_expiry = "Will expiry (ms)" })
define("string", { topic = "Topic", filter = "Filter", text = "Text", status = "Status", name = "Name",
  will_topic = "Will topic", user = "User", password = "Password", client = "Client", feature = "Feature",
  content_type = "Content type", response_topic = "Response topic", user_property = "User property" })
define("bytes", { payload = "Payload", fragment = "Fragment", cookie = "Cookie", token = "Resume token",
  will_payload = "Will payload", will_properties = "Will properties", correlation_data = "Correlation data" })
define("bool", { retain = "Retained", listed = "Listed", will_retain = "Will is retained",
  persistent = "Persistent", present = "Session present", lossy = "Lossy", has_properties = "Has properties",
  no_local = "No local", group = "Shared group", utf8 = "Payload is UTF-8", copy = "Early copy",
  retain_as_published = "Retain as published", published_retained = "Published to be retained" })
define("framenum", { answers = "Answers frame", acked_in = "Acknowledged in", first_sent = "First seen in",
  fragment_in = "Fragment in", reassembled_in = "Reassembled in" })
define("double", { rtt = "Round trip (s)" })
pipit.fields = fields

local function note(name, text, group, severity)
  notes[name] = ProtoExpert.new("pipit." .. name, text, expert.group[group], expert.severity[severity])
end
note("resend", "Resend", "SEQUENCE", "NOTE")
note("early", "Early copy: sent in case the packet is lost, before any sign that it was", "SEQUENCE", "CHAT")
note("duplicate", "Duplicate: this attempt was seen before", "SEQUENCE", "NOTE")
note("busy", "Busy: the receiver grants no credit", "SEQUENCE", "NOTE")
note("moved", "The session has moved to a new address", "SEQUENCE", "NOTE")
note("partial", "The start of this message may be missing from the capture", "REASSEMBLE", "NOTE")
note("reset", "Reset: the broker does not know this session", "SEQUENCE", "NOTE")
note("bad_properties", "Malformed properties", "PROTOCOL", "WARN")
note("refusal", "Refusal", "RESPONSE_CODE", "NOTE")
note("loss", "Messages were dropped", "SEQUENCE", "WARN")
note("malformed", "Malformed packet", "MALFORMED", "ERROR")
pipit.experts = notes

---- Text ----

local TAIL = "[\128-\191]"
local UTF8 = { "\194[\160-\191]", "[\195-\223]" .. TAIL, "\224[\160-\191]" .. TAIL, "\237[\128-\159]" .. TAIL,
  "[\225-\236\238\239]" .. TAIL:rep(2), "\240[\144-\191]" .. TAIL:rep(2), "[\241-\243]" .. TAIL:rep(3),
  "\244[\128-\143]" .. TAIL:rep(2) }

local function printable(character)
  -- These would break the line, or change its direction.
  if character:find("^\226\128[\142\143\168-\174]") or character:find("^\226\129[\166-\169]") then return false end
  for _, pattern in ipairs(UTF8) do
    if character:find("^" .. pattern .. "$") then return true end
  end
  return false
end

local function escape(bytes)
  return (bytes:gsub("[^ -~]" .. TAIL .. "*", function(character)
    if printable(character) then return character end
    return (character:gsub(".", function(byte) return ("\\x%02x"):format(byte:byte()) end))
  end))
end

local function quote(bytes)
  if #bytes <= 48 then return '"' .. escape(bytes) .. '"' end
  return ('"%s..." (%d bytes)'):format(escape(bytes:sub(1, 40):gsub("[\194-\244]" .. TAIL .. "*$", "")), #bytes)
end

---- Decoding: bytes to a list of items, each {field, at, size, value}, with no state ----

local Reader = {}
Reader.__index = Reader

local function malformed(why) error({ why = why }) end

function Reader:left() return self.stop - self.at end

function Reader:take(field, size, value)
  if size > self:left() then malformed("cut off in its " .. (field or "last field"):gsub("_", " ")) end
  local item = { field = field, at = self.at, size = size, value = value, raw = self.bytes:sub(self.at + 1, self.at + size) }
  self.at = self.at + size
  if field then self.items[#self.items + 1], self.found[field] = item, item end
  return item
end

function Reader:rest(field) return self:take(field, self:left()) end

function Reader:integer(field, size)
  local item = self:take(field, size, 0)
  for i = 1, size do item.value = item.value * 256 + item.raw:byte(i) end
  return item.value
end

-- A uvarint's value is exact in `exact`, and close enough to compare in `value`.
function Reader:number(field)
  local low, high, size, byte = 0, 0, 0, 128
  while byte >= 128 and size < self:left() do
    byte = self.bytes:byte(self.at + size + 1)
    if size == 9 and byte > 1 then malformed("a number has over 64 bits") end
    local bits = byte % 128 * 2 ^ (7 * size)
    low, high, size = low + bits % WRAP, high + math.floor(bits / WRAP), size + 1
  end
  local item = self:take(field, byte < 128 and size or size + 1, math.floor(low + high * 2 ^ 32))
  item.exact = UInt64.new(math.floor(low), high)
  return item
end

-- Reads a length, and returns a reader for that many bytes.
function Reader:inner(length_field)
  local size = self:number(length_field).value
  if size > self:left() then malformed(("%d bytes are left of %.0f"):format(self:left(), size)) end
  self.at = self.at + size
  return setmetatable({ bytes = self.bytes, at = self.at - size, stop = self.at, items = self.items, found = self.found }, Reader)
end

local function has_bit(n, place) return math.floor(n / 2 ^ (place - 1)) % 2 == 1 end

-- Properties have MQTT 5's encoding.
local function read_properties(r)
  local function text() return r:take(nil, r:integer(nil, 2)).raw end
  while r:left() > 0 do
    local at, field = r.at, PROPERTIES[r:integer(nil, 1)] or malformed("unknown property")
    if field == "utf8" then r:take(field, 1, r.bytes:byte(r.at + 1) == 1 and 1 or 0)
    elseif field == "user_property" then
      local name = text()
      local pair = name .. "=" .. text()
      r.items[#r.items + 1] = { field = field, at = at, size = r.at - at, raw = pair }
    else r:take(field, r:integer(nil, 2)) end
  end
end

local function read_options(r)
  while r:left() > 0 do
    local tag = r:integer(nil, 1)
    local value, field = r:inner(), OPTIONS[tag]
    if not field then value:take("option", value:left(), tag)
    elseif kinds[field] == "uint64" then value:number(field)
    else value:take(field, value:left(), kinds[field] == "bool" or nil) end
  end
end

local function read_record(r, record)
  local first = r:integer("record", 1)
  local flags, kind = math.floor(first / 16), RECORDS[first % 16]
  record.kind, r.found.record.value = kind or ("unknown (%d)"):format(first % 16), first % 16
  r.items[#r.items + 1] = { field = "flags", at = record.at, size = 1, value = flags }
  for place, field in ipairs(FLAGS[kind] or {}) do
    if has_bit(flags, place) then
      r.found[field] = { field = field, at = record.at, size = 1, value = true }
      r.items[#r.items + 1] = r.found[field]
    end
  end
  record.topic, record.sequence = tostring(r:number("topic_id").exact), r:number("sequence").value
  local body = r:inner("length")
  record.size = r.at - record.at
  if kind == "PUBLISH" or not kind then record.body = body:rest()
  elseif kind == "CREATE" or kind == "TOPIC" then record.subject = body:rest("topic").raw
  elseif kind == "SUBSCRIBE" or kind == "UNSUBSCRIBE" or kind == "LIST" then record.subject = body:rest("filter").raw
  elseif kind == "REPLY" then body:integer("reason", 1); body:rest("status")
  elseif kind ~= "FORGET" then record.subject = tostring(body:number(kind:lower()).exact) end
  record.whole = true
end

local function read_packet(r, packet)
  local first = r:integer("version", 1)
  r.found.version.value = math.floor(first / 16)
  if r.found.version.value ~= 1 then malformed("not version 1") end
  r.items[2] = { field = "type", at = 0, size = 1, value = first % 16 }
  local kind = PACKETS[first % 16] or malformed("unknown type")
  packet.kind, packet.attempt, packet.session, packet.number = kind, r:integer("attempt", 1), r:integer("session", 4), r:integer("number", 4)
  if r.stop > MAX_PACKET then malformed("longer than 1,200 bytes") end
  if kind == "HELLO" or kind == "RETRY" or kind == "WELCOME" then
    read_options(r)
  elseif kind == "ACK" and r:left() > 0 then
    r:number("credit"); r:number("echo")
    for offset = 0, 8 * r:left() - 1 do
      local at = r.at + math.floor(offset / 8)
      if math.floor(r.bytes:byte(at + 1) / 2 ^ (offset % 8)) % 2 == 1 then
        r.items[#r.items + 1] = { field = "holds", at = at, size = 1, value = (packet.number + 1 + offset) % WRAP }
      end
    end
  elseif kind == "CLOSE" and r:left() > 0 then
    r:integer("reason", 1); r:number("lost"); r:number("refused"); r:rest("status")
  elseif kind == "DATA" then
    repeat
      local record = { at = r.at, size = r:left(), items = {}, found = {} }
      if r:left() > 0 then packet.records[#packet.records + 1] = record end
      r.items, r.found = record.items, record.found
      read_record(r, record)
    until r:left() == 0
  end
end

local function decode(tvb)
  local packet = { items = {}, found = {}, records = {} }
  local reader = { bytes = tvb:raw(), at = 0, stop = tvb:len(), items = packet.items, found = packet.found }
  local ok, failure = pcall(read_packet, setmetatable(reader, Reader), packet)
  if not ok then packet.problem = failure.why or error(failure) end
  if tvb:len() < tvb:reported_len() then packet.problem = "cut off by the capture" end
  return packet
end

---- Following sessions: what the first pass learns, kept by frame ----

local frames, brokers
function pipit.init() frames, brokers = {}, {} end

local function ahead(a, b) return (a - b + WRAP / 2) % WRAP - WRAP / 2 end

-- Returns the broker, the client's address, and whether the packet goes to the broker.
local function find_ends(packet, pinfo)
  local from, to = tostring(pinfo.src) .. ":" .. pinfo.src_port, tostring(pinfo.dst) .. ":" .. pinfo.dst_port
  local kind, up = packet.kind, nil
  if kind == "HELLO" or kind == "RETRY" or kind == "WELCOME" or kind == "RESET" then up = kind == "HELLO"
  elseif (brokers[from] == nil) ~= (brokers[to] == nil) then up = brokers[to] ~= nil
  elseif (pinfo.src_port == PORT) ~= (pinfo.dst_port == PORT) then up = pinfo.dst_port == PORT
  else up = to < from end -- a wrong guess does no harm, as long as it is always the same
  local address = up and to or from
  brokers[address] = brokers[address] or { sessions = {}, names = {}, hellos = {} }
  return brokers[address], up and from or to, up
end

local function add_fragment(flow, sent, index, record, frame)
  local message = flow.message
  if message and (message.topic ~= record.topic or message.sequence ~= record.sequence + 1) then message, flow.sure = nil, false end
  if not message and record.sequence > 0 then
    message = { topic = record.topic, pieces = {}, frames = {}, sure = flow.sure, has_properties = record.found.has_properties }
  end
  flow.message, sent.messages[index] = message, message
  if message then
    message.sequence, message.pieces[#message.pieces + 1], message.frames[#message.frames + 1] = record.sequence, record.body.raw, sent.frame
  end
  if record.sequence == 0 then
    if message then message.done_in, frame.completes[#frame.completes + 1] = frame.number, message end
    flow.message, flow.sure = nil, true
  end
end

-- Takes the packets that are next in order, as their receiver does.
local function reassemble(flow, frame)
  while flow.sent[flow.next] do
    local sent = flow.sent[flow.next]
    for index, record in ipairs(sent.records or {}) do
      if record.kind == "PUBLISH" then add_fragment(flow, sent, index, record, frame) end
    end
    sent.records, flow.next = nil, (flow.next + 1) % WRAP
  end
end

local function follow_data(packet, frame, flow, broker)
  local sent, session = flow.sent[packet.number], frame.session
  if not sent then
    sent = { frame = frame.number, attempts = {}, messages = {}, records = packet.records }
    flow.sent[packet.number], flow.next = sent, flow.next or packet.number
    for index, record in ipairs(packet.records) do
      if record.kind == "TOPIC" then
        -- Ids are the broker's, so other sessions' names help, until it restarts.
        local name = escape(record.subject)
        if (broker.names[record.topic] or name) ~= name then broker.names = {} end
        session.names[record.topic], broker.names[record.topic] = name, name
      elseif record.kind == "PUBLISH" and record.sequence > 0 then
        flow.tails[(packet.number + record.sequence) % WRAP] = record.topic
      elseif record.kind == "PUBLISH" and flow.tails[packet.number] == record.topic then
        sent.messages[index], flow.tails[packet.number] = {}, nil -- a last fragment, perhaps ahead of its turn
      end
    end
    reassemble(flow, frame)
  end
  frame.sent, frame.duplicate = sent, sent.attempts[packet.attempt] ~= nil
  sent.attempts[packet.attempt], sent.latest = sent.attempts[packet.attempt] or frame, frame
end

local function follow_ack(packet, frame, flow)
  local echo = packet.found.echo and packet.found.echo.value or 1
  local named, echoed = flow.sent[packet.number], echo > 0 and flow.sent[(packet.number + echo - 1) % WRAP]
  if echoed then frame.answers = echoed.attempts[packet.attempt]
  elseif echo == 0 and named and not named.acked_in then frame.answers = named.latest
  elseif flow.ping then frame.answers, flow.ping = flow.ping, nil end
  for back = 0, MAX_WINDOW do
    local sent = flow.sent[(packet.number - back) % WRAP]
    if not sent or sent.acked_in then break end
    sent.acked_in = frame.number
  end
  for _ = 1, MAX_WINDOW do -- what was accepted and is still missing, the capture has missed
    if not flow.next or ahead(packet.number, flow.next) < 0 then break end
    flow.next, flow.message, flow.sure = (flow.next + 1) % WRAP, nil, false
    reassemble(flow, frame)
  end
end

local function follow(packet, pinfo)
  local frame, kind = { number = pinfo.number, time = pinfo.rel_ts, completes = {} }, packet.kind
  local broker, client, up = find_ends(packet, pinfo)
  local hello = broker.hellos[client]
  if kind == "HELLO" then
    frame.name, frame.greeting, broker.hellos[client] = packet.found.name and packet.found.name.raw, packet.number, frame
  elseif hello and not up and hello.greeting == packet.number and (kind == "WELCOME" or packet.session == 0) then
    frame.answers = hello
  end
  if packet.session == 0 then return frame end
  local session = broker.sessions[packet.session]
  if not session then
    local fresh = kind == "WELCOME" and hello ~= nil
    local function flow() return { sent = {}, tails = {}, next = fresh and 1 or nil, sure = fresh } end
    session = { names = {}, shared = broker.names, client = client, [true] = flow(), [false] = flow() }
    broker.sessions[packet.session] = session
  end
  frame.session = session
  if kind == "WELCOME" then
    frame.moved, session.client, session.name = session.client ~= client, client, hello and hello.name or session.name
  elseif kind == "DATA" then follow_data(packet, frame, session[up], broker)
  elseif kind == "ACK" then follow_ack(packet, frame, session[not up])
  elseif kind == "PING" then session[up].ping = frame
  elseif kind == "RESET" and session.shared == broker.names then broker.names = {} end
  return frame
end

---- Showing ----

local function show_items(tree, tvb, items)
  for _, item in ipairs(items) do
    local value = item.exact or item.value or kinds[item.field] == "string" and escape(item.raw)
    if value then tree:add(fields[item.field], tvb(item.at, item.size), value)
    else tree:add(fields[item.field], tvb(item.at, item.size)) end
  end
end

local function derived(tree, field, value) tree:add(fields[field], value):set_generated() end

-- Shows a reason and a count of lost messages, wherever they are found.
local function show_outcome(tree, found, words)
  if found.status then
    local reason = REASONS[found.reason.value] or ("unknown (%d)"):format(found.reason.value)
    words[#words + 1] = reason .. (found.status.size > 0 and " " .. quote(found.status.raw) or "")
    if reason ~= "ok" and reason ~= "shutting down" then
      tree:add_proto_expert_info(notes.refusal, ("Refusal: %s: %s"):format(reason, escape(found.status.raw)))
    end
  end
  if found.lost and found.lost.value > 0 then tree:add_proto_expert_info(notes.loss) end
end

-- Shows the properties that body holds, or what is wrong with them, and returns their size.
local function show_properties(tree, tvb, body, has_length)
  local r = setmetatable({ bytes = tvb:raw(), at = body.at, stop = body.at + body.size, items = {}, found = {} }, Reader)
  local ok, failure = pcall(function() read_properties(has_length and r:inner() or r) end)
  show_items(tree, tvb, r.items)
  if not ok then tree:add_proto_expert_info(notes.bad_properties, "Malformed properties: " .. (failure.why or error(failure))) end
  return ok and r.at - body.at or 0
end

-- Shows the body of a whole message.
local function show_body(tree, tvb, body, has_properties)
  local skipped = has_properties and show_properties(tree, tvb, body, true) or 0
  local range, bytes = tvb(body.at + skipped, body.size - skipped), body.raw:sub(skipped + 1)
  tree:add(fields.payload, range)
  if #bytes > 0 and #bytes <= MAX_PACKET and escape(bytes) == bytes then tree:add(fields.text, range, bytes) end
  return quote(bytes) .. (has_properties and " with properties" or "")
end

local function show_options(tree, tvb, found)
  for place, name in ipairs(found.features and FEATURES or {}) do
    if has_bit(found.features.value, place) then derived(tree, "feature", name) end
  end
  if found.will_properties then show_properties(tree, tvb, found.will_properties) end
end

local function show_record(parent, tvb, record, frame, index)
  local tree, words, kind = parent:add(tvb(record.at, record.size), record.kind), { record.kind }, record.kind
  show_items(tree, tvb, record.items)
  if not record.whole then return kind end
  if kind == "TOPIC" then words[2] = "#" .. record.topic
  elseif kind == "PUBLISH" or record.topic ~= "0" then
    local name = frame.session and (frame.session.names[record.topic] or frame.session.shared[record.topic])
    if name then derived(tree, "topic", name) end
    words[2] = kind ~= "REPLY" and name or "#" .. record.topic
  end
  words[#words + 1] = record.subject and escape(record.subject)
  if kind == "PUBLISH" then
    local range, message = tvb(record.body.at, record.body.size), frame.sent and frame.sent.messages[index]
    if message or record.sequence > 0 then
      tree:add(fields.fragment, range)
      words[3] = record.sequence > 0 and ("fragment, %.0f to come"):format(record.sequence) or "last fragment"
      if message and message.done_in then derived(tree, "reassembled_in", message.done_in) end
    else words[3] = show_body(tree, tvb, record.body, record.found.has_properties) end
    words[4] = record.found.retain and "retained"
  elseif kind == "SUBSCRIBE" or kind == "SERIAL" then
    for _, flag in ipairs(FLAGS[kind]) do words[#words + 1] = record.found[flag] and (flag:gsub("_", "-")) end
  end
  show_outcome(tree, record.found, words)
  tree:set_text(table.concat(words, " "))
  return table.concat(words, " ")
end

local function show_message(parent, message)
  local bytes = table.concat(message.pieces)
  local tvb = ByteArray.new(bytes, true):tvb("Reassembled Pipit message")
  local tree = parent:add(tvb(), ("Message of %d fragments"):format(#message.pieces))
  derived(tree, "size", #bytes)
  for _, number in ipairs(message.frames) do derived(tree, "fragment_in", number) end
  if not message.sure then tree:add_proto_expert_info(notes.partial) end
  return "reassembled " .. show_body(tree, tvb, { at = 0, size = #bytes, raw = bytes }, message.sure and message.has_properties)
end

-- Shows how the packet relates to others, and returns what is notable about it.
local function show_links(tree, packet, frame)
  local kind, sent, tags = packet.kind, frame.sent, {}
  local function tag(name, text)
    tree:add_proto_expert_info(notes[name])
    tags[#tags + 1] = text
  end
  local name = frame.name or frame.session and frame.session.name
  if name then derived(tree, "client", escape(name)) end
  if frame.answers then
    derived(tree, "answers", frame.answers.number)
    derived(tree, "rtt", math.floor((frame.time - frame.answers.time) * 1e6 + 0.5) / 1e6)
  end
  if sent and sent.frame ~= frame.number then derived(tree, "first_sent", sent.frame) end
  if sent and sent.acked_in then derived(tree, "acked_in", sent.acked_in) end
  if packet.records[1] and packet.records[1].found.copy then tag("early", "early copy " .. packet.attempt)
  elseif packet.attempt > 0 and (kind == "DATA" or kind == "HELLO" or kind == "PING") then tag("resend", "resend " .. packet.attempt)
  elseif packet.attempt > 0 then tags[1] = "attempt " .. packet.attempt end
  if frame.duplicate then tag("duplicate", "duplicate") end
  if frame.moved then tag("moved", "moved") end
  if kind == "RESET" then tag("reset") end
  if packet.found.credit and packet.found.credit.value == 0 then tag("busy", "busy") end
  return #tags > 0 and "[" .. table.concat(tags, ", ") .. "]" or nil
end

local function show(tvb, pinfo, root, packet)
  -- The packet that an ICMP error quotes was not sent again.
  if not pinfo.visited and not packet.problem and not pinfo.in_error_pkt then frames[pinfo.number] = follow(packet, pinfo) end
  local frame, tree = frames[pinfo.number] or { completes = {} }, root:add(pipit, tvb())
  local words, parts = { packet.kind and ("%s %d"):format(packet.kind, packet.number) }, {}
  show_items(tree, tvb, packet.items)
  show_options(tree, tvb, packet.found)
  words[#words + 1] = packet.found.name and escape(packet.found.name.raw)
  words[#words + 1] = packet.kind == "HELLO" and packet.found.cookie and (packet.found.token and "with cookie and token" or "with cookie") or nil
  show_outcome(tree, packet.found, words)
  for index, record in ipairs(packet.records) do
    local summary = show_record(tree, tvb, record, frame, index)
    if index <= 3 then parts[index] = summary elseif index == 4 then parts[4] = ("%d more"):format(#packet.records - 3) end
  end
  for _, message in ipairs(frame.completes) do parts[#parts + 1] = show_message(tree, message) end
  if #parts > 0 then words[#words + 1] = table.concat(parts, "; ") end
  if packet.kind then words[#words + 1] = show_links(tree, packet, frame) end
  if packet.problem then
    tree:add_proto_expert_info(notes.malformed, "Malformed packet: " .. packet.problem)
    words[#words + 1] = "[Malformed: " .. packet.problem .. "]"
  end
  pinfo.cols.protocol, pinfo.cols.info = "Pipit", table.concat(words, " ")
  return tvb:len()
end

function pipit.dissector(tvb, pinfo, root) return show(tvb, pinfo, root, decode(tvb)) end

-- On another port, a packet must be faultless and look like its type.
local function recognise(tvb, pinfo, root, encrypted)
  if tvb:len() < HEADER or math.floor(tvb:raw(0, 1):byte() / 16) ~= 1 then return false end
  local packet = decode(tvb)
  local found, bare = packet.found, tvb:len() == HEADER
  if packet.problem or packet.attempt > 63 or found.option then return false end
  for _, record in ipairs(packet.records) do
    if not RECORDS[record.found.record.value] or record.items[2].value >= 2 ^ math.max(#(FLAGS[record.kind] or {}), 1) then return false end
  end
  local certain = ({ HELLO = found.name or found.stream or found.cookie, RETRY = found.cookie, WELCOME = found.token, DATA = true })[packet.kind]
  local likely = ({ PING = bare, RESET = bare,
    CLOSE = bare or found.status and REASONS[found.reason.value] and escape(found.status.raw) == found.status.raw,
    ACK = bare or found.echo and found.credit.value <= MAX_WINDOW and found.echo.value <= 1 and tvb:len() <= HEADER + 3 })[packet.kind]
  if not certain and not likely then return false end
  if certain and not encrypted then pinfo.conversation = pipit end -- so that its faulty packets are shown too
  show(tvb, pinfo, root, packet)
  return true
end

DissectorTable.get("udp.port"):add(PORT, pipit)
pipit:register_heuristic("udp", recognise)
-- Inside DTLS the conversation stays with DTLS, which must decrypt the next record too.
pipit:register_heuristic("dtls", function(tvb, pinfo, root) return recognise(tvb, pinfo, root, true) end)
