"""Advice as data. A refusal lists the changes that would lift it, and its message is written from them.

One change often calls for another: a method may need other margins, and those a threshold. So each remedy is tried
on the configuration and completed, until no rule refuses the result. One that cannot be completed is not offered.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

from hpcgsm.base.errors import InputError
from hpcgsm.config.defaults import with_defaults_of_method
from hpcgsm.config.schema import Config, Section

MOST_REMEDIES = 3  # in one message


class Change(NamedTuple):
    verb: Literal["set", "add", "drop", "remove"]
    """`add` and `drop` are for one name in a list."""
    key: str
    value: Any = None


Remedy = tuple[Change, ...]
"""Changes that are made together. `+` joins the four kinds below."""


def setting(key: str, value: Any) -> Remedy:
    return (Change("set", key, value),)


def removing(*keys: str) -> Remedy:
    return tuple(Change("remove", key) for key in keys)


def adding(name: str, key: str) -> Remedy:
    return (Change("add", key, name),)


def dropping(name: str, key: str) -> Remedy:
    return (Change("drop", key, name),)


BY_MCMC, BY_CENSORING = setting("inference.method", "mcmc"), setting("inference.method", "censored")
WITH_RANKS, WITH_GPD = setting("margins.kind", "ranks"), setting("margins.kind", "gpd")


class Refusal(InputError):
    """Why some settings cannot be used, and the alternative remedies, with the best one first."""

    def __init__(self, reason: str, *remedies: Remedy) -> None:
        super().__init__(f"{reason} {_sentences(remedies, reason.endswith('?'))}".strip())
        self.reason, self.remedies = reason, remedies


Rules = Callable[[Config], Iterable[Refusal]]


def _joined(parts: Sequence[str], last: str = " and ") -> str:
    return last.join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _clauses(remedy: Remedy) -> str:
    def written(verb: str, form: str) -> list[str]:
        own = (change for change in remedy if change.verb == verb)
        return [form.format(key=change.key, value=json.dumps(change.value, ensure_ascii=False)) for change in own]

    settings, removals = written("set", "{key} = {value}"), written("remove", "{key}")
    clauses = [f"set {_joined(settings)}"] if settings else []
    clauses += written("add", "add {value} to {key}") + written("drop", "remove {value} from {key}")
    clauses += [f"remove {_joined(removals)}"] if removals else []
    return _joined(clauses, ", and ")


def _sentences(remedies: Sequence[Remedy], follows_a_guess: bool = False) -> str:
    texts = [f"{'or ' * bool(place or follows_a_guess)}{_clauses(own)}." for place, own in enumerate(remedies)]
    return " ".join(text[0].upper() + text[1:] for text in texts)


def _as_written(config: Config) -> dict[str, dict[str, Any]]:
    """A copy of the settings that the user gave."""
    return {
        name: {key: getattr(own, key) for key in own.model_fields_set} if isinstance(own, Section) else dict(own)
        for name, own in config
    }


def _apply(change: Change, settings: dict[str, dict[str, Any]]) -> bool:
    """Changes the settings in place, and says whether that made a difference."""
    section, _, key = change.key.partition(".")
    table = settings[section]
    before = table.pop(key, None)
    if change.verb == "set":
        table[key] = change.value
    elif change.verb == "add":
        table[key] = list(dict.fromkeys([*(before or ()), change.value]))
    elif change.verb == "drop" and isinstance(before, dict):
        table[key] = {name: own for name, own in before.items() if name != change.value}
    elif change.verb == "drop" and before is not None:
        table[key] = [name for name in before if name != change.value]
    return table.get(key) != before


def _undoes(change: Change, earlier: Change) -> bool:
    are_of_other_names = {change.verb, earlier.verb} <= {"add", "drop"} and change.value != earlier.value
    return change.key == earlier.key and not are_of_other_names


def _completed(config: Config, remedy: Remedy, rules: Rules, made: Remedy = ()) -> Remedy | None:
    """`made`, the remedy and all that they call for, or None. No change undoes another, so the search ends."""
    settings = _as_written(config)
    remedy = tuple(change for change in remedy if _apply(change, settings))
    if not remedy or any(_undoes(change, earlier) for change in remedy for earlier in made):
        return None
    changed = with_defaults_of_method(Config.model_validate(settings))
    refusal = next(iter(rules(changed)), None)
    if refusal is None:
        return made + remedy
    return next(filter(None, (_completed(changed, own, rules, made + remedy) for own in refusal.remedies)), None)


def _working(config: Config, refusals: Sequence[Refusal], rules: Rules) -> list[Remedy]:
    """The completed remedies, without those that only add to another one."""
    found: dict[frozenset[str], Remedy] = {}
    for refusal in refusals:
        for remedy in filter(None, (_completed(config, own, rules) for own in refusal.remedies)):
            found.setdefault(frozenset(map(repr, remedy)), remedy)
    return [remedy for changes, remedy in found.items() if not any(other < changes for other in found)][:MOST_REMEDIES]


def explain(config: Config, refusals: Sequence[Refusal], rules: Rules) -> list[str]:
    """A line for each refusal, and then advice of which any one alternative satisfies all the rules."""
    if not refusals:
        return []
    remedies = _working(config, refusals, rules)
    if len(refusals) == 1:
        return [str(Refusal(refusals[0].reason, *remedies))]
    return [*(refusal.reason for refusal in refusals), *filter(None, [_sentences(remedies)])]
