"""Joins the records of several files, which can divide the dates, the sites or both."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing
from hpcgsm.config.schema import DataSection
from hpcgsm.data.calendar import row_name
from hpcgsm.data.cleaning.codes import blank_codes, is_plainly_a_code, numbers_among
from hpcgsm.data.cleaning.dry_days import may_be_dry
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.records import Records, place_name, refuse_repeats, require_size
from hpcgsm.data.readers.units import conversion
from hpcgsm.data.sites import coordinates_or_nan

SAME_PLACE = 1e-5  # of a coordinate's size
FURTHEST_MOVE = 0.2  # degrees
SAME_VALUE = 1e-6


def _in_one_unit(parts: list[Records], settings: DataSection, notes: list[str]) -> list[Records]:
    """That is `data.units` if they can all be put in it, and otherwise the unit of most values."""
    counts: Counter[str] = Counter()
    for part in parts:
        counts.update({part.units: np.sum(~np.isnan(part.values))} if part.units else {})
    if len(counts) < 2:
        return [replace(part, units=next(iter(counts), "")) for part in parts]
    is_daily = not settings.daily and all(row_name(part.dates, None) == "day" for part in parts if len(part.dates) > 1)
    wanted = counts.most_common(1)[0][0]
    rules = {own: conversion(own, wanted, is_daily) for own in counts}
    if set(rules.values()) == {(1, 0)}:
        return [replace(part, units=wanted) for part in parts]
    if settings.units and conversion(wanted, settings.units, is_daily):
        wanted = settings.units
    converted = []
    for part in parts:
        if not (rule := conversion(part.units, wanted, is_daily)) and not np.isnan(part.values).all():
            raise InputError(
                f"The values differ in their units: {listing(sorted(counts))}. Those of {part.source} are in "
                f"{part.units or 'no stated unit'}, and cannot be put in {wanted}."
            )
        if rule and rule != (1, 0):
            blank_codes(part, settings, notes)
            is_given = ~np.isnan(part.values)
            part.values[is_given] = part.values[is_given] * rule[0] + rule[1]
            part = replace(part, packing_step=part.packing_step * rule[0], packed_codes=frozenset())
        converted.append(replace(part, units=wanted))
    others = [own for own in counts if conversion(own, wanted, is_daily) != (1, 0)]
    notes.append(f"Values in {listing(map(repr, others))} are put in the units {wanted!r}. data.units sets others.")
    return converted


def _axes(table: pd.DataFrame) -> tuple[str, str]:
    return ("lon", "lat") if headers.find(table.columns, "lon") is not None else ("x", "y")


def _renamed(parts: list[Records], tables: list[pd.DataFrame], notes: list[str]) -> list[Records]:
    """Gives stations that were only counted the ids in another variable, or else the names of their places."""
    shared = [name for name in tables[0] if all(name in own and own[name].is_unique for own in tables)]
    column = next((name for name in shared if {"id", "code", "number", "name"} & {*headers.words_of(name)}), None)
    notes.append(f"The files' stations differ, so they are joined by {column or 'their coordinates'}.")
    found = []
    for part, table in zip(parts, tables, strict=True):
        places = (place_name(_axes(table), *point) for point in coordinates_or_nan(table))
        ids = [str(own).removesuffix(".0") for own in table[column]] if column else list(places)
        refuse_repeats(ids, "site", part.source)
        found.append(replace(part, ids=ids, sites=table.set_axis(ids), has_ids=True))
    return found


def _of_the_same_stations(parts: list[Records], settings: DataSection, notes: list[str]) -> list[Records]:
    """An id must stand for one station in every file."""
    tables = [part.sites for part in parts if part.sites is not None]
    if len(tables) < len(parts):
        if len({len(part.ids) for part in parts if not part.has_ids}) > 1:
            raise InputError(f"The stations of {parts[0].source} and the files with it differ, and have no ids.")
        return parts
    ids = pd.Index([site for part in parts for site in part.ids])
    points = np.vstack([coordinates_or_nan(table) for table in tables])
    is_known = ~np.isnan(points).any(axis=1)
    ids, points, is_degrees = ids[is_known], points[is_known], _axes(tables[0])[0] == "lon"
    if not len(ids):
        return parts
    if is_degrees:
        points[:, 0] = (points[:, 0] - points[0, 0] + 180) % 360
    firsts = points[~ids.duplicated()]
    moves = np.hypot(*(points - firsts[ids.unique().get_indexer(ids)]).T)
    if not (moved := moves > SAME_PLACE * np.abs(points).max()).any():
        return parts
    if not all(part.has_ids for part in parts):
        return _of_the_same_stations(_renamed(parts, tables, notes), settings, notes)
    furthest = FURTHEST_MOVE if is_degrees else 0.1 * np.ptp(firsts, axis=0).max()
    is_another = moved & ((moves > furthest) | (KDTree(firsts).query(points)[0] < moves / 10))
    if is_another.any() and settings.sites is None:
        raise InputError(
            f"The coordinates of {listing(ids[is_another].unique())} differ so much between {parts[0].source} and the "
            "files with it that these look like other stations. If they are the same, place them with data.sites."
        )
    used = "The first are" if settings.sites is None else "Those of data.sites are"
    notes.append(f"The coordinates of {listing(ids[moved].unique())} differ between the files. {used} used.")
    return parts


def _doubts_of_variables(parts: list[Records]) -> list[str]:
    """Files can spell one variable in two ways, but not for the same sites and days."""
    by_name = {" ".join(headers.words_of(part.variable)): part for part in reversed(parts) if part.variable}
    for first, other in itertools.combinations(reversed(by_name.values()), 2):
        if not set(first.dates).isdisjoint(other.dates):
            text = f"{first.source} holds {first.variable}, and {other.source} holds {other.variable}."
            if not set(first.ids).isdisjoint(other.ids):
                raise InputError(f"{text} Set data.variable to one of them.")
            return [f"{text} They are read as one variable."]
    return []


def _require_alike(first: Records, other: Records) -> None:
    if len(both := {first.calendar, other.calendar} - {""}) > 1:
        raise InputError(f"{first.source} and {other.source} differ in their calendar: {listing(sorted(both))}.")
    if first.is_grid and first.ids != other.ids and set(first.dates).isdisjoint(other.dates):
        raise InputError(f"{first.source} and {other.source} are on different grids.")
    if len(other.values) and not other.dates:
        raise InputError(f"{other.source} has no dates, so it cannot be joined to the other files.")


def _merged(known: Array, part: Records, step: float, settings: DataSection) -> Array:
    """Where files overlap they must agree, as far as their packing shows. A code for no value gives way."""
    new, codes = part.values, numbers_among(settings.missing)
    is_empty = np.isnan(known) & ~(np.isnan(new) & may_be_dry(known))
    if not (twice := ~np.isnan(known + new)).any():
        return np.where(is_empty, new, known)
    was_code, is_code = (is_plainly_a_code(own) | np.isin(own, codes) for own in (known, new))
    if (differs := twice & ~was_code & ~is_code & ~np.isclose(known, new, SAME_VALUE, step)).any():
        day, site = np.argwhere(differs)[0]
        raise InputError(
            f"{part.source} repeats the date {part.dates[day]!r} of another file at {part.ids[site]}, with "
            f"{new[day, site]:g} for {known[day, site]:g}. Files that overlap must agree. If they are steps of one "
            "day, set data.daily. If each is a station's, its name must hold an id from data.sites."
        )
    return np.where(is_empty | (was_code & twice), new, known)


def join(parts: list[Records], settings: DataSection, notes: list[str]) -> Records:
    for part in parts:
        refuse_repeats(part.ids, "site", part.source)
        refuse_repeats(part.dates, "date", part.source)
    parts = [part for part in parts if part.ids and (len(part.values) or not part.is_grid)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    source = parts[0].source + " and the files with it" * (len({part.source for part in parts}) > 1)
    notes += _doubts_of_variables(parts)
    parts = _in_one_unit(parts, settings, notes)
    parts = parts if parts[0].is_grid else _of_the_same_stations(parts, settings, notes)
    dates = pd.Index(sorted({date for part in parts for date in part.dates}))
    ids = pd.Index(list(dict.fromkeys(site for part in parts for site in part.ids)))
    require_size(len(dates), len(ids), source)
    values, step = np.full((len(dates), len(ids)), np.nan), max(part.packing_step for part in parts)
    for part in parts:
        _require_alike(parts[0], part)
        place = np.ix_(dates.get_indexer(part.dates), ids.get_indexer(part.ids))
        values[place] = _merged(values[place], part, step, settings)
    tables = [part.sites for part in parts if part.sites is not None]
    sites = pd.concat([own.loc[:, ~own.columns.duplicated()] for own in tables]) if len(tables) == len(parts) else None
    return replace(
        parts[0],
        source=source,
        values=values,
        ids=list(ids),
        dates=list(dates),
        sites=None if sites is None else sites[~sites.index.duplicated()].loc[ids],
        packed_codes=frozenset().union(*(part.packed_codes for part in parts)),
    )
