#!/usr/bin/env python3
"""An ordinary strfry plugin, which refuses reactions and says what it was told."""

import json
import sys

for line in sys.stdin:
    request = json.loads(line)
    reply = {"id": request["event"]["id"], "action": "accept"}
    if request["type"] != "new" or request["event"]["kind"] == 7:
        told = [request.get(name) for name in ("sourceType", "sourceInfo", "receivedAt", "authed")]
        reply |= {"action": "reject", "msg": f"blocked: {told}"}
    print(json.dumps(reply), flush=True)
