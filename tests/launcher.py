"""The script behind the `launch` fixture. It runs `twin` on ports that no other test uses.

Given a request as its argument, it becomes that command. Given none, it imports the service once and then forks for
each request on standard input, which saves each test two seconds of imports.
"""

import gc
import json
import os
import sys
from importlib import import_module
from unittest import mock

from adapters.cli.main import main

SERVICE_MODULES = "adapters.cli.app", "adapters.web.server", "adapters.sources.bridge", "twin.simulation.shop"


def import_service():
    gc.disable()  # imports leave little garbage, and looking for it takes a fifth of their time
    for name in SERVICE_MODULES:
        import_module(name)
    gc.freeze()
    gc.enable()


def forked_request():
    """Answer each request with the id of a child, and each such id with its exit code. Return only in a child."""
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
    import_service()
    request = json.loads(sys.argv[1]) if sys.argv[1:] else forked_request()
    mock.patch("adapters.mqtt.embedded.USUAL_PORT", request["broker_port"]).start()
    mock.patch("adapters.web.server.USUAL_PORT", 0).start()
    os.setpriority = lambda *_: None  # at the lowest priority, a study would starve beside the other tests
    sys.argv = ["twin", *request["arguments"]]
    main()
