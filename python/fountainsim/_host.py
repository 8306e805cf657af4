"""The node that a protocol runs on."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from random import Random
from typing import Literal, NamedTuple, Optional, Union

from ._swarm import Swarm

Transport = Literal["udp", "tcp", "quic-datagram"]


@dataclass(frozen=True)
class Symbol:
    """A chunk of a rateless code, which only the node that received or made it can send."""

    _node: int | None = None
    _place: int | None = None


FRESH = Symbol()
"""A new symbol that its receiver will not pass on. `Host.encode` makes one that it can."""

Chunk = Union[int, Symbol]


class Arrival(NamedTuple):
    """A chunk that has reached a node: a piece's number, or a symbol."""

    sender: int
    chunk: Chunk
    tag: int
    is_new: bool
    is_useful: bool


class Action(IntEnum):
    SEND = 0
    SEND_CHUNK = 1
    ENCODE = 2
    SET_TIMER = 3
    WHEN_UPLINK_READY = 4
    WHEN_CONNECTION_READY = 5
    CLOSE = 6


Request = tuple[Action, int, float, Optional[int], object]
_TRANSPORTS: dict[str | None, int | None] = {None: None, "udp": 0, "tcp": 1, "quic-datagram": 2}


def _whole(value: int, limit: int, what: str) -> int:
    if not 0 <= operator.index(value) < limit:
        raise ValueError(f"{what} must be from 0 to {limit - 1}, and is {value}")
    return value


class Host:
    """What a protocol knows of its node, and asks of it. Requests are carried out when its method returns."""

    def __init__(self, node: int, swarm: Swarm, seed: int) -> None:
        self.id = node
        self.swarm = swarm
        self.now = 0.0
        self.missing = swarm.chunks
        """The fewest further chunks that the node needs."""
        self._seed = seed
        self._symbols = 0
        self._requests: list[Request] = []

    @property
    def has_file(self) -> bool:
        return self.missing == 0

    @cached_property
    def random(self) -> Random:
        """The node's own random numbers, which follow the scenario's seed."""
        return Random(f"{self._seed} {self.id}")

    def send(self, to: int, message: object, size: int, transport: Transport | None = None) -> None:
        """Sends a message of `size` bytes, by default over the scenario's transport. Do not change it afterwards."""
        self._requests.append(
            (Action.SEND, self._other(to), _whole(size, 1 << 32, "a size"), _TRANSPORTS[transport], message)
        )

    def send_chunk(self, to: int, chunk: Chunk, tag: int = 0, transport: Transport | None = None) -> None:
        """Sends a piece or a symbol that the node holds, with a number that its receiver gets."""
        named: tuple[int | None, int | None]
        if not isinstance(chunk, Symbol):
            named = (_whole(chunk, self.swarm.chunks, "a piece's number"), None)
        elif chunk._node in (None, self.id):
            named = (None, chunk._place)
        else:
            raise ValueError(f"this symbol is node {chunk._node}'s, not node {self.id}'s")
        self._requests.append(
            (Action.SEND_CHUNK, self._other(to), 0, _TRANSPORTS[transport], (*named, _whole(tag, 1 << 64, "a tag")))
        )

    def encode(self) -> Symbol:
        """A new symbol that relays may pass on. The node must have the file."""
        self._requests.append((Action.ENCODE, 0, 0, None, None))
        self._symbols += 1
        return Symbol(self.id, self._symbols - 1)

    def set_timer(self, delay: float, token: int = 0) -> None:
        """Has `timer` called with `token` after `delay` seconds."""
        if not 0 <= delay < math.inf:
            raise ValueError(f"a delay must be finite and not negative, and is {delay}")
        self._requests.append((Action.SET_TIMER, _whole(token, 1 << 32, "a token"), delay, None, None))

    def when_ready(self, peer: int | None = None) -> None:
        """Asks for one call of `ready`, when the uplink or else the TCP connection to `peer` can take more."""
        if peer is None:
            self._requests.append((Action.WHEN_UPLINK_READY, 0, 0, None, None))
        else:
            self._requests.append((Action.WHEN_CONNECTION_READY, self._other(peer), 0, None, None))

    def close(self, peer: int) -> None:
        """Closes the TCP connection to `peer`. What is queued on it still arrives."""
        self._requests.append((Action.CLOSE, self._other(peer), 0, None, None))

    def _other(self, node: int) -> int:
        if node == self.id:
            raise ValueError(f"node {node} cannot send to itself")
        return _whole(node, len(self.swarm.uplink), "a node's number")
