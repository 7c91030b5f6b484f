"""Whether the output that the manual shows is what a program printed."""

import re
from decimal import Decimal

NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"


def shows(shown, printed):
    """Spacing is free, "..." stands for any text, and numbers may differ by rounding."""
    parts = re.split(NUMBER, " ".join(shown.split()))
    words, numbers = parts[::2], parts[1::2]
    pattern = NUMBER.join(re.escape(text).replace(re.escape("..."), ".*?") for text in words)
    found = re.fullmatch(pattern, " ".join(printed.split()))
    return bool(found) and all(map(_agree, numbers, found.groups()))


def _agree(shown, printed):
    """To one unit in the last digit. A count may be 1% off, since rounding can add a solve."""
    value = Decimal(shown)
    slack = value / 100 if shown.isdigit() else Decimal(10) ** value.as_tuple().exponent
    return abs(Decimal(printed) - value) <= slack
