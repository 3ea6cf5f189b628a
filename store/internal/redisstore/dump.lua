-- KEYS: the journal.
-- ARGV: "open", "renew" or "close"; the dump's token; the journal's life in milliseconds.
-- Returns 0 if the journal is not, or cannot become, this dump's.
local journal, step, token = KEYS[1], ARGV[1], ARGV[2]
if step == 'open' and redis.call('EXISTS', journal) == 0 then
  redis.call('DEL', journal) -- As the first write, it gets the next past a Redis that is out of memory.
  redis.call('HSET', journal, '', token)
end
if redis.call('HGET', journal, '') ~= token then
  return 0
end
if step == 'close' then
  redis.call('UNLINK', journal)
else
  redis.call('PEXPIRE', journal, ARGV[3])
end
return 1
