"""From a variable as it is stored to its numbers, by CF's rules of packing, fill values and valid ranges.

xarray leaves out the default fills and the valid range. So these rules also serve a variable that it has decoded.
"""

import re
from typing import Any

import numpy as np
import xarray as xr

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.data.cleaning.codes import WHOLE_CODES

DEFAULT_FILLS = {  # of cells that were never written
    "int16": -32767,
    "uint16": 65535,
    "int32": -2147483647,
    "uint32": 4294967295,
    "int64": -9223372036854775806,
    "uint64": 18446744073709551614,
}
PACKING = ("scale_factor", "add_offset", "_Unsigned")
NUMERIC = ("scale_factor", "add_offset", "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
NEAR_ZERO = 0.05  # of a step


def numbers_in(attribute: Any) -> np.ndarray:
    """Some files write them as text."""
    if isinstance(attribute, bytes):
        attribute = attribute.decode(errors="replace")
    if np.asarray(attribute).dtype.kind in "iuf":
        return np.ravel(attribute)
    words = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.sub(r"(?<=\d)-", " ", str(attribute)))
    return np.array([int(own) if re.fullmatch(r"[-+]?\d{1,18}", own) else float(own) for own in words])


def with_numeric_attributes(variable: xr.Variable) -> xr.Variable:
    texts = [name for name in NUMERIC if isinstance(variable.attrs.get(name), str | bytes)]
    if not texts or variable.dtype.kind not in "iuf":
        return variable
    variable = variable.copy(deep=False)
    for name in texts:
        if (found := numbers_in(variable.attrs.pop(name))).size:
            variable.attrs[name] = found[0] if found.size == 1 else found
    return variable


class Packing:
    def __init__(self, variable: xr.Variable) -> None:
        variable = with_numeric_attributes(variable)
        self._attributes, known = variable.attrs, variable.encoding | variable.attrs
        self._type = np.dtype(variable.encoding.get("dtype", variable.dtype))
        self._is_decoded = any(name in variable.encoding for name in PACKING) or self._type.kind != variable.dtype.kind
        if not self._is_decoded:
            self._type, known = variable.dtype, variable.attrs
        self.scale = float(np.ravel(known.get("scale_factor", 1))[0]) or 1.0
        self.offset = float(np.ravel(known.get("add_offset", 0))[0])
        self._has_fill = "_FillValue" in (variable.encoding | variable.attrs)
        limits = numbers_in(known.get("valid_range", ()))
        self._limits = list(limits) if len(limits) == 2 else [known.get("valid_min"), known.get("valid_max")]
        self._limits = [None if own is None else np.ravel(own)[0] for own in self._limits]
        self._is_unsigned = self._type.kind == "i" and str(known.get("_Unsigned")).lower() == "true"
        low, high = self._limits
        # Before NetCDF had unsigned types, a range such as 0 to 255 marked bytes as unsigned.
        if self._type == np.int8 and not self._is_decoded and high is not None and (low or 0) == 0:
            self._is_unsigned |= bool(high > 127 or high < 0) and np.asarray(high).dtype.kind in "iu"

    @property
    def step(self) -> float:
        """It is 0 unless whole numbers are scaled or shifted."""
        return abs(self.scale) if self._type.kind in "iu" and (self.scale, self.offset) != (1, 0) else 0.0

    def _unpacked(self, given: np.ndarray) -> Array:
        attributes = {name: self._attributes[name] for name in NUMERIC[:4] if name in self._attributes}
        attributes |= {"_Unsigned": "true"} if self._is_unsigned and not self._is_decoded else {}
        packed = xr.Dataset({"values": ("entry", given.ravel(), attributes)})
        return xr.decode_cf(packed)["values"].values.astype(float).reshape(given.shape)

    def _as_stored(self, number: Any) -> Any:
        """Gives an attribute's number as it compares with the stored ones."""
        if self._type.kind == "f":
            with np.errstate(over="ignore"):
                return self._type.type(number)
        return float(number) % 2 ** (8 * self._type.itemsize) if self._is_unsigned and number < 0 else float(number)

    def decode(self, given: np.ndarray, codes: list[float]) -> tuple[Array, Mask]:
        """Gives the numbers, and which of them are outside the valid range. `codes` mean no value before unpacking."""
        values = self._unpacked(given)
        if self._is_decoded:
            stored = (values - self.offset) / self.scale
            stored = np.round(stored) if self._type.kind in "iu" else stored.astype(self._type)
        else:
            stored = given.astype(f"u{given.dtype.itemsize}") if self._is_unsigned else given
        gaps = [*codes, *numbers_in(self._attributes.get("missing_value", ()))]
        gaps += [DEFAULT_FILLS[self._type.name]] if self._type.name in DEFAULT_FILLS and not self._has_fill else []
        for gap in gaps:
            values[stored == self._as_stored(gap)] = np.nan
        is_invalid = np.zeros(values.shape, bool)
        for limit, is_beyond in zip(self._limits, (np.less, np.greater), strict=True):
            if limit is not None:
                is_packed = np.asarray(limit).dtype.kind in "iu" or self._type.kind == "f" or not self.step
                limit = self._as_stored(limit) if is_packed else limit + (is_beyond(1, 0) - 0.5) * self.step / 2
                is_invalid |= is_beyond(stored if is_packed else values, limit)
        if self.offset:
            values[np.abs(values) < NEAR_ZERO * self.step] = 0
        return values, is_invalid & ~np.isnan(values)

    def with_exact_zeros(self, values: Array) -> Array:
        """The lowest level of packed rain stands for 0, and can unpack to anything within half a step of it."""
        if self.offset and values.size and abs(lowest := np.fmin.reduce(values, axis=None)) < 0.499 * self.step:
            values[values == lowest] = 0
        return values

    def usual_codes(self) -> frozenset[float]:
        """Gives what the usual codes for a missing value would unpack to."""
        if (self.scale, self.offset) == (1, 0):
            return frozenset()
        if self._is_decoded:
            return frozenset(np.float32(code * self.scale + self.offset).item() for code in WHOLE_CODES) | frozenset(
                code * self.scale + self.offset for code in WHOLE_CODES
            )
        stored = np.array(WHOLE_CODES).astype(self._type)
        fits = stored.astype(f"u{stored.itemsize}" if self._is_unsigned else stored.dtype) == WHOLE_CODES
        return frozenset(own for own in self.decode(stored[fits], [])[0].tolist() if abs(own) > 0)


def decoded(slab: xr.DataArray) -> Array:
    values, is_invalid = Packing(slab.variable).decode(slab.values, [])
    return np.where(is_invalid, np.nan, values)
