-- Arguments: a file with a path and a body on each line, and the result that each must give.
local threads, requests, turn, expected = {}, {}, 0, nil
right, wrong = 0, 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  for line in io.lines(args[1]) do
    local path, body = line:match("(%S+) (.+)")
    table.insert(requests, wrk.format("POST", path, { ["Content-Type"] = "application/json" }, body))
  end
  expected = '"result":' .. args[2] .. "}"
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, _, body)
  if status == 200 and body:find(expected, 1, true) then
    right = right + 1
  else
    wrong = wrong + 1
  end
end

function done(summary)
  local errors, thread = summary.errors, threads[1]
  print(string.format('{"right":%d,"wrong":%d,"lost":%d,"microseconds":%d}',
    thread:get("right"), thread:get("wrong"),
    errors.connect + errors.read + errors.write + errors.timeout, summary.duration))
end
