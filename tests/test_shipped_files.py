"""The files that describe the service to others."""

import importlib.util
import json
import re
from pathlib import Path

import jsonschema
import yaml

from margind_schemas import export
from support.folders import ROOT, run_as_process


def test_the_generated_schemas_are_current():
    on_disk = [*(ROOT / "schemas/json").iterdir(), ROOT / "schemas/asyncapi.yaml"]
    assert {path.relative_to(ROOT / "schemas").as_posix(): path.read_text() for path in on_disk} == export.files(), (
        "run `make schemas`"
    )


def test_the_compose_file_as_far_as_it_can_be_checked_without_docker():
    schemas = Path(importlib.util.find_spec("check_jsonschema").origin).with_name("builtin_schemas")
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    jsonschema.validate(compose, json.loads((schemas / "vendor/compose-spec.json").read_text()))
    services = compose["services"]
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service.get("ports", []))
    known = run_as_process("serve", "--help", env={"COLUMNS": "400"}).stdout
    assert all(name in known for name in services["sequencer"]["environment"])
    commands = [service["command"] for service in services.values() if service.get("command", [""])[0] == "serve"]
    assert all(word in known for command in commands for word in command if word.startswith("--"))
    roles = {role for command in commands for role in command[2].split(",")}
    assert roles == set(re.search(r"Any of (.*?); all by", known)[1].split(", "))
    assert importlib.util.find_spec(re.search(r"from (\S+) import warm_up", (ROOT / "Dockerfile").read_text())[1])
    assert "\nUSER 10001\n" in (ROOT / "Dockerfile").read_text()
