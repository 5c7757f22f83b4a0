"""The parser, and the types of the values that flags take."""

import math
import re
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Sequence
from typing import NoReturn

from mvalse_dist.errors import InputError
from mvalse_dist.limits import MAX_SENSORS


class Parser(ArgumentParser):
    """Reports a wrong argument as any other bad input, without the usage text."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def attach_negative_values(argv: Sequence[str]) -> list[str]:
    """argparse takes -20,10 for a flag, unless it comes as --angles=-20,10."""
    joined: list[str] = []
    for argument in argv:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def number(text: str) -> float:
    """A finite number."""
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a number, not {text!r}")


def positive(text: str) -> float:
    """A number over 0."""
    if number(text) <= 0:
        raise ArgumentTypeError(f"expected a number over 0, not {text!r}")
    return float(text)


def probability(text: str) -> float:
    """A number strictly between 0 and 1."""
    if not 0 < number(text) < 1:
        raise ArgumentTypeError(f"expected a number between 0 and 1, not {text!r}")
    return float(text)


def whole(text: str) -> int:
    """An integer, which may be written as 1e9."""
    if not number(text).is_integer():
        raise ArgumentTypeError(f"expected a whole number, not {text!r}")
    return int(text) if text.isdecimal() else int(float(text))


def count(text: str) -> int:
    """An integer over 0."""
    if whole(text) < 1:
        raise ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return whole(text)


def names(text: str) -> list[str]:
    """Words with commas between them."""
    return [name.strip() for name in text.split(",") if name.strip()]


def numbers(text: str) -> list[float]:
    """Numbers with commas between them."""
    return [number(item) for item in names(text)]


def integers(text: str) -> list[int]:
    """Integers and inclusive ranges, such as 0..3,7."""
    values: list[int] = []
    for item in names(text):
        first, _, last = item.partition("..")
        run = range(whole(first), whole(last or first) + 1)
        if not 0 < run.stop - run.start <= MAX_SENSORS:
            raise ArgumentTypeError(f"the range {item} is empty or too long")
        values += run
    return values


def places(text: str) -> list[float]:
    """Numbers, and inclusive ranges of integers, such as 0..3,7.5."""
    return [
        value for item in names(text) for value in (integers if ".." in item else numbers)(item)
    ]
