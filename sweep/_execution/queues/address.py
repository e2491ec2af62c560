"""The address at which a queue's jobs reach the scheduler.

It is chosen from this machine's name and its list of interfaces, without opening any connection.
"""

import socket
from ipaddress import ip_address

import psutil

from sweep._exceptions import InputError
from sweep._progress import say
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
    elif cluster.interface:
        host = _interface_address(cluster.interface)
        addresses = [host]
    else:
        host = _default_address()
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
    usable = _reachable_addresses()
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


def _reachable_addresses() -> dict[str, str]:
    """The addresses that another machine might reach, each with the name of its interface."""
    states = psutil.net_if_stats()
    reachable = {}
    for name, addresses in _interfaces().items():
        if name not in states or not states[name].isup:
            continue
        for address in addresses:
            parsed = ip_address(address)
            if not (parsed.is_loopback or parsed.is_link_local):
                reachable[address] = name
    return reachable


def _interface_address(name: str) -> str:
    interfaces = _interfaces()
    if not interfaces.get(name):
        others = ", ".join(other for other, addresses in interfaces.items() if addresses)
        raise InputError(f"interface = {name} has no IPv4 address here. Use one of {others}.")
    return interfaces[name][0]


def _interfaces() -> dict[str, list[str]]:
    """The IPv4 addresses of each network interface."""
    addresses = {}
    for name, entries in psutil.net_if_addrs().items():
        addresses[name] = [entry.address for entry in entries if entry.family == socket.AF_INET]
    return addresses


def _resolve(name: str) -> list[str]:
    """The IPv4 addresses of a host's name, or none if it has none."""
    try:
        entries = socket.getaddrinfo(name, None, socket.AF_INET)
    except (OSError, UnicodeError):
        return []
    return [str(socket_address[0]) for *_, socket_address in entries]
