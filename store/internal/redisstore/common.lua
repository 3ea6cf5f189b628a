-- This text precedes each script that writes.

-- Runs a command over a list in slices, since unpack is limited to about 8,000 values.
-- The slices are of even length, so pairs stay together.
---@param command string
---@param key string|nil
---@param list string[]
local function bulk(command, key, list)
  for first = 1, #list, 2000 do
    local last = math.min(first + 1999, #list)
    if key then
      redis.call(command, key, unpack(list, first, last))
    else
      redis.call(command, unpack(list, first, last))
    end
  end
end

-- Brings a collection's entry in its partition's directory up to date.
---@param directory string
---@param prefix string
---@param order string
---@param expiry string
local function refresh(directory, prefix, order, expiry)
  if redis.call('EXISTS', order) == 0 then
    redis.call('ZREM', directory, prefix)
  else
    local earliest = redis.call('ZRANGE', expiry, 0, 0, 'WITHSCORES')[2]
    redis.call('ZADD', directory, earliest or '+inf', prefix)
  end
end

