"""Reads a variable a slab at a time: unpacks it, leaves out what its flags fail, and merges ERA5's versions."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hpcgsm.base.arrays import Array
from hpcgsm.config.schema import DataSection
from hpcgsm.data.cleaning.codes import numbers_among
from hpcgsm.data.readers import flags, headers
from hpcgsm.data.readers.arrays.packing import Packing, numbers_in
from hpcgsm.data.readers.arrays.times import texts_of
from hpcgsm.data.readers.flags import Verdict

VERSION = "expver"


def _is_period(own: xr.DataArray) -> bool:
    return flags.is_period(own.name) or flags.is_period(own.attrs.get("long_name"))


def is_flag(own: xr.DataArray) -> bool:
    return "flag_meanings" in own.attrs or flags.is_flag(own.name) or flags.is_flag(own.attrs.get("standard_name"))


def ancillary_of(variable: xr.DataArray) -> list[str]:
    return str((variable.encoding | variable.attrs).get("ancillary_variables", "")).split()


def _flags_of(data: xr.Dataset, variable: xr.DataArray) -> list[xr.DataArray]:
    """These are its ancillary variables, and flags that are named after it."""
    return [
        own
        for own in (data[name] for name in data.variables if name != variable.name)
        if own.ndim and set(own.dims) <= set(variable.dims) and (is_flag(own) or _is_period(own))
        if own.name in ancillary_of(variable) or {*headers.words_of(variable.name)} < {*headers.words_of(own.name)}
    ]


def _meanings(flag: xr.DataArray, code: str) -> list[str]:
    """By CF's flag_values, flag_masks or both. A code that they leave out stands for itself."""
    words = str(flag.attrs.get("flag_meanings", "")).replace(",", " ").split()
    listed = flag.attrs.get("flag_values", ())
    if not code.lstrip("-").isdigit():
        return [
            word for own, word in zip(str(listed).replace(",", " ").split(), words, strict=False) if own == code
        ] or [code]
    values, masks = numbers_in(listed).tolist(), numbers_in(flag.attrs.get("flag_masks", ())).astype(int).tolist()
    if masks:
        found = zip(masks, values or [None] * len(masks), words, strict=False)
        return [word for mask, own, word in found if (int(code) & mask if own is None else int(code) & mask == own)]
    return [word for own, word in zip(values, words, strict=False) if own == int(code)] or [code] * (code != "0")


class Values:
    def __init__(self, data: xr.Dataset, variable: xr.DataArray, settings: DataSection) -> None:
        self.variable, self._settings, self._flags = variable, settings, _flags_of(data, variable)
        self._codes = numbers_among(settings.missing)
        self.packing = Packing(variable.variable)
        self.flagged: Counter[str] = Counter()
        self._unknown: dict[str, Counter[str]] = {str(own.name): Counter() for own in self._flags}

    def _verdicts(self, flag: xr.DataArray, code: str) -> list[tuple[Verdict, str]]:
        if code == "nan" or code in texts_of(numbers_in(flag.attrs.get("_FillValue", ()))):
            return []
        if _is_period(flag):
            return [(flags.of_period(float(code), self._settings), code)]
        found = [(flags.of_words(word), word) for word in _meanings(flag, code)] or [(Verdict.SOUND, code)]
        return [(flags.overruled(verdict, self._settings, word, code), word) for verdict, word in found]

    def leave_out(self, values: Array, found: Any, verdict: Verdict) -> None:
        if verdict is not Verdict.MISSING:
            self.flagged[verdict.value] += int(np.sum(found & ~np.isnan(values)))
        values[found] = np.nan

    def _of_one_version(self, window: dict[Hashable, Any], order: Sequence[Hashable], inside: tuple) -> Array:
        slab = self.variable.variable.isel(window).load()

        def picked(own: xr.Variable) -> np.ndarray:
            return own.set_dims(dict(slab.sizes)).transpose(*order).values[inside]

        values, is_invalid = self.packing.decode(picked(slab), self._codes)
        if self._settings.flags != []:
            self.leave_out(values, is_invalid, Verdict.INVALID)
        for flag in self._flags:
            codes = picked(flag.variable.isel(window, missing_dims="ignore").load())
            codes = codes.astype(str) if codes.dtype.kind == "O" else codes
            for own in np.unique(codes[~np.isnan(values)]):
                for verdict, word in self._verdicts(flag, texts_of(np.array([own]))[0]):
                    if verdict is Verdict.UNKNOWN:
                        self._unknown[str(flag.name)][word] += 1
                    elif verdict is Verdict.TRACE:
                        values[(codes == own) & (values == 0)] = self._settings.trace
                    elif verdict is not Verdict.SOUND:
                        self.leave_out(values, codes == own, verdict)
        return values

    def read(self, window: dict[Hashable, Any], order: Sequence[Hashable], inside: tuple) -> Array:
        """Reads the slices of `window`, puts their dimensions in that order, and gives the entries `inside` them."""
        if VERSION not in self.variable.dims:
            return self._of_one_version(window, order, inside)
        final, *later = (
            self._of_one_version(window | {VERSION: i}, order, inside) for i in self.variable[VERSION].values.argsort()
        )
        for own in later:
            final = np.where(np.isnan(final), own, final)
        return final

    def warnings(self, source: str) -> list[str]:
        return [note for name, codes in self._unknown.items() for note in flags.of_unknown_flags(source, name, codes)]
