-- Judges one write, as `rate.rs` and `duplicate.rs` do for one process. Times are microseconds on this server's clock.
--
-- KEYS: the event, its content, the events that the content's first event names, its address's refusals, and then each
--       budget and its twin.
-- ARGV: the event's id; how long it counts as a repeat; the duplicate window; the penalty's count and its length; whether
--       the asking process has let the event in before; the ids that the event names, in one string; and then each
--       budget's cost, its capacity, and whether it has a twin.
--       A length of 0 means that there is no such thing.
-- It returns the outcome, the place of the budget that refused, and how long to wait.
local PASSED, CONTENT_IS_NEW, DUPLICATE, OVER_BUDGET, PENALTY = 0, 1, 2, 3, 4

local event, content, named, refusals, id = KEYS[1], KEYS[2], KEYS[3], KEYS[4], ARGV[1]
local repeat_time, window = tonumber(ARGV[2]), tonumber(ARGV[3])
local penalty_after, penalty_time = tonumber(ARGV[4]), tonumber(ARGV[5])
local time = redis.call("TIME")
local now = time[1] * 1000000 + time[2]

local function set(key, value, lifetime)
    redis.call("SET", key, value, "PX", string.format("%.0f", math.ceil(lifetime / 1000)))
end

local function number_at(key)
    return tonumber(redis.call("GET", key)) or 0
end

local refused = penalty_time > 0 and number_at(refusals) or 0
if refused > 0 and refused >= penalty_after then
    return { PENALTY, 0, redis.call("PTTL", refusals) * 1000 }
end

local is_repeat = repeat_time > 0 and redis.call("EXISTS", event) == 1
-- Clients send each event to every relay that they list, and it is paid for once.
local is_paid_elsewhere = is_repeat and ARGV[6] == "0"
local debts = {}
for at = 0, is_paid_elsewhere and -1 or (#KEYS - 4) / 2 - 1 do
    local own, twin = KEYS[5 + 2 * at], KEYS[6 + 2 * at]
    local cost, capacity, has_twin = tonumber(ARGV[8 + 3 * at]), tonumber(ARGV[9 + 3 * at]), ARGV[10 + 3 * at] == "1"
    local budgets = not has_twin and { own } or is_repeat and { twin } or { own, twin }
    for place, budget in ipairs(budgets) do
        local owed = math.max(number_at(budget) - now, 0)
        local wait = owed - math.max(capacity - cost, 0)
        if place == 1 and wait > 0 then
            if penalty_time > 0 then
                set(refusals, refused + 1, penalty_time)
            end
            return { OVER_BUDGET, at, wait }
        end
        debts[budget] = math.min(owed + cost, math.max(capacity, cost))
    end
end

for budget, debt in pairs(debts) do
    set(budget, string.format("%.0f", now + debt), debt)
end
if refused > 0 and next(debts) then
    redis.call("DEL", refusals)
end
if repeat_time > 0 then
    set(event, 1, repeat_time)
end

if window > 0 then
    local first = redis.call("GET", content)
    if not first then
        set(content, id, window)
        if ARGV[7] ~= "" then
            set(named, ARGV[7], window)
        else
            redis.call("DEL", named)
        end
        return { CONTENT_IS_NEW, 0, 0 }
    elseif first ~= id and not string.find(redis.call("GET", named) or "", id, 1, true) then
        return { DUPLICATE, 0, 0 }
    end
end
return { PASSED, 0, 0 }
