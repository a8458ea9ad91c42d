"""Array types, and how they travel as JSON."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


def known(value: float) -> float | None:
    """The value as a plain float, or None where it is NaN or infinite."""
    return float(value) if math.isfinite(value) else None


def as_floats(values: ArrayLike) -> Floats:
    """A user's numbers, with NaN where they are masked. `np.asarray` would drop the mask."""
    return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))


def no_points() -> Floats:
    return np.empty(0)


class _AsJsonList:
    """Tells pydantic to write an array as a list with null for NaN, and to read it back."""

    @staticmethod
    def __get_pydantic_core_schema__(_source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        items = handler.generate_schema(list[float | None])
        return core_schema.no_info_after_validator_function(
            lambda values: np.array(values, dtype=float),
            items,
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda array: [known(value) for value in array.tolist()], return_schema=items
            ),
        )


class _AsJsonPair:
    """Describes a pair as a plain array, which more OpenAPI tools understand than a tuple."""

    @staticmethod
    def __get_pydantic_json_schema__(_schema: Any, _handler: Any) -> dict[str, Any]:
        return {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}


Pair = Annotated[tuple[float, float], _AsJsonPair]
"""A lower and an upper end."""

Series = Annotated[Floats, _AsJsonList]
"""A one-dimensional field of a result. Unknown values are NaN in Python and null in JSON."""


def spread_onto(nodes: Floats, z: Floats, weights: Floats) -> Floats:
    """The weight that each node has in Σ weights · (linear interpolation at z)."""
    position = np.interp(z, nodes, np.arange(nodes.size))
    left = np.floor(position).astype(int)
    right_share = position - left
    spread = np.bincount(left, weights * (1 - right_share), nodes.size + 1)
    spread += np.bincount(left + 1, weights * right_share, nodes.size + 1)
    return spread[:-1].astype(float)
