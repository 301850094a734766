local d2d = Proto("d2d", "D2D power negotiation")

local HEADER_BYTES, COUNT_BYTES = 10, 2
local SIZES = { f64 = 8, i32 = 4, bool = 1 }
local MAKERS = {
  f64 = ProtoField.double,
  i32 = ProtoField.int32,
  bool = ProtoField.bool,
  text = ProtoField.string,
  ["f64[]"] = ProtoField.double,
}

nodes[BROADCAST], nodes[MULTICAST] = "broadcast", "multicast"

local types, fields = {}, {}
for code, message in pairs(messages) do
  types[code] = message.name
  for _, field in ipairs(message.fields) do
    field.item = MAKERS[field.kind](field.filter, field.name)
    fields[field.filter] = field.item
  end
end
fields.type = ProtoField.uint8("d2d.type", "Type", base.DEC, types)
fields.block = ProtoField.uint8("d2d.block", "Block", base.DEC)
fields.src = ProtoField.uint16("d2d.src", "Source", base.DEC, nodes)
fields.dst = ProtoField.uint16("d2d.dst", "Destination", base.DEC, nodes)
fields.seq = ProtoField.uint32("d2d.seq", "Poll", base.DEC)
fields.to = ProtoField.uint16("d2d.to", "Multicast receiver", base.DEC, nodes)
d2d.fields = fields

-- Each of the next two functions returns the offset after what it has read.
local function add_receivers(frame, offset, tree)
  local count = frame(offset, COUNT_BYTES):uint()
  offset = offset + COUNT_BYTES
  for index = 0, count - 1 do
    local byte = frame(offset + index, 1)
    for place = 0, 7 do
      if byte:bitfield(place, 1) == 1 then
        tree:add(fields.to, byte, 8 * index + place + 1)
      end
    end
  end
  return offset + count
end

local function add_field(frame, offset, tree, field, summary)
  local size = SIZES[field.kind]
  if size then
    local range = frame(offset, size)
    tree:add(field.item, range)
    local value = field.kind == "f64" and range:float() or range:int()
    summary[#summary + 1] = field.name .. "=" .. string.format("%.10g", value)
    return offset + size
  end
  local count = frame(offset, COUNT_BYTES):uint()
  local start = offset + COUNT_BYTES
  if field.kind == "text" then
    local text = count > 0 and frame(start, count):string(ENC_UTF_8) or ""
    tree:add(field.item, frame(offset, COUNT_BYTES + count), text)
    return start + count
  end
  for index = 0, count - 1 do
    tree:add(field.item, frame(start + SIZES.f64 * index, SIZES.f64))
  end
  summary[#summary + 1] = field.name .. "[" .. count .. "]"
  return start + SIZES.f64 * count
end

function d2d.dissector(frame, packet, root)
  local tree = root:add(d2d, frame())
  local code, src, dst, seq = frame(0, 1), frame(2, 2), frame(4, 2), frame(6, 4)
  tree:add(fields.type, code)
  tree:add(fields.block, frame(1, 1))
  tree:add(fields.src, src)
  tree:add(fields.dst, dst)
  tree:add(fields.seq, seq)

  local offset = HEADER_BYTES
  if dst:uint() == MULTICAST then
    offset = add_receivers(frame, offset, tree)
  end
  local message = messages[code:uint()]
  local summary = { message and message.name or "unknown type", "poll " .. seq:uint() }
  if frame:len() < frame:reported_len() then
    summary[#summary + 1] = "(too long to capture whole)"
  elseif message then
    for _, field in ipairs(message.fields) do
      offset = add_field(frame, offset, tree, field, summary)
    end
  end

  packet.cols.protocol = "D2D"
  packet.cols.src = nodes[src:uint()] or tostring(src:uint())
  packet.cols.dst = nodes[dst:uint()] or tostring(dst:uint())
  packet.cols.info = table.concat(summary, " ")
  return frame:len()
end

-- Wireshark's own number for link type 147.
DissectorTable.get("wtap_encap"):add((wtap_encaps or wtap).USER0, d2d)
