"""The address at which a queue's jobs reach the scheduler.

It is chosen from this machine's name and its list of interfaces, without opening any connection.
"""

import socket
from ipaddress import ip_address

import psutil

from sweep._exceptions import InputError
from sweep._execution.progress import say
from sweep._spec.sections.cluster import ClusterSpec

# Bridges to containers, tunnels and management links, which seldom lead to other nodes.
_LAST_RESORT = ("docker", "br-", "veth", "virbr", "cni", "podman", "lx", "tun", "usb", "idrac")


def scheduler_host(cluster: ClusterSpec) -> str:
    """Where the scheduler should listen. Says so if other nodes cannot reach it there."""
    if cluster.is_on_loopback:
        return "127.0.0.1"
    # Given 0.0.0.0, Dask would choose the address to advertise by a route to the internet.
    if cluster.host and cluster.host != "0.0.0.0":
        host = cluster.host
        addresses = _resolve(host)
    else:
        host = _interface_address(cluster.interface) if cluster.interface else _default_address()
        addresses = [host]
    if addresses and ip_address(addresses[0]).is_loopback:
        say(
            f"The scheduler listens on {addresses[0]}, a loopback address, which jobs on other "
            "nodes cannot reach. Set `interface` or `host` in the cluster file to one that they "
            'can, or set host = "127.0.0.1" if the jobs run on this machine.'
        )
    return host


def _default_address() -> str:
    """The host name's address if other nodes could use it, and otherwise an interface's."""
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    usable = {
        address: name
        for name, addresses in _interfaces().items()
        for address in addresses
        if name in up and not (ip_address(address).is_loopback or ip_address(address).is_link_local)
    }
    for address in _resolve(socket.gethostname()):
        if address in usable:
            return address
    if not usable:
        return "127.0.0.1"
    address = min(usable, key=lambda address: usable[address].startswith(_LAST_RESORT))
    say(
        f"This machine's name gives no address that other nodes can reach, so the scheduler "
        f"listens on {address} ({usable[address]}). To choose another, set `interface`."
    )
    return address


def _interface_address(name: str) -> str:
    interfaces = _interfaces()
    if not interfaces.get(name):
        others = ", ".join(other for other, addresses in interfaces.items() if addresses)
        raise InputError(f"interface = {name} has no IPv4 address here. Use one of {others}.")
    return interfaces[name][0]


def _interfaces() -> dict[str, list[str]]:
    return {
        name: [entry.address for entry in entries if entry.family == socket.AF_INET]
        for name, entries in psutil.net_if_addrs().items()
    }


def _resolve(name: str) -> list[str]:
    try:
        return [str(entry[4][0]) for entry in socket.getaddrinfo(name, None, socket.AF_INET)]
    except (OSError, UnicodeError):
        return []
