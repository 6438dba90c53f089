"""Names as users type them: matching them, guessing what was meant, and listing the choices."""

import csv
import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

MOST_CHOICES = 30
MOST_GUESSES = 4
# One wrong letter in five leaves two names this similar. Below it, they are different words.
_MISSPELLED = 0.8
# What the field calls things that a spec calls otherwise. The first that is a choice is offered.
_SYNONYMS = {
    "alpha size type1 type_1_error type_i_error fwer": "familywise_error reject",
    "power": "beta",
    "n size sample_size n_total": "patients max_patients n",
    "hr": "hazard_ratio",
    "sd stdev": "sigma",
    "p p0 p1 orr response_rate": "response",
    "delta effect": "mean_difference theta",
    "continuous": "normal",
    "tte time_to_event": "survival",
    "enrollment enrolment recruitment": "accrual",
    "randomization ratio": "allocation",
    "looks information information_rates": "timing",
    "3+3": "three_plus_three",
}
_MEANINGS = {"beta": "1 - power", "reject": "the probability of a positive result"}


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A key or keyword in plain lower-case letters, with `_` for every space and hyphen."""
    return re.sub(r"[-_ ]+", "_", unicodedata.normalize("NFKC", name).casefold())


def same_name(name: str, choices: Iterable[str]) -> str | None:
    """The choice spelled like `name`, or else the only one that differs from it just in case."""
    matches = [choice for choice in choices if choice.casefold() == name.casefold()]
    if name in matches:
        return name
    return matches[0] if len(matches) == 1 else None


def misspelling_of(name: str, choices: Iterable[str]) -> str | None:
    """The choice from which `name` differs by a slip of the keys."""
    by_fold, typed = {fold(choice): choice for choice in choices}, fold(name[:100])
    close = difflib.get_close_matches(typed, by_fold, n=1, cutoff=_MISSPELLED)
    close += [one for one in by_fold if len(one) > 3 and sorted(one) == sorted(typed)]
    return by_fold[close[0]] if close else None


def best_guess(name: str, choices: Iterable[str]) -> str | None:
    """The one choice that was probably meant. A wrong guess misleads, so there is often none."""
    guesses = _guesses(name, list(choices))
    return guesses[0] if len(guesses) == 1 else None


def nearest(name: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: what was probably meant, and all choices."""
    known = list(choices)
    offer = f"Choose from {listing(known, 'or', MOST_CHOICES) or 'nothing'}."
    guesses = [with_meaning(guess) for guess in _guesses(name, known)]
    return f"Did you mean {listing(guesses, 'or', MOST_GUESSES)}? {offer}" if guesses else offer


def with_meaning(name: str) -> str:
    return f"'{name}' ({_MEANINGS[name]})" if name in _MEANINGS else f"'{name}'"


def _guesses(name: str, choices: list[str]) -> list[str]:
    """A misspelling or a synonym; or else longer and shorter forms, as `max_events` of `events`."""
    if guess := misspelling_of(name, choices) or _synonym_of(name, choices):
        return [guess]
    typed = fold(name)
    return [one for one in choices if _shortens(typed, fold(one)) or _shortens(fold(one), typed)]


def _synonym_of(name: str, choices: list[str]) -> str | None:
    ours = " ".join(terms for theirs, terms in _SYNONYMS.items() if fold(name) in theirs.split())
    return next((term for term in ours.split() if term in choices), None)


def _shortens(short: str, long: str) -> bool:
    return len(short) > 2 and f"_{short}" in f"_{long}"


def between_commas(text: str) -> list[str]:
    """The items of an option's list. One that has a comma of its own is in double quotes."""
    items = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [item.strip() for item in items] or [""]


def listing(names: Iterable[object], last: str = "and", most: int = 14) -> str:
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
