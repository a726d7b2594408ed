"""The script behind the `launch` fixture. It runs `twin` on ports that no other test uses.

Given a request as its argument, it becomes that command. Given none, it imports the service once and then forks for
each request on standard input, which saves each test two seconds of imports.
"""

import gc
import json
import os
import sys
from importlib import import_module

from adapters.cli.main import main
from adapters.mqtt import embedded
from adapters.web import server

PRELOADED = "adapters.cli.app", "adapters.sources.bridge", "twin.simulation.shop", "uvicorn.protocols.http.auto"


def forked_request():
    """Answer each request with the id of a child, and each such id with its exit code. Return only in a child."""
    for name in PRELOADED:
        import_module(name)
    gc.freeze()
    for request in map(json.loads, sys.stdin):
        if isinstance(request, int):
            ended, status = os.waitpid(request, os.WNOHANG)
            print(json.dumps(os.waitstatus_to_exitcode(status) if ended else None), flush=True)
        elif child := os.fork():
            print(child, flush=True)
        else:
            os.setsid()
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(os.open(request["output"], os.O_WRONLY), 1)
            os.dup2(1, 2)
            os.chdir(request["folder"])
            os.environ.clear()
            os.environ.update(request["environment"])
            return request
    sys.exit()


if __name__ == "__main__":
    request = json.loads(sys.argv[1]) if sys.argv[1:] else forked_request()
    embedded.USUAL_PORT, server.USUAL_PORT = request["broker_port"], 0
    sys.argv = ["twin", *request["arguments"]]
    main()
