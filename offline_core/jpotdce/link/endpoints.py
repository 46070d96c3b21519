"""ZMQ addresses, and who may use them."""

import ipaddress
import re
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.auth

from jpotdce.checks import InputError
from jpotdce.files import PathLike, existing_file

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5591"
# A worker's host that says nothing for so long is taken for gone.
SILENCE_MS = 2000

# An idle connection is probed after this time, so that a worker forgets vanished clients.
_KEEPALIVE_S = 60
# A larger part of a message is not read at all: its sender is disconnected.
_MAX_PART_BYTES = 64 * 2**20
# A key file has a few hundred bytes, so a far larger file is something else, and is not read.
_MAX_KEY_FILE_BYTES = 2**16
# A CURVE key's 32 bytes, in ZMQ's Z85 text.
_KEY_CHARACTERS = 40
_MAX_PORT = 65535
_TCP = re.compile(r"tcp://(?P<host>[\w.*-]+|\[[0-9a-fA-F:.]+\]):(?P<port>\*|\d{1,5})")


def checked_endpoint(endpoint: str) -> str:
    """Check a tcp:// or ipc:// address, and return it with "localhost" as a number."""
    endpoint = endpoint.strip()
    if endpoint.startswith("ipc://") and len(endpoint) > len("ipc://"):
        return endpoint
    parts = _TCP.fullmatch(endpoint)
    if not parts or (parts["port"] != "*" and int(parts["port"]) > _MAX_PORT):
        raise InputError(f"{endpoint!r:.80} is not an endpoint such as {DEFAULT_ENDPOINT}")
    return endpoint.replace("//localhost:", "//127.0.0.1:")


def endpoint_list(endpoints: str | Iterable[str]) -> list[str]:
    """Check the workers to connect to, given as a list or separated by commas."""
    text = endpoints if isinstance(endpoints, str) else ",".join(endpoints)
    checked = [checked_endpoint(item) for item in text.split(",") if item.strip()]
    for endpoint in checked:
        if endpoint.startswith("tcp://") and ("*" in endpoint or endpoint.endswith(":0")):
            raise InputError(f"cannot connect to {endpoint}: name the worker's host and port")
    return list(dict.fromkeys(checked))


def is_local(endpoint: str) -> bool:
    """Say whether only this machine can reach an endpoint."""
    parts = _TCP.fullmatch(endpoint)
    if parts is None:
        return endpoint.startswith("ipc://")
    try:
        return ipaddress.ip_address(parts["host"].strip("[]")).is_loopback
    except ValueError:
        return False


def free_endpoint() -> str:
    """Return a loopback endpoint whose port is free at this moment."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def results_endpoint(endpoint: str, port: int | str) -> str:
    """Return the address at which the worker at `endpoint` publishes its results."""
    if endpoint.startswith("ipc://"):
        return f"{endpoint}.results"
    return f"{endpoint.rpartition(':')[0]}:{port}"


def new_socket(context: zmq.Context, kind: int, endpoint: str, queue: int) -> zmq.Socket:
    """Return a socket with short queues that never holds up a shutdown."""
    made = context.socket(kind)
    made.linger, made.sndhwm, made.rcvhwm = 0, queue, queue
    made.ipv6 = "[" in endpoint
    made.connect_timeout = SILENCE_MS
    made.tcp_keepalive, made.tcp_keepalive_idle = 1, _KEEPALIVE_S
    made.maxmsgsize = _MAX_PART_BYTES
    return made


def read_key(path: PathLike, secret: bool = False) -> tuple[bytes, bytes]:
    """Return a ZMQ certificate's public key, and its secret key or nothing."""
    file = existing_file(path)
    try:
        if file.stat().st_size > _MAX_KEY_FILE_BYTES:
            raise ValueError
        public, private = zmq.auth.load_certificate(file)
        if len(public) != _KEY_CHARACTERS or len(private or public) != _KEY_CHARACTERS:
            raise ValueError
    except ValueError:
        raise InputError(f"{path} is not a CURVE key file; `jpotdce keys` makes one") from None
    if secret and not private:
        raise InputError(f"{path} holds only a public key: give the .key_secret file")
    return public, private or b""


def write_keys(name: Path) -> tuple[Path, Path]:
    """Write a new pair of CURVE keys, and return the public file and the secret one."""
    files = name.with_name(f"{name.name}.key"), name.with_name(f"{name.name}.key_secret")
    for file in files:
        if file.exists():
            raise InputError(f"{file} exists already")
    files[1].touch(0o600)
    zmq.auth.create_certificates(name.parent, name.name)
    return files


@dataclass(frozen=True)
class ClientKeys:
    """The worker's public key and the client's own pair, for a worker that asks for them."""

    server: bytes = b""
    public: bytes = b""
    secret: bytes = b""

    @classmethod
    def load(cls, server_key: PathLike | None, client_key: PathLike | None) -> "ClientKeys":
        """Read the worker's public key file and the client's secret one: both, or neither."""
        if server_key and client_key:
            return cls(read_key(server_key)[0], *read_key(client_key, secret=True))
        if server_key or client_key:
            raise InputError(
                "CURVE needs both the worker's public key and this client's secret key"
            )
        return cls()

    def secure(self, unconnected: zmq.Socket) -> zmq.Socket:
        """Give a socket these keys, if there are any, before it connects. Return the socket."""
        unconnected.handshake_ivl = SILENCE_MS
        if self.server:
            unconnected.curve_serverkey = self.server
            unconnected.curve_publickey, unconnected.curve_secretkey = self.public, self.secret
        return unconnected
