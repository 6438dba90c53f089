"""Dates in any spelling that leaves no doubt."""

import re
from collections.abc import Collection
from datetime import date

from phase23.errors import InputError
from phase23.inputs.text import listing

ORDERS = ("dmy", "mdy", "ymd")

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:cut]: at for at, name in enumerate(_NAMES.split(), 1) for cut in (3, 4, 9)}
_CLOCK = re.compile(
    r"[t :]+(\d\d?):(\d\d)(?::(\d\d([.,]\d+)?))? *([ap]m)? *(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$",
    re.ASCII,
)
_PART = re.compile(r"\d+|[a-z]+", re.ASCII)


def readings(text: str) -> dict[str, float]:
    """The day number that the text gives in each order that fits. Empty if it is no date."""
    text, fraction = _without_clock(text.lower())
    if re.fullmatch(r"(19|20)\d{6}", text, re.ASCII):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = _PART.findall(re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) != 3 or len(text) > 40 or re.search(r"^-|\d,\d", text):
        return {}
    named = any(part.isalpha() for part in parts)
    days = {order: _day(dict(zip(order, parts, strict=True))) for order in ORDERS}
    found = {order: day + fraction for order, day in days.items() if day}
    # 05-Jan-24 and 05.01.2024 are day first wherever they are written so.
    if "dmy" in found and (named or re.fullmatch(r"\d+\. ?\d+\. ?\d{4}", text)):
        found = {"dmy": found["dmy"]}
    certain = len(found) == 1 and (named or "." in text or len(parts[0]) == 4)
    return dict.fromkeys(ORDERS, *found.values()) if certain else found


def _without_clock(text: str) -> tuple[str, float]:
    clock = _CLOCK.search(text[:60])
    if not clock:
        return text, 0
    hours = int(clock[1]) % 12 + 12 * (clock[5] == "pm") if clock[5] else int(clock[1])
    seconds = float((clock[3] or "0").replace(",", "."))
    return text[: clock.start()], (hours * 3600 + int(clock[2]) * 60 + seconds) / 86_400


def _day(parts: dict[str, str]) -> int | None:
    day, month, year = parts["d"], parts["m"], parts["y"]
    if len(day) > 2 or len(year) not in (2, 4):
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        return date(century + int(year), _MONTHS.get(month) or int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return None


def settle_order(found: Collection[dict[str, float]], asked: str | None, where: str) -> str:
    """The one order in which all of these dates can be read."""
    fitting = [
        order for order in ([asked] if asked else ORDERS) if all(order in one for one in found)
    ]
    if not fitting:
        how = f"in the order {asked}" if asked else "with day and month in the same order"
        raise InputError(f"{where}: the dates are not all written {how}.")
    if any(one[order] != one[fitting[0]] for one in found for order in fitting):
        raise InputError(
            f"{where}: the dates do not show which number is the day and which the month. "
            f"Pass --date-order {listing(fitting, 'or')}."
        )
    return fitting[0]
