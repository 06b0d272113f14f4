"""Reads the advice in an error as a user would, and follows it."""

import json
import re

VALUE = r'"[^"]*"|\[[^\]]*\]|[\d.]*\d|true|false'
KEY = r"\w+\.\w+"


def alternatives(message):
    """The sentences of advice, which end the message."""
    start = re.search(r"(?:^|(?<=[.?] )|(?<=\n  ))(?:Set|Add|Remove|Or) ", message)
    return re.split(r"(?<=\.) (?=Or )", message[start.start() :]) if start else []


def followed(settings, sentence):
    """New settings. Every word of the sentence has to be understood."""
    settings = {name: dict(section) for name, section in settings.items()}

    def place(name):
        section, key = name.split(".")
        return settings.setdefault(section, {}), key

    def set_value(name, value):
        section, key = place(name)
        section[key] = json.loads(value)

    def add_name(value, name):
        section, key = place(name)
        section[key] = [*section.get(key, []), json.loads(value)]

    def remove_name(value, name):
        section, key = place(name)
        section[key] = section[key].copy()
        (section[key].pop if isinstance(section[key], dict) else section[key].remove)(json.loads(value))

    def remove_keys(names):
        for section, key in map(place, re.findall(KEY, names)):
            del section[key]

    rest = sentence[0].lower() + sentence[1:]
    for pattern, action in (
        (rf"({KEY}) = ({VALUE})", set_value),
        (rf"add ({VALUE}) to ({KEY})", add_name),
        (rf"remove ({VALUE}) from ({KEY})", remove_name),
        (rf"remove ({KEY}(?:(?:, | and ){KEY})*)", remove_keys),
    ):
        rest = re.sub(pattern, lambda match, action=action: action(*match.groups()) or "", rest)
    assert set(re.findall(r"\w+", rest)) <= {"or", "set", "and"}, sentence
    return settings
