"""The words by which agencies and questionnaires name age, sex and the sexes."""

import re

from postsurvey._typing import Label

_AGE = re.compile(
    r"(?<![^\W\d_])(?:rec|rid|c_?)?(?:ages?(?:gro?u?p|cat|band|class|yr|range|p\b|(?![^\W\d_]))|âge|alter(?!n)|edad)",
    re.IGNORECASE,
)
_SEX = re.compile(r"sex|gender|gendr|geschlecht|\bgenre", re.IGNORECASE)
_SEXES = {
    "male": re.compile(r"m|males?|m[ae]n\+?|männlich|maennlich|männer|hommes?\+?|masculin|gesm"),
    "female": re.compile(r"[fw]|fem(?:ales?)?|wom[ae]n\+?|weiblich|frauen|femmes?\+?|féminin|gesw"),
}


def names_age(name: Label) -> bool:
    return _AGE.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))) is not None


def names_sex(name: Label) -> bool:
    return _SEX.search(str(name)) is not None


def sex_of(label: Label) -> str | None:
    """Return "male" or "female" for a word or an initial. Codes such as 1 and 2 differ between sources."""
    text = label.strip().casefold() if isinstance(label, str) else ""
    return next((sex for sex, words in _SEXES.items() if words.fullmatch(text)), None)
