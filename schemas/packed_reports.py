"""Decoding many Avro report records at once, which is some thirty times faster than one by one.

Records vary in length, so where one starts depends on all before it. But those of one file hold
the same run id as a rule. Its places give every record's start, which is then checked: each record
must end where the next begins.
"""

import numpy as np

_ID_BYTES = 8
_MAX_NUMBER_BYTES = 4  # 27 bits, far more than any round or symbol has
_PADDING = 2 * _ID_BYTES + 2 * _MAX_NUMBER_BYTES


def unpack(packed: bytes, count: int) -> dict[str, np.ndarray] | None:
    """The columns of `count` records in a row, or None if they must be decoded one by one."""
    if not count:
        return None
    data = np.frombuffer(packed + bytes(_PADDING), np.uint8)
    ids = np.ndarray(len(data) - _ID_BYTES + 1, ">u8", data, strides=(1,))
    starts = np.flatnonzero(data[1 : len(packed)] == data[1])
    starts = starts[ids[starts + 1] == ids[1]]
    if len(starts) != count or starts[0]:
        return None
    versions, ends = _numbers(data, starts)
    rounds, tickets_at = _numbers(data, starts + 1 + _ID_BYTES)
    symbols, following = _numbers(data, tickets_at + _ID_BYTES)
    unfinished = (data[tickets_at - 1] | data[following - 1]) >= 0x80
    misplaced = (ends != starts + 1) | (following != np.append(starts[1:], len(packed)))
    if (unfinished | misplaced).any():
        return None
    return {
        "version": versions,
        "run": ids[starts + 1],
        "round": rounds,
        "ticket": ids[tickets_at],
        "symbol": symbols,
    }


def _numbers(data: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Avro's zigzag integers of seven bits a byte, and where each ends."""
    values, ends = np.zeros(len(starts), np.int32), starts.copy()
    going = np.ones(len(starts), bool)
    for place in range(_MAX_NUMBER_BYTES):
        byte = data[ends] * going
        values |= (byte & 0x7F).astype(np.int32) << 7 * place
        ends += going
        going = byte >= 0x80
        if not going.any():
            break
    return (values >> 1) ^ -(values & 1), ends
