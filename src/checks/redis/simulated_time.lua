-- For tests. It stands before `limits.lua`, and makes both the time and the expiry of keys follow the key `now`.
local server = redis
local seconds = tonumber(server.call("GET", "now"))

local function milliseconds_left(key)
    return (tonumber(server.call("HGET", "ends", key)) or 0) - seconds * 1000
end

local redis = {} -- luacheck: ignore
function redis.call(command, key, value, _, lifetime)
    if command == "TIME" then
        return { seconds, 0 }
    elseif command == "SET" then
        server.call("HSET", "ends", key, string.format("%.0f", seconds * 1000 + lifetime))
        return server.call("SET", key, value)
    elseif command == "PTTL" then
        return milliseconds_left(key)
    elseif milliseconds_left(key) <= 0 then
        server.call("DEL", key)
    end
    return server.call(command, key)
end
