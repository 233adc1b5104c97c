"""The DDI codebook that comes with an IPUMS extract."""

import codecs
import re
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from postsurvey.errors import SurveyError
from postsurvey.files._source import Source
from postsurvey.tables._numbers import plain_numbers

#: IPUMS lists the special codes of an amount in prose: "9999999 = N/A".
_INSTRUCTION = re.compile(r"^[ \t]*(-?\d[\d.]*)[ \t]*=[ \t]*(\S.*)$", re.MULTILINE)


@dataclass(frozen=True)
class Variable:
    name: str
    question: str
    #: The bytes of a line that hold it, counted from 0, or None if the codebook does not say.
    place: slice | None
    decimals: int
    is_text: bool
    labels: dict[Any, str]
    missing: list[Any]
    #: In a hierarchical extract, the types of record that have it.
    records: list[str]


@dataclass(frozen=True)
class Codebook:
    file: str
    encoding: str
    variables: list[Variable]
    #: In a hierarchical extract, the variable that gives each line's type.
    record_type: str | None


def is_codebook(data: bytes) -> bool:
    return re.match(rb"(\xef\xbb\xbf)?\s*<", data) is not None and b"codeBook" in data[:65_536]


def read_codebook(source: Source) -> Codebook:
    root = _tree(source)
    try:
        variables = [_variable(each) for each in root.iterfind("dataDscr/var")]
    except (KeyError, ValueError) as error:
        raise source.damaged("DDI", f"a variable's name, place or decimals are wrong: {error}") from error
    if not variables:
        raise source.damaged("DDI", "it describes no variable")
    encoding = _attribute(root, "fileDscr/fileTxt/fileType", "charset") or "latin-1"
    try:
        codecs.lookup(encoding)
    except LookupError:
        encoding = "latin-1"
    record_type = None
    if _attribute(root, "fileDscr/fileTxt/fileStrc", "type") == "hierarchical":
        record_type = _attribute(root, "fileDscr/fileTxt/fileStrc/recGrp", "recidvar") or "RECTYPE"
    file = re.split(r"[/\\]", root.findtext("fileDscr/fileTxt/fileName", "").strip())[-1]
    return Codebook(file, encoding, variables, record_type)


def _tree(source: Source) -> Element:
    """Parse without namespaces. Entities can expand without end, and no codebook needs them."""

    def refuse(*declaration: object) -> None:
        raise source.error("It declares XML entities, which are not read. Download the codebook again.")

    source.check_room("The codebook", 20 * len(source.data))
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(source.data, True)
    except SurveyError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise source.damaged("DDI", error) from error
    return builder.close()


def _attribute(element: Element, path: str, name: str) -> str | None:
    found = element.find(path)
    return None if found is None else found.get(name)


def _variable(element: Element) -> Variable:
    decimals, place = int(element.get("dcml") or 0), None
    if (start := _attribute(element, "location", "StartPos")) is not None:
        end, width = _attribute(element, "location", "EndPos"), _attribute(element, "location", "width")
        place = slice(int(start) - 1, int(end) if end else int(start) - 1 + int(width or ""))
    if not 0 <= decimals <= 22 or (place and not 0 <= place.start < place.stop < 2**24):
        raise ValueError(element.get("name"))
    is_text = _attribute(element, "varFormat", "type") == "character"
    listed = [
        (each.findtext("catValu", "").strip(), each.findtext("labl", ""), each.get("missing") == "Y")
        for each in element.iterfind("catgry")
    ]
    noted = [(code, label, False) for code, label in _INSTRUCTION.findall(element.findtext("codInstr", ""))]
    labels, missing = {}, []
    for text, label, absent in [*noted, *listed]:
        if (code := text if is_text else _number(text, decimals)) is None:
            continue
        if absent:
            missing.append(code)
        # Ages and years are labelled with themselves, and must stay numbers.
        if code != (label.strip() if is_text else _number(label.strip(), 0)):
            labels[code] = label
    question, records = element.findtext("labl", ""), element.get("rectype", "").split()
    return Variable(element.attrib["name"], question, place, decimals, is_text, labels, missing, records)


def _number(text: str, decimals: int) -> float | None:
    found = plain_numbers([text])
    return None if found is None else float(found[0]) / (1 if "." in text else 10**decimals)
