"""Checks requests against Open Banking's OpenAPI document, whose path is the argument.

Standard input is a JSON list of [path, headers, body]. A request that does not fit raises an error.
"""

import json
import sys
from pathlib import Path

from jsonschema import Draft4Validator

api = json.loads(Path(sys.argv[1]).read_text())
for path, headers, body in json.load(sys.stdin):
    operation = api["paths"][path]["post"]
    for reference in operation["parameters"]:
        header = api["components"]["parameters"][reference["$ref"].split("/")[-1]]
        if header.get("required") or header["name"].lower() in headers:
            Draft4Validator(header["schema"]).validate(headers[header["name"].lower()])
    schema = operation["requestBody"]["content"]["application/json"]["schema"]
    Draft4Validator({"allOf": [schema], "components": api["components"]}).validate(body)
