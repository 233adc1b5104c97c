"""The words of published tables, in English, French and German. All that is known of any agency is here."""

import re

from postsurvey.tables._totals import TOTAL


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


# Headings of columns. Match them whole.
#: The one column of counts in a long table.
VALUE = _words(
    r"(obs.?)?values?|observation|valeur|wert|anzahl|\w+__anzahl|v4_\d|counts?|freq(uency)?|n|pop(ulation)?"
)
#: A column that describes the figures or the file, and divides no one.
ASIDE = _words(
    r".*\b(flags?|footnotes?)\b.*|\w*_(flag|note|q)|(obs|conf).?(status|conf)\w*|(?-i:STATUS)|symbol(e|s)?|notes?|"
    r"vecte?[ou]+r|coordinate|coordonnées|terminated|terminé|d[eé]cimal(e?s)|last update|dataflow|urn|"
    r"record_\w+|\w+_sortorder|structure(_\w+)?|data.marking|uom_id|scalar_id|identificateur.*"
)
TIME = _words(
    r"((.*[ _-])?(years?|quarter|month|date|time|period|jahr|stichtag|zeit|année)|période.*|date_\w+)"
)
#: A column of years that are no dates of counting.
NOT_TIME = _words(r".*(birth|born|geburt|cohort|built|arriv|code|zip).*")
UNIT = _words(
    r"units?|uom|unit of measure|unité.*|\w*_unit|measures?(_name)?|statistics?|scalar_factor|facteur.*"
)
AREA = _words(r"(.*[ _])?(areas?|g[eé]o(graph\w+)?|regions?|state|county|country|place)([ _].*)?|\w*name\d*")
#: A heading that does not say what its labels are.
STUB = _words(
    r"labels?( \(grouping\))?|groups?|categor(y|ies)|characteristics?|levels?|index|column \d+|unnamed: \d+"
)
#: A column of numbers that are codes.
CODE = _words(
    r"(.*[ _])?(code|id|fips)|\w*code\d*|sumlev|region|division|state|county|tract|place|origin|race|hisp|zip"
)
#: A column that says what kind of area each is.
AREA_LEVEL = _words(r"sumlev|(geo\w*_)?level")

# Labels. Match them whole.
EVERYONE = _words(
    rf"{TOTAL.pattern}|_t|tot|all|column total|zusammen|tous les âges|les deux sexes|both sexes|"
    r"(total|all)[ ,-]+(ages?|sex(es)?|genders?|genre|âge|persons|people|population|categories)\b"
    r"( groups?\b.*|:.*)?"
)
#: A heading which says only that the figures are counts.
COUNTS = _words(
    r"(c\d+ )?(estimates?|values?|number|counts?|persons|people|anzahl|nr|(?-i:n)|pop(ulation)?|"
    r"tot pop|pop total|pop ?est(imate)?( civ)?|population estimates?( \(.*\))?|pop(ulation)? mid)"
)
#: A heading above rows that only names their dimensions.
SIGNPOST = re.compile(r"(SELECTED )?(AGE|SEX)( AND (AGE|SEX)| CATEGORIES)?")
OPEN_AGE = _words(r"y_open|open-ended age class")
UNKNOWN = _words(r"unk|(age |sex )?(unknown|not (stated|known|specified))|unbekannt|ohne angabe|inconnu")
OTHER_SEX = _words(rf"{UNKNOWN.pattern}|diverse?|others?|non-?binary.*|intersex|indeterminate|x")
#: A label that is a total if it is at least the sum of the others. "All Saints" is a place.
ALL_OF_THEM = _words(
    r"total\b.*|all (\w+ )?(residents|households|adults|areas|regions|groups|people|persons)\b.*"
)
THOUSANDS = _words(r"ths(_per)?|thousands?( persons)?|milliers|1 ?000|tsd\.?")
#: What stands in the place of a figure.
NO_FIGURE = _words(
    r"[-\u2013\u2014.:*!#/x…]+( [a-z]{1,3})?|[fnc]|< ?\d\d?|\([a-z]\)|\[[a-z]+\]|n/?a|n\.a\.|null|nan|"
    r"suppressed|confidential|withheld"
)
#: Areas that hold others: anywhere in a list, or if they lead it.
UNION = _words(
    r"e[ua]\d\d(_\w+)?|eea\d*(_\w+)?|efta|de_tot|european (union|economic|free).*|euro area.*|k0[234]\d{6}"
)
NATION = _words(r"united states|canada|deutschland|united kingdom|great britain|england and wales")
#: The start of a Census Bureau or Statistics Canada code, which tells the kind of area.
AREA_PREFIX = re.compile(r"\d{7}US|\d{4}[A-Z]000\d")

# Search for these.
NOT_A_COUNT = _words(
    r"margin of error|\bmoe\b|standard error|annotation|confidence (interval|limit|bound)|^pc(_\w+)?$|"
    r"(?<!\d )(?<![a-z])percent(age)?(?![a-z])|(?<![\d ])%|^%| %$|\bper 10|\bje 10|\b(anteil|prozent)\b|"
    r"^(median|mean|average) (ages?|income|earnings|value|size|number|household|family|total|years)\b|"
    r"^(median|mean|density|share|proportion|rate)$|âge (médian|moyen)|durchschnitt|medianalter|"
    r"\bratio( \(.*)?$|_rate(_|$)|(growth|change|birth|death|response) rate|population density|"
    r"^(of which|darunter|dont)\b"
)
IN_THOUSANDS = _words(
    r"\b(thousands|millions|millionen|tsd|mio|milliers)\b|(\bin |\(|: )(thousand|million|1[ .,]?000)\b|"
    r"\bx ?1,?000\b|['(]000s?\b"
)
YEAR = re.compile(r"(?<!\d)(?:18[5-9]|19\d|20\d)\d(?!\d)")
FOOTNOTE = _words(
    r" ?\[(note )?\d+\]|(?<=.)( ?\([a-z]\)| ?\*+|[¹²³⁴]\)?)$|(?<=years|older| over|r age)( \d{1,2})+$"
)

#: A year, a date, or a part of a year.
PERIOD = _words(
    rf"(mid[- ])?{YEAR.pattern}([- ]?[qms]\d\d?|[-/]\d\d(\d\d|[-/]\d\d?( .*)?)?)?|"
    r"(\d\d?[-./ ]+)?(q?\d\d?|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-./ ]+(\d\d?,? )?"
    + YEAR.pattern
)
