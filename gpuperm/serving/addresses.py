"""The socket that the server listens on, and the names by which it may be called."""

import errno
import ipaddress
import re
import socket
import sys

from gpuperm.base.errors import InputError

_HOST_HEADER = re.compile(r"(?:\[(?P<ip>[^]]+)\]|(?P<name>[^:]+?)\.?)(?::\d*)?")


def bound_socket(host: str, port: int) -> socket.socket:
    """It does not listen yet."""
    if not isinstance(port, int) or not 0 <= port < 2**16:
        raise InputError(f"the port cannot be {port!r}.", "Give a number up to 65535, or 0 for any free port.")
    try:
        # Only with its protocol named does asyncio send small replies without delay. IPv4 comes first.
        family, kind, protocol, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
    except (OSError, UnicodeError):
        raise InputError(f"there is no host {host!r}.", "Give --host an address of this machine.") from None
    bound = socket.socket(family, kind, protocol)
    try:
        # On Windows, this would let two servers share a port.
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, sys.platform != "win32")
        bound.bind(address)
    except OSError as error:
        bound.close()
        flag = "--host" if error.errno == errno.EADDRNOTAVAIL else "--port"
        raise InputError(f"cannot listen on {host}, port {port}: {error.strerror}.", f"Give another {flag}.") from None
    return bound


def is_local(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def names_server(header: str, *, host: str, local: bool) -> bool:
    """Whether a Host header does. `host` is what the user gave, and a `local` server listens only to this machine."""
    if not (found := _HOST_HEADER.fullmatch(header.lower())):
        return False
    name, machine = found["ip"] or found["name"], socket.gethostname().lower()
    if name in ("localhost", host.lower()) or (not local and name in (machine, f"{machine}.local")):
        return True
    try:
        return is_local(name) or not local
    except ValueError:
        return False


def url_of(host: str, bound: socket.socket) -> str:
    address, port = bound.getsockname()[:2]
    name = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else host
    return f"http://{f'[{name}]' if ':' in name else name}:{port}"
