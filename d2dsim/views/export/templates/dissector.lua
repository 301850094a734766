local d2d = Proto("d2d", "D2D power negotiation")

local HEADER_BYTES, COUNT_BYTES = 10, 2
local MAKERS = {
  i32 = ProtoField.int32,
  uint = ProtoField.uint32,
  bool = ProtoField.bool,
  text = ProtoField.string,
}

nodes[BROADCAST], nodes[MULTICAST] = "broadcast", "multicast"

local types, fields = {}, {}
for code, message in pairs(messages) do
  types[code] = message.name
  for _, field in ipairs(message.fields) do
    field.item = (MAKERS[field.kind] or ProtoField.double)(field.filter, field.name)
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

-- Returns the offset after the receivers.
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

-- A payload is read by bits, since a field need not start on a byte.
local function covering(frame, bit, bits)
  local first = math.floor(bit / 8)
  return frame(first, math.ceil((bit + bits) / 8) - first)
end

local function unsigned(frame, bit, bits)
  local value = 0
  while bits > 0 do
    local taken = math.min(bits, 8 - bit % 8)
    value = value * 2 ^ taken + frame(math.floor(bit / 8), 1):bitfield(bit % 8, taken)
    bit, bits = bit + taken, bits - taken
  end
  return value
end

local function float(frame, bit, exponent_bits, fraction_bits)
  local sign = 1 - 2 * unsigned(frame, bit, 1)
  local exponent = unsigned(frame, bit + 1, exponent_bits)
  local fraction = unsigned(frame, bit + 1 + exponent_bits, fraction_bits) / 2 ^ fraction_bits
  local bias = 2 ^ (exponent_bits - 1) - 1
  if exponent == 2 * bias + 1 then
    return fraction == 0 and sign * math.huge or 0 / 0
  end
  return sign * (exponent > 0 and 1 + fraction or 2 * fraction) * 2 ^ (exponent - bias)
end

-- 0, or one of the values that are evenly spaced in dB from the field's least to its most.
local function on_grid(frame, bit, bits, field)
  local level, top = unsigned(frame, bit, bits), 2 ^ bits - 1
  if level == 0 or level == top then
    return level == 0 and 0 or field.most
  end
  return field.least * (field.most / field.least) ^ ((level - 1) / (top - 1))
end

local READERS = {
  f64 = function(frame, bit) return float(frame, bit, 11, 52) end,
  f32 = function(frame, bit) return float(frame, bit, 8, 23) end,
  f16 = function(frame, bit) return float(frame, bit, 5, 10) end,
  power = on_grid,
  price = on_grid,
  money = function(frame, bit, bits, field)
    return (1 - 2 * unsigned(frame, bit, 1)) * on_grid(frame, bit + 1, bits - 1, field)
  end,
  i32 = function(frame, bit) return unsigned(frame, bit + 1, 31) - 2 ^ 31 * unsigned(frame, bit, 1) end,
  uint = unsigned,
  bool = unsigned,
}

local function add_value(frame, bit, tree, field)
  local value = READERS[field.kind](frame, bit, field.bits, field)
  local range = covering(frame, bit, field.bits)
  if field.kind == "bool" then
    tree:add(field.item, range, value ~= 0)
  else
    tree:add(field.item, range, MAKERS[field.kind] and math.floor(value) or value)
  end
  return value
end

-- Returns the bit after the field.
local function add_field(frame, bit, tree, field, summary)
  if not (field.array or field.kind == "text") then
    local value = add_value(frame, bit, tree, field)
    summary[#summary + 1] = field.name .. "=" .. string.format("%.10g", value)
    return bit + field.bits
  end
  local count = math.floor(unsigned(frame, bit, 8 * COUNT_BYTES))
  local start = bit + 8 * COUNT_BYTES
  local after = start + field.bits * count
  if field.array then
    for index = 0, count - 1 do
      add_value(frame, start + field.bits * index, tree, field)
    end
    summary[#summary + 1] = field.name .. "[" .. count .. "]"
    return after
  end
  local characters = {}
  for index = 0, count - 1 do
    characters[index + 1] = string.char(math.floor(unsigned(frame, start + 8 * index, 8)))
  end
  tree:add(field.item, covering(frame, bit, after - bit), table.concat(characters))
  return after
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
    local bit = 8 * offset
    for _, field in ipairs(message.fields) do
      bit = add_field(frame, bit, tree, field, summary)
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
