"""Holding messages to ISO 20022's schemas and to the FIX dictionary, which may not be redistributed with the project."""

import re
import xml.etree.ElementTree as ET
from functools import cache

import simplefix
import xmlschema

_FORMS = {
    "AMT": r"-?\d+(\.\d+)?",
    "LOCALMKTDATE": r"\d{8}",
    "UTCTIMESTAMP": r"\d{8}-\d\d:\d\d:\d\d(\.\d{3})?",
    "CURRENCY": "[A-Z]{3}",
} | dict.fromkeys(("INT", "LENGTH", "SEQNUM", "NUMINGROUP"), r"\d+")


@cache
def _schema(path):
    return xmlschema.XMLSchema(str(path))


def require_valid_xml(shared, body):
    document = ET.fromstring(body)
    _schema(shared / "data/iso20022" / (re.search(r"xsd:(.*)}", document.tag)[1] + ".xsd")).validate(document)


def fix_pairs(body):
    """As another library reads it, which must also write it back with the same length and checksum."""
    parser = simplefix.FixParser()
    parser.append_buffer(body)
    message = parser.get_message()
    assert message.encode() == body
    return [(int(tag), value.decode("ascii")) for tag, value in message.pairs]


@cache
def _dictionary(folder):
    session, application = (ET.parse(folder / name).getroot() for name in ("FIXT11.xml", "FIX50SP2.xml"))
    fields, components = (
        {node.get("name"): node for root in (session, application) for node in root.find(kind)}
        for kind in ("fields", "components")
    )
    (report,) = application.findall("messages/message[@msgtype='CJ']")
    return fields, components, [*session.find("header"), *report, *session.find("trailer")]


def require_valid_fix(shared, body):
    """Each field is one that CJ has, in the dictionary's order, of its type and among its values; none that is required is missing."""
    fields, components, layout = _dictionary(shared / "data/fix")
    pairs = fix_pairs(body)

    def take(nodes, is_required=True):
        for node in nodes:
            needed = is_required and node.get("required") == "Y"
            if node.tag == "component":
                take(components[node.get("name")], needed)
            elif pairs and pairs[0][0] == int((field := fields[node.get("name")]).get("number")):
                _, value = pairs.pop(0)
                assert re.fullmatch(_FORMS.get(field.get("type"), ".+"), value), field.get("name")
                assert node.get("name") == "MsgType" or not len(field) or value in [one.get("enum") for one in field]
                for _ in range(int(value) if node.tag == "group" else 0):
                    assert pairs[0][0] == int(fields[node[0].get("name")].get("number"))
                    take(node)
            else:
                assert not needed, f"{node.get('name')} is missing"

    take(layout)
    assert pairs == []
