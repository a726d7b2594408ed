"""Opens listening sockets on the usual port, or on the next free one."""

import socket

from twin.validation import InputError


def listen(host: str, asked: int | None, usual: int) -> socket.socket:
    """Return a socket on the `asked` port or raise InputError. With none asked, take a free one from `usual` on."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in [asked] if asked is not None else [*range(usual, usual + 20), 0]:
        try:
            return socket.create_server((host, port), family=family)
        except OSError as error:
            why = (error.strerror or str(error)).partition(" (while")[0]
    raise InputError(f"cannot listen on {host}:{asked or usual}: {why}; choose another port or host")
