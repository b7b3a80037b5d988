"""Parsing the values of options."""

import argparse
import contextlib
import re


def parse_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} must be a whole number, 1 or more")
    return int(text)


def parse_seed(text: str) -> int:
    return 0 if text == "0" else parse_count(text)


def parse_share(text: str) -> float:
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = -1.0
    if not 0 <= value <= 1:
        raise argparse.ArgumentTypeError(f"{text} must be between 0 and 1, as in 0.8 or 80%")
    return value


def parse_length(text: str) -> float:
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text):
        raise argparse.ArgumentTypeError(f"{text} must be a number, 0 or more, in the log's time unit")
    return float(text)


def parse_time(text: str) -> float | str:
    """A plain number, or text with a unit, which the metrics read."""
    return text if text[-1:].isalpha() and text[:1].isdecimal() else parse_length(text)


def parse_sizes(text: str) -> list[range]:
    parts = [re.fullmatch(r"(\d+)(?:(?:-|\.\.)(\d+))?", part.strip()) for part in text.split(",")]
    ranges = [range(parse_count(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
    if len(ranges) < len(parts) or not all(ranges):
        raise argparse.ArgumentTypeError(f"{text} must be like 8, 5-14 or 4,6,8")
    return ranges


def parse_pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text} must be NAME=VALUE")
    return name.strip(), value.strip()


def number_or_text(text: str) -> float | str:
    with contextlib.suppress(ValueError):
        return float(text)
    return text
