"""Keeps a Python process to loopback. `conftest.py` imports it, and puts its folder on PYTHONPATH.

Each function of `socket` that looks up a name or sends to an address is wrapped, so a refusal precedes both.
"""

import functools
import socket

ALLOWED = ("127.0.0.1", "::1", "localhost", None)  # None asks for no host


def guarded(function, host_of):
    @functools.wraps(function)
    def checked(*arguments, **options):
        if (host := host_of(*arguments, **options)) not in ALLOWED:
            raise ConnectionRefusedError(f"the tests may reach only loopback, not {host!r}")
        return function(*arguments, **options)

    return checked


def _named(host, *_, **__):
    return host.decode() if isinstance(host, bytes) else host


def _addressed(sock, *arguments):
    """The address is the last argument, if there is one. That of a Unix socket is no tuple."""
    address = arguments[-1]
    return _named(address[0]) if isinstance(address, tuple) and address else None


for name in ("getaddrinfo", "gethostbyname", "gethostbyname_ex", "gethostbyaddr"):
    setattr(socket, name, guarded(getattr(socket, name), _named))
socket.getnameinfo = guarded(socket.getnameinfo, lambda address, flags: address[0])
for name in ("connect", "connect_ex", "sendto", "sendmsg"):
    if hasattr(socket.socket, name):
        setattr(socket.socket, name, guarded(getattr(socket.socket, name), _addressed))
