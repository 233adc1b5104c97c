"""When two labels are the same label, and how one is shown."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing, show
from postsurvey._typing import Ints, Label
from postsurvey.errors import SurveyError

_NUMBER = re.compile(r"[+-]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[+-]?\d{1,3})?", re.ASCII)
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d)(:\d\d)?(?:\.0+)?", re.ASCII)
_END = rf"\s*({_NUMBER.pattern}|[+-]?inf)\s*"
_INTERVAL = re.compile(rf"[(\[]{_END},{_END}[)\]]", re.ASCII | re.IGNORECASE)


def label_text(label: Any) -> str:
    """Return one spelling for a label, so that 1, 1.0 and "1" agree."""
    if isinstance(label, bool | np.bool_):
        return "TRUE" if label else "FALSE"
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def label_key(label: Label) -> str:
    """Return the text by which a label is known: a date's is ISO text, and an interval's that of `cut`."""
    if isinstance(label, date | np.datetime64):
        label = pd.Timestamp(label).tz_localize(None).isoformat()
    text = label_text(label)
    if text[4:5] == "-" and (moment := _MOMENT.fullmatch(text)):
        clock = moment[2] + (moment[3] or ":00")
        return moment[1] if clock == "00:00:00" else f"{moment[1]} {clock}"
    if text[:1] in "([" and _INTERVAL.fullmatch(text):
        ends = (label_text(float(end)).replace("inf", "Inf") for end in text[1:-1].split(","))
        return text[0] + ",".join(ends) + text[-1]
    return text


def loose_text(label: Label) -> str:
    """Return a spelling blind to letter case, spaces, Unicode form and leading zeros."""
    text = unicodedata.normalize("NFKC", label_text(label)).casefold().strip()
    if _NUMBER.fullmatch(text):
        digits = format(Decimal(text), "f")
        return digits.rstrip("0").rstrip(".") if "." in digits else digits
    return {"true": "1", "false": "0"}.get(text) or "".join(text.split())


def match_labels(labels: Sequence[Label], known: Sequence[Label], what: str) -> Ints:
    """Return the position in `known` of each label, or -1 where it has none.

    An equal label wins, then one of the same spelling, then the only one that is loosely the same.
    `what` names the labels' source in the error for an ambiguous match.
    """
    position = {label: k for k, label in enumerate(known)}
    found = [position.get(label, -1) for label in labels]
    for spelling in label_text, label_key, loose_text:
        if -1 not in found:
            break
        alike: dict[str, list[int]] = {}
        for k, label in enumerate(known):
            alike.setdefault(spelling(label), []).append(k)
        for i, label in enumerate(labels):
            if found[i] < 0 and (candidates := alike.get(spelling(label))):
                if len(candidates) > 1:
                    raise SurveyError(
                        f"{show(label)} in {what} could be any of "
                        f"{listing(known[k] for k in candidates)}. Spell it exactly as one of them."
                    )
                found[i] = candidates[0]
    return np.array(found, dtype=np.intp)


def caption(label: Label) -> str:
    """Write a label, or the labels of a crossed cell, without quotes or brackets."""
    if isinstance(label, tuple):
        return ", ".join(map(caption, label))
    return str(label) if isinstance(label, bool | np.bool_) else label_text(label)
