"""The index of one dataset's chunks: HDF5's version-1 B-tree, written so that it only ever grows at its right edge.

The library splits a full node, which moves entries that a reader may be looking for. Here a full node stays as it is, a
new one is begun beside it, and a new root goes on top of the old. Every node has all its keys from the start.
"""

import math
import os
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymoist.output.disk import write_at

WIDTH = 64  # the children of a node, in a file with superblock 0
UNDEFINED = 2**64 - 1
HEAD = struct.Struct("<4sBBHQQ")  # signature, kind, level, children, and the siblings to the left and right


@dataclass(frozen=True)
class Chunks:
    """How a variable is cut up: the `shape` of one record, and that of a `chunk`, with time first.

    A chunk is either whole layers of one record, or several whole records.
    """

    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: str

    @cached_property
    def size(self) -> int:
        return math.prod(self.chunk) * np.dtype(self.dtype).itemsize

    @cached_property
    def parts(self) -> int:
        return math.ceil(self.shape[0] / self.chunk[1]) if self.shape else 1

    @cached_property
    def entry(self) -> np.dtype:
        """A node's key, and the child that follows it."""
        return np.dtype([("size", "<u4"), ("filters", "<u4"), ("corner", "<u8", len(self.chunk) + 1), ("child", "<u8")])

    @cached_property
    def node_size(self) -> int:
        return HEAD.size + (WIDTH + 1) * self.entry.itemsize - 8

    def count(self, records: int) -> int:
        return -(-records // self.chunk[0]) * self.parts

    def room(self, records: int) -> int:
        """The bytes that so many records take, with their index."""
        count = self.count(records)
        return count * self.size + self.node_size * sum(-(-count // WIDTH ** (n + 1)) for n in range(_levels(count)))


def _levels(count: int) -> int:
    return 0 if count == 0 else next(levels for levels in range(1, 64) if count <= WIDTH**levels)


@dataclass
class _Node:
    address: int
    level: int
    first: int  # the number of its first chunk
    children: list[int]
    left: int = UNDEFINED
    right: int = UNDEFINED


class Index:
    """The right edge of the index of the first `records`, in a tree that may hold more. Only `save` writes."""

    def __init__(self, descriptor: int, chunks: Chunks, root: int, records: int) -> None:
        self.chunks, self._count = chunks, chunks.count(records)
        self._edge: list[_Node] = []  # from the leaf up
        self._closed: list[_Node] = []
        level = WIDTH if self._count else 0
        while level:
            data = os.pread(descriptor, chunks.node_size, root) + bytes(8)
            signature, _, found, _, left, _ = HEAD.unpack_from(data)
            if signature != b"TREE" or found >= level:
                raise ValueError(f"there is no node of a chunk index at {root}")
            level, span = found, WIDTH**found
            first, last = divmod((self._count - 1) // span, WIDTH)
            children = np.frombuffer(data, chunks.entry, last + 1, HEAD.size)["child"].tolist()
            if level < _levels(self._count):
                self._edge.insert(0, _Node(root, level, first * WIDTH * span, children, left))
            root = children[-1]

    @property
    def root(self) -> int:
        return self._edge[-1].address if self._edge else UNDEFINED

    @property
    def last_chunk(self) -> int:
        return self._edge[0].children[-1]

    def add(self, record: int, allocate: Callable[[int], int]) -> int:
        """Find room for the next record, and return its offset. Its chunks lie end to end, as one array."""
        chunks = self.chunks
        if within := record % chunks.chunk[0]:
            return self.last_chunk + within * chunks.size // chunks.chunk[0]
        start = allocate(chunks.parts * chunks.size)
        for part in range(chunks.parts):
            self._insert(start + part * chunks.size, 0, allocate)
            self._count += 1
        return start

    def _insert(self, child: int, level: int, allocate: Callable[[int], int]) -> None:
        if level == len(self._edge):
            below = [self._closed[-1].address] if level else []
            self._edge.append(_Node(allocate(self.chunks.node_size), level, 0, below))
        node = self._edge[level]
        if len(node.children) == WIDTH:
            node.right = allocate(self.chunks.node_size)
            self._closed.append(node)
            node = self._edge[level] = _Node(node.right, level, self._count, [], node.address)
            self._insert(node.address, level + 1, allocate)
        node.children.append(child)

    def save(self, descriptor: int) -> None:
        chunks = self.chunks
        for node in (*self._edge, *self._closed):
            entries = np.zeros(WIDTH + 1, chunks.entry)
            times, parts = np.divmod(node.first + np.arange(WIDTH + 1) * WIDTH**node.level, chunks.parts)
            entries["size"], entries["corner"][:, 0] = chunks.size, times * chunks.chunk[0]
            entries["corner"][:, 1] = parts * (chunks.chunk[1] if chunks.shape else 0)
            entries["child"][: len(node.children)] = node.children
            head = HEAD.pack(b"TREE", 1, node.level, len(node.children), node.left, node.right)
            write_at(descriptor, head + entries.tobytes()[:-8], node.address)
        self._closed.clear()
