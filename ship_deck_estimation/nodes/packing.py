"""A dataclass as one UInt8MultiArray, so that it arrives whole or not at all.

The bytes begin with JSON, which has each object as `{"its class": [its fields]}`, and each array
as its type and shape. The arrays' bytes follow, from the layout's `data_offset` on.
"""

import array
import io
import json
import math
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np
from std_msgs.msg import UInt8MultiArray

from ship_deck_estimation.errors import InputError


def pack(value: Any) -> Any:
    """The message for a dataclass of numbers, strings, enums, tuples, arrays and dataclasses."""
    data = array.array("B")

    def describe(part: Any) -> Any:
        if isinstance(part, np.generic):
            return part.item()
        if isinstance(part, np.ndarray):
            data.frombytes(part.tobytes())
            return {"array": [part.dtype.str, part.shape]}
        fields = [getattr(part, name) for name in part.__dataclass_fields__]
        fields = [{type(f).__name__: [f.value]} if isinstance(f, Enum) else f for f in fields]
        return {type(part).__name__: fields}

    text = json.dumps(value, default=describe, separators=(",", ":"), check_circular=False)
    message = UInt8MultiArray(data=array.array("B", text.encode()) + data)
    message.layout.data_offset = len(text)
    return message


def unpack(message: Any, kind: type, parts: Mapping[str, type]) -> Any:
    """The message's `kind`, with 64-bit arrays. It can name no class but the `parts`."""
    data = io.BytesIO(message.data)
    text = data.read(message.layout.data_offset)

    def build(description: dict[str, Any]) -> Any:
        ((name, fields),) = description.items()
        if name != "array":
            return parts[name](*[tuple(f) if isinstance(f, list) else f for f in fields])
        dtype, shape = np.dtype(fields[0]), fields[1]
        values = np.frombuffer(data.read(dtype.itemsize * math.prod(shape)), dtype).reshape(shape)
        return values.astype(float if dtype.kind == "f" else int)

    try:
        value = json.loads(text, object_hook=build)
    except (LookupError, TypeError, ValueError):
        value = None
    if not isinstance(value, kind):
        raise InputError("This is not the tracker's message: check the topic's name.")
    return value
